"""What all importers share: the parts of a case that no grid file holds, the notes, the result."""

import copy
import math
import os
import re
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from typing import Any, TypedDict

from vppgen.case.dated import iana_zone
from vppgen.case.fields import Case
from vppgen.case.values import checked_day
from vppgen.errors import InputError, some_of
from vppgen.files import PathLike, writing
from vppgen.readers.loading import apply_overrides, case_and_notes
from vppgen.readers.writing import file_prefix, rebased, write_csv, write_raw
from vppgen.settings.checks import Number

# Those of arXiv:2510.04815.
_UNCERTAINTY = {
    "load": {"distribution": "normal", "std": 0.108},
    "generation": {"distribution": "normal", "std": 0.0815},
    "temperature": {"distribution": "normal", "std": 1.5},
    "price": {"distribution": "normal", "std": 4.28},
    "ev_no_show": {"distribution": "uniform", "low": 0, "high": 0.2},
}
_MOST_HOURS = 24 * 31
_ANY_DAY = "2025-06-02"
_NOTES_LEAD = "The import assumed or left out the following. Later edits may have changed some."


class Notes(list[str]):
    def once(self, note: str) -> None:
        if note not in self:
            self.append(note)

    def listing(self, sentence: str, items: Iterable[object]) -> None:
        """The items take the place of `{}`. Without any, there is nothing to say."""
        if listed := list(items):
            self.once(sentence.format(some_of(listed)))


class Frame(TypedDict, total=False):
    day: str | None
    """As 2024-05-14."""
    start: str
    """The product's start, as 08:00."""
    hours: float
    timezone: str
    prices: PathLike | None
    """A file of prices, such as a download."""
    price_column: str | None
    overrides: Mapping[str, object] | None
    """Any other field, as for `load_case`."""


DEFAULT_FRAME = Frame(start="08:00", hours=4, timezone="UTC")


@dataclass(frozen=True, kw_only=True, eq=False)
class Imported:
    """The answer of an importer."""

    case: Case = field(repr=False)
    notes: tuple[str, ...]
    """What was assumed or left out, which the case's `notes` hold too; then any warnings."""
    _raw: dict[str, Any] = field(repr=False)
    _profile_rows: list[list[str]] = field(repr=False)

    def write(self, path: PathLike, *, overwrite: bool = False) -> list[Path]:
        """As a short `.json` with its tables in CSV files beside it, or as one `.h5`."""
        path = Path(path)
        if path.suffix.lower() != ".json":
            whole = self.case.model_dump(mode="json", exclude_unset=True)
            return write_raw(whole, path, False, overwrite)
        raw, more = rebased(self._raw, path.parent), {}
        if self._profile_rows:
            raw["profiles"]["file"] = f"{file_prefix(path)}profiles.csv"
            more[raw["profiles"]["file"]] = self._profile_rows
        return write_raw(raw, path, True, overwrite, more)


def day_of(frame: Frame, year: int | None = None) -> date:
    """The frame's day. With a `year` to fall back on, 05-14 will do."""
    text = frame.get("day") or _ANY_DAY
    try:
        return checked_day(f"{year}-{text}" if year and len(text) == 5 else text)
    except ValueError:
        raise InputError(f"day must be a date such as 2024-05-14, not '{text}'") from None


def case_hours(day: date, frame: Frame, data_timezone: str) -> list[datetime]:
    """The hours of the case's day, and on to the product's end."""
    try:
        local, theirs = iana_zone(frame["timezone"]), iana_zone(data_timezone)
    except ValueError as error:
        raise InputError(f"timezone: {error}") from None
    hours = Number(0, _MOST_HOURS)("hours", frame["hours"])
    start_hour = frame["start"].partition(":")[0]
    end_hour = int(start_hour[:2]) + hours + 1 if start_hour.isdecimal() else 0
    first = datetime.combine(day, time(), local).astimezone(UTC).replace(minute=0)
    count = max(24, math.ceil(end_hour))
    return [(first + timedelta(hours=at)).astimezone(theirs) for at in range(count)]


def finished(
    name: str,
    tables: dict[str, Any],
    profile_rows: list[list[str]],
    notes: list[str],
    frame: Frame,
    day: date,
) -> Imported:
    """The import, from a case's top-level `tables` and stamped `profile_rows` under a header."""
    if unknown := frame.keys() - Frame.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    start, hours = frame["start"], frame["hours"]
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", start):
        raise InputError(f"start must be a time such as 08:00, not '{start}'")
    begin = time.fromisoformat(start.zfill(5))
    is_hourly = begin.minute == 0 and float(hours).is_integer()
    raw: dict[str, Any] = {
        "format_version": 1,
        "name": name,
        "currency": "EUR",
        "time": {
            "start": f"{day}T00:00",
            "step_minutes": 60 if is_hourly else 15,
            "timezone": frame["timezone"],
        },
        "product": {
            "direction": "symmetric",
            "start": f"{day}T{begin:%H:%M}",
            "duration_hours": hours,
            "ramp_minutes": 5,
            "reliability": 0.999,
        },
    }
    if (prices := frame.get("prices")) is not None:
        column = {"column": frame["price_column"]} if frame.get("price_column") else {}
        raw["market"] = {"price_per_mwh": {"file": os.fspath(prices)} | column}
    raw["uncertainty"] = copy.deepcopy(_UNCERTAINTY)
    raw |= {key: table for key, table in tables.items() if table}
    for path in apply_overrides(raw, copy.deepcopy(frame.get("overrides") or {})):
        raise InputError(f"cannot set {path}: it lies within a file")
    raw = rebased(raw, None)

    with tempfile.TemporaryDirectory() as scratch:
        if profile_rows:
            raw["profiles"] = raw.get("profiles", {}) | {"file": str(Path(scratch, "profiles.csv"))}
            with writing(raw["profiles"]["file"]):
                write_csv(Path(raw["profiles"]["file"]), profile_rows)
        try:
            case, warnings = case_and_notes(raw)
        except InputError as error:
            raise InputError(error.faults, name) from None
    product = case.product
    assumed = [
        f"The product is {product.direction}, from {product.start:%Y-%m-%d %H:%M} "
        f"({case.time.timezone}) "
        f"for {product.duration_hours:g} h, at a reliability of {product.reliability:g}."
    ]
    if raw["uncertainty"] == _UNCERTAINTY:
        assumed.append("The forecast errors are those of arXiv:2510.04815.")
    if case.market is None:
        assumed.append("There are no prices, so there is a capacity but no curve; add --prices.")
    # Warnings stay out of the case, as each reading of it gives those that still apply.
    text = "\n".join([*([case.notes] if case.notes else []), _NOTES_LEAD, *assumed, *notes])
    raw["notes"] = text.replace("\0", "").encode(errors="replace").decode()
    case = case.model_copy(update={"notes": raw["notes"]})
    all_notes = (*assumed, *notes, *warnings)
    return Imported(case=case, notes=all_notes, _raw=raw, _profile_rows=profile_rows)
