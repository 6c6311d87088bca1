"""What the rest of vppgen knows of a table: each kind of row says it in one record."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, NamedTuple, TypeAlias

from vppgen.case.values import Record, Text

Rule: TypeAlias = Callable[[Any, Any], object]
"""Given a row and `rules.Checker`, it raises a ValueError that says what is wrong."""


class Slip(NamedTuple):
    """A value that is allowed, but more likely a slip of units than true."""

    test: Callable[[Any, Any], bool]
    """Given a row and `slips.Surroundings`."""
    warning: str
    """`{table}` and `{rows}` are filled in."""
    shown: str | None = None
    """A field whose value follows each row's id."""
    needs_all_rows: bool = False


@dataclass(frozen=True)
class Kind:
    prefix: str
    """Starts the names of its rows and columns in exported files."""
    singular: str
    plural: str
    rows_per_step: int = 7
    """At most, in the matrix, for each state."""
    bus_fields: Sequence[str] = ("bus",)
    ordered: Sequence[tuple[str, str]] = ()
    """Pairs of fields of which the first may not exceed the second."""
    rules: Mapping[str, Rule] = field(default_factory=dict)
    """By the field that takes the blame."""
    slips: Sequence[Slip] = ()


class Row(Record):
    kind: ClassVar[Kind]

    id: Text
    """Unique within its table."""

    def is_in(self, timeline: Any) -> bool:
        """Whether it has a part in the period."""
        return True


@cache
def series_fields(record: type[Record]) -> tuple[str, ...]:
    fields = record.model_json_schema()["properties"].items()
    return tuple(
        name
        for name, own in fields
        if any(option.get("title") == "series" for option in [own, *own.get("anyOf", ())])
    )


def unusual(name: str, test: Callable[[Any, Any], bool], cause: str) -> Slip:
    return Slip(test, f"{{table}}.{name} of {{rows}} is unusual: {cause}?", name)


def below(name: str, least: float, cause: str) -> Slip:
    return unusual(name, lambda row, _: 0 < abs(getattr(row, name) or 0) < least, cause)


def above(name: str, most: float, cause: str) -> Slip:
    return unusual(name, lambda row, _: abs(getattr(row, name) or 0) > most, cause)


def usual(name: str, least: float, most: float) -> list[Slip]:
    """For a field in kW or kWh."""
    unit = "Wh" if name.endswith("kwh") else "W"
    return [below(name, least, f"M{unit} for k{unit}"), above(name, most, f"{unit} for k{unit}")]
