"""The errors that vppgen raises on purpose, each with its exit code."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_FAULTS_SHOWN = 200
_NAMES_SHOWN = 6
# What differs from row to row in the messages of one mistake.
_PARTICULARS = re.compile(r"""; did you mean .*|, not .*|(?<!\w)'.*?'(?!\w)|-?\d[\d.:+eT-]*""")


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is."""

    message: str
    table: str | None = None
    id: str | None = None
    field: str | None = None
    file: str | None = None
    """Where a table or profile is kept apart from the case."""
    line: int | None = None

    def __str__(self) -> str:
        row = f"{self.table}[{self.id}]" if self.id is not None else self.table
        place = ".".join(part for part in (row, self.field) if part)
        if self.file is not None:
            origin = f"{self.file}, line {self.line}" if self.line else self.file
            place = f"{place} ({origin})" if place else origin
        return f"{place}: {self.message}" if place else self.message


def _grouped(faults: Iterable[Fault]) -> list[str]:
    """One message for a mistake that many rows repeat, or for a file that many tables read."""
    groups: dict[object, list[Fault]] = {}
    for at, fault in enumerate(faults):
        of_rows = fault.table, fault.field, fault.file, _PARTICULARS.sub("", fault.message)
        of_file = (fault.file, fault.line, fault.message) if fault.file and fault.table else at
        groups.setdefault(of_file if fault.id is None else of_rows, []).append(fault)
    messages: list[str] = []
    for first, *others in groups.values():
        names = [str(fault.id or fault.table) for fault in others[:_NAMES_SHOWN]]
        if len(others) > _NAMES_SHOWN:
            names.append("...")
        count = f"{len(others) + 1:,} {'rows' if first.id else 'places'}"
        together = f"{first} (likewise {', '.join(names)}: {count} in all)"
        messages += [together] if others[1:] else map(str, (first, *others))
    return messages


_MOST_NAMED = 12


class CaseWarning(UserWarning):
    """A case is valid, but something was assumed, left out, or looks like a slip."""


class VppgenError(Exception):
    """Base of every error that vppgen raises on purpose."""

    exit_code = 1


class InputError(VppgenError):
    """A case, sample or setting is wrong. `faults` lists everything that was found."""

    exit_code = 2

    def __init__(self, faults: str | Iterable[Fault], source: str | None = None) -> None:
        self.faults = (Fault(faults),) if isinstance(faults, str) else tuple(faults)
        self.source = source
        super().__init__(self.faults, source)

    def __str__(self) -> str:
        if len(messages := _grouped(self.faults)) == 1:
            return f"{self.source}: {messages[0]}" if self.source else messages[0]
        heading = f"{self.source or 'the input'} has {len(messages)} faults:"
        return listing(heading, messages, _FAULTS_SHOWN)


def listing(heading: str, faults: list[str], most: int) -> str:
    ending = [f"and {len(faults) - most:,} more, which --json lists"] if faults[most:] else []
    return "\n  ".join([heading, *faults[:most], *ending])


class InfeasibleError(VppgenError):
    """The plant has no feasible schedule at its forecast, even without reserve."""

    exit_code = 3


class SolverError(VppgenError):
    """The solver failed. This is never turned into a capacity or a price."""


def some_of(items: Iterable[object]) -> str:
    names = [str(item) for item in items]
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more
