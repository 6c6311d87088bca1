"""The errors that vppgen raises on purpose, each with its exit code."""

from collections.abc import Iterable
from dataclasses import dataclass

_FAULTS_SHOWN = 200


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
        if len(self.faults) == 1:
            return f"{self.source}: {self.faults[0]}" if self.source else str(self.faults[0])
        heading = f"{self.source or 'the input'} has {len(self.faults)} faults:"
        return listing(heading, list(map(str, self.faults)), _FAULTS_SHOWN)


def listing(heading: str, faults: list[str], most: int) -> str:
    ending = [f"and {len(faults) - most:,} more, which --json lists"] * (len(faults) > most)
    return "\n  ".join([heading, *faults[:most], *ending])


class InfeasibleError(VppgenError):
    """The plant has no feasible schedule at its forecast, even without reserve."""

    exit_code = 3


class SolverError(VppgenError):
    """The solver failed. This is never turned into a capacity or a price."""
