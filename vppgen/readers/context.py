"""What a case says of the files that it names, and what reading them needs to know of the case."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from vppgen.case.dated import local_zone
from vppgen.case.fields import Time
from vppgen.case.parsing import row_label, suggestion
from vppgen.case.readings import Reading
from vppgen.case.references import FileOptions, Wanted
from vppgen.case.timeline import to_utc
from vppgen.case.values import Number, Positive, Text
from vppgen.cells import squashed, text_of
from vppgen.errors import some_of
from vppgen.readers.sheet import BadFile, Sheet

Meaning: TypeAlias = Literal["profile", "kW", "reserve price"] | None


class TableFile(FileOptions):
    """A table in another file, with a header row. For `ev_sessions` it may be a charging log."""

    columns: dict[str, Text | list[Text] | None] = Field(default_factory=dict)
    """From each header to a field, a list of fields, or null for a column to leave out."""
    defaults: dict[str, Any] = Field(default_factory=dict)
    """Values of fields that the file lacks or leaves empty."""
    factors: dict[str, Number] = Field(default_factory=dict)
    """By field, what turns the file's numbers into its unit: 0.001 for W."""
    day: Text | None = None
    """Charging logs: the day of the log that stands for the product's, as 2019-05-14."""
    skip_faulty: Annotated[bool, Field(strict=True)] = False
    """Charging logs: leave out that day's faulty rows, with a warning."""

    def fields_under(self, header: str) -> list[str]:
        fields = self.columns[header]
        return [fields] if isinstance(fields, str) else fields or []

    @property
    def mapped_fields(self) -> list[str]:
        return [name for header in self.columns for name in self.fields_under(header)]


class ProfileFile(FileOptions):
    """A profile or any other series in another file, such as a download of prices."""

    column: Text | None = None
    """Any unambiguous part of its header; needed where there are several."""
    time_column: Text | Literal[False] | None = None
    """Likewise for the time stamps; found by default. With false, rows are steps."""
    factor: Number | None = None
    """Multiplies every value, in place of any conversion. Needed for another currency."""
    per: Text | None = None
    """A column to divide by, such as the installed power of a growing plant."""
    stamps: Literal["start", "end"] | None = None
    """Which edge of its interval a time stamp marks; by default what the file tells."""
    missing: float | str | list[float | str] | None = None
    """Codes that mean a gap, such as -999. By default such codes are found; with [] none is."""
    hold_seconds: Positive | None = None
    """For a log of changes: a value holds until the next stamp, but at most this long."""
    typical_year: Annotated[bool, Field(strict=True)] | None = None
    """Whether its days are placed on the case's year, whatever year they name; found by default."""
    sequence: Annotated[int, Field(strict=True, ge=1)] = 1
    """ENTSO-E: the auction, where there are two. 1 is the main one."""
    named: Text | None = None
    """What its sheet or column is called, if those are not given; by default the profile's name."""

    @property
    def missing_texts(self) -> list[str]:
        listed = self.missing if isinstance(self.missing, list) else [self.missing]
        return [text_of(code) for code in listed if code is not None]

    @property
    def missing_numbers(self) -> list[float]:
        is_number = re.compile(r"[+-]?\d+(\.\d+)?(e\+\d+)?").fullmatch
        return list(map(float, filter(is_number, self.missing_texts)))


@dataclass(frozen=True)
class Clock:
    """All in UTC."""

    start: datetime
    step: timedelta
    product_start: datetime
    product_end: datetime
    local: tzinfo
    """The user's clock: `time.timezone`, else the offset of the product's start."""

    @classmethod
    def of(cls, time: Time, product_start: datetime, hours: float) -> "Clock":
        start, begin = to_utc(time.start, time), to_utc(product_start, time)
        step, end = timedelta(minutes=time.step_minutes), begin + timedelta(hours=hours)
        return cls(start, step, begin, end, local_zone(time.timezone, product_start))

    @property
    def step_s(self) -> float:
        return self.step.total_seconds()

    def spelled(self, offset_s: float) -> str:
        """The time that long after `start`, in ISO 8601 on the user's clock."""
        return (self.start + timedelta(seconds=offset_s)).astimezone(self.local).isoformat()


@dataclass
class Context:
    folder: Path
    clock: Clock | None = None
    """None if the case's own times have faults."""
    timezone: str | None = None
    currency: str = "EUR"
    profile_names: Collection[str] = ()
    pcc_bus: str | None = None
    meaning: Meaning = None
    """What the case takes the series for that is being read."""
    notes: list[str] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    idle_meters: set[str] = field(default_factory=set)
    """Named by rows that gave no device: a home that has none, a charger on another day."""
    frames: dict[str, Sheet] = field(default_factory=dict)
    """Of DataFrames and Series, by the name that stands for their file."""
    parsed: dict[tuple[int, str], Any] = field(default_factory=dict)
    """What was found of a sheet, for its other columns."""
    sheets: dict[tuple[str | None, ...], Sheet] = field(default_factory=dict)

    def doubt(self, options: FileOptions, text: str) -> None:
        """Notes a warning about a file once, however many series the file gives."""
        if (note := f"{options.file}: {text}") not in self.notes:
            self.notes.append(note)


def listed(rows: object) -> list[Any]:
    """The rows of a raw case's table, which may yet be anything."""
    return list(rows) if isinstance(rows, list | tuple) else []


def priced_records(raw: dict[str, Any]) -> list[tuple[str, str | None, dict[str, Any]]]:
    """A raw case's market and products, each with its key and its row's label."""
    found: list[Any] = [(key, None, raw.get(key)) for key in ("market", "product")]
    for at, row in enumerate(listed(raw.get("products"))):
        found.append(("products", isinstance(row, dict) and row_label(row.get("id"), at), row))
    return [(key, label, row) for key, label, row in found if isinstance(row, dict)]


def place_of(header: str, headers: list[str]) -> int:
    alike = [at for at, name in enumerate(headers) if squashed(name) == squashed(header)]
    if header in headers or len(alike) == 1:
        return headers.index(header) if header in headers else alike[0]
    raise BadFile(
        f"has no column '{header}' for \"where\"{suggestion(header, headers) or '.'} "
        f"It has {some_of(map(repr, headers))}"
    )


def rows_where(body: Sheet, headers: list[str], where: Mapping[str, Wanted]) -> Sheet:
    for header, wanted in where.items():
        texts = list(map(text_of, body.column(place_of(header, headers))))
        present = list(dict.fromkeys(texts))
        kept: set[str] = set()
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if not (found := matching(value, present)):
                raise BadFile(
                    f"has no row with {value!r} under '{header}', as \"where\" asks; "
                    f"it has {some_of(map(repr, present))}"
                )
            kept.update(found)
        body = body.where([text in kept for text in texts])
    return body


def matching(value: str | bool | int | float, texts: list[str]) -> list[str]:
    if isinstance(value, str | bool):
        text = str(value).strip()
        return [text] if text in texts else [cell for cell in texts if cell.lower() == text.lower()]

    def is_equal(text: str) -> bool:
        try:
            return (
                int(text) == value if text.isdecimal() else float(text.replace(",", ".")) == value
            )
        except ValueError:
            return False

    return list(filter(is_equal, texts))
