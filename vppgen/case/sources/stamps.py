"""Which columns of a profile tell the time, and what their headers say of it."""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo

from vppgen.case.sources.columns import ROWS_LOOKED_AT, Columns, interval_ends
from vppgen.case.sources.context import Clock
from vppgen.case.sources.options import ProfileFile
from vppgen.tables.numbers import is_number
from vppgen.tables.sheet import BadFile, Cell, text_of
from vppgen.tables.times import from_serial, is_time_of_day, looks_like_time, stated_zone

_STAMP = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|mtu|start|period|^(ts|t|dt)$")
_HOUR = re.compile(r"(hours?|stunden?|hr|h|heure|hour_of_day|hour_ending)")
_CALENDAR = re.compile(r"years?|months?|days?|minutes?|jahr|monat|tag|date|datum|time(stamp)?|zeit")
_END = re.compile(r"(^|_)(end|ende|ending|bis|to|stop)($|_)|end(time|date)")


@dataclass(frozen=True)
class Stamps:
    """The places of a date or whole stamp, and of a time of day that stands apart."""

    date: int
    clock: int | None
    are_ends: bool
    zone: tzinfo | None

    def cells(self, columns: Columns) -> list[Cell]:
        starts = [interval_ends(cell)[0] for cell in columns.body.column(self.date)]
        if self.clock is None:
            return starts
        clocks = [text_of(interval_ends(cell)[0]) for cell in columns.body.column(self.clock)]
        if all(own.isdecimal() and len(own) < 3 for own in clocks):
            first = _first_hour(clocks, columns)
            clocks = [f"{int(own) - first}:00" for own in clocks]
        days = (
            day.date().isoformat() if isinstance(day, datetime) else text_of(day) for day in starts
        )
        return [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]


def timelike_places(columns: Columns) -> list[int]:
    """Those that hold no values, whether or not their times can be read."""

    def is_timelike(at: int) -> bool:
        key, cells = columns.keys[at], columns.starts[at]
        is_named = _HOUR.fullmatch(key) or _CALENDAR.fullmatch(key)
        if is_named or _is_dated(key, cells) or is_time_of_day(cells[0]):
            return True
        has_digits = not is_number(cells[0]) and re.search("[0-9]", str(cells[0]))
        return bool(has_digits and (at == 0 or _STAMP.search(key)))

    if columns.has_time_index:
        return [0]
    filled = [at for at, cells in enumerate(columns.starts) if cells]
    return list(filter(is_timelike, filled)) if len(columns.keys) > 1 else []


def find_stamps(columns: Columns, options: ProfileFile) -> Stamps | None:
    keys, starts = columns.keys, columns.starts
    dated = [at for at, key in enumerate(keys) if len(keys) > 1 and _is_dated(key, starts[at])]
    dated = [0] if columns.has_time_index else dated
    if isinstance(options.time_column, str):
        dated = [columns.named(options.time_column, "time_column")]
    if not dated or options.time_column is False:
        return None
    # Starts before ends; then a column in UTC, which is never in doubt when the clocks change.
    date = min(dated, key=lambda at: (bool(_END.search(keys[at])), "utc" not in keys[at]))
    is_date_alone = all(
        cell.hour == 0
        if isinstance(cell, datetime)
        else looks_like_time(cell) and not re.search("[:T]|[ap]m", str(cell))
        for cell in starts[date]
    )
    clocks = [
        at
        for at, cells in enumerate(starts)
        if is_date_alone and cells and (is_time_of_day(cells[0]) or _HOUR.fullmatch(keys[at]))
    ]
    clock = min(clocks, key=lambda at: bool(_END.search(keys[at])), default=None)
    last = date if clock is None else clock
    is_hour_count = bool(_HOUR.fullmatch(keys[last])) and not is_time_of_day(starts[last][0])
    labels = " ".join(f"{columns.headers[at]} {columns.units[at]}" for at in (date, last))
    are_ends = bool(_END.search(keys[last])) and not is_hour_count
    return Stamps(date, clock, are_ends, stated_zone(labels))


def check_unstamped(columns: Columns, value_place: int, clock: Clock | None) -> None:
    """Rows count from `time.start` only if nothing in the file says otherwise."""
    for at in timelike_places(columns):
        cells = list(map(text_of, columns.body[:ROWS_LOOKED_AT].column(at)))
        if at == value_place or clock is None:
            continue
        if _HOUR.fullmatch(columns.keys[at]) and clock.step == timedelta(hours=1):
            hours = [
                (clock.start + step * clock.step).astimezone(clock.local).hour
                for step in range(len(cells))
            ]
            counts = (
                hours,
                [hour + 1 for hour in hours],
                *(range(first, first + len(cells)) for first in (0, 1) if hours[0] == 0),
            )
            if cells in [list(map(str, count)) for count in counts]:
                continue
        raise BadFile(
            f"has '{cells[0][:60]}' under '{columns.headers[at]}', which is no date with a time. "
            "Write 2025-06-01 08:00; or, if the rows are the steps from time.start, set "
            '"time_column" to false',
            columns.body.lines[0],
        )


def _is_dated(key: str, cells: list[Cell]) -> bool:
    is_serial = bool(cells and _STAMP.search(key) and from_serial(cells[0]))
    return is_serial or 2 * sum(map(looks_like_time, cells)) > len(cells)


def _first_hour(hours: list[str], columns: Columns) -> int:
    """Hours count from 0 to 23, or from 1 to 24."""
    numbers = set(map(int, hours))
    if (0 in numbers) == (24 in numbers):
        raise BadFile(
            "has hours that may count from 0 or from 1; write them as 08:00", columns.body.lines[0]
        )
    return int(24 in numbers)
