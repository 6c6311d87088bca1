"""A whole column of times as arrays. A year repeats few dates and few times of day, so each is
read once."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple, TypeVar

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.tables.numbers import simple_numbers
from vppgen.tables.sheet import Cell, text_of
from vppgen.tables.times import both_readings, read_times

Key = TypeVar("Key", bound=Hashable)
_EPOCH = datetime(1970, 1, 1)
_DAY_S = 86_400
_EXCEL_DAYS_TO_EPOCH = 25_569
_SERIAL = re.compile(r"[0-9]{5,19}(?:[.,][0-9]*)?")
# Excel shows 24:00 for these.
_END_OF_DAY = ("1 day, 0:00:00", "1900-01-01T00:00:00")


class Times(NamedTuple):
    clock_s: Floats
    """Seconds since 1970 by the clock, as written; NaN for a cell that is no time."""
    offset_s: Floats
    """Ahead of UTC; NaN where the cell does not say."""
    regions: frozenset[tzinfo] = frozenset()
    """Zones that follow a time in place of an offset, such as Europe/Oslo."""

    def moments(self) -> list[datetime | None]:
        return [
            None if clock_s != clock_s else moment_at(clock_s, offset_s)
            for clock_s, offset_s in zip(self.clock_s.tolist(), self.offset_s.tolist(), strict=True)
        ]


def moment_at(clock_s: float, offset_s: float = np.nan) -> datetime:
    zone = None if offset_s != offset_s else timezone(timedelta(seconds=offset_s))
    return (_EPOCH + timedelta(seconds=clock_s)).replace(tzinfo=zone)


def distinct(items: Sequence[Key]) -> tuple[list[Key], Ints]:
    """In the order of their first use, and each item's place among them."""
    places = {item: at for at, item in enumerate(dict.fromkeys(items))}
    return list(places), np.fromiter(map(places.__getitem__, items), np.int64, len(items))


def time_column(cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None) -> Times:
    is_serial = bool(cells and _SERIAL.fullmatch(text_of(cells[0])))
    first = serial_times(cells) if is_serial else _spelled_times(cells, lines, day_first)
    if not (rest := np.flatnonzero(np.isnan(first.clock_s)).tolist()):
        return first
    others, their_lines = [cells[at] for at in rest], [lines[at] for at in rest]
    second = _spelled_times(others, their_lines, day_first) if is_serial else serial_times(others)
    first.clock_s[rest], first.offset_s[rest] = second.clock_s, second.offset_s
    return first._replace(regions=first.regions | second.regions)


def times_of_day(cells: Sequence[Cell]) -> Times:
    """In seconds from midnight."""
    own, at = distinct(cells)
    texts = ["24:00" if text in _END_OF_DAY else text for text in map(text_of, own)]
    found = _times([both_readings(f"1970-01-01 {text}")[0] if text else None for text in texts])
    return Times(found.clock_s[at], found.offset_s[at], found.regions)


def serial_times(cells: Sequence[Cell]) -> Times:
    """Digits such as 202506010800, Excel's day numbers, or seconds or their parts since 1970."""
    numbers = np.nan_to_num(simple_numbers(cells, _SERIAL.pattern))
    clock_s, offset_s = np.full((2, len(cells)), np.nan)
    for parts in (1, 1e3, 1e6, 1e9):
        is_unix = (numbers >= 3e8 * parts) & (numbers < 7e9 * parts)
        clock_s[is_unix], offset_s[is_unix] = numbers[is_unix] / parts, 0.0
    is_excel = (numbers >= 20_000) & (numbers < 100_000)
    excel_s = (numbers[is_excel] - _EXCEL_DAYS_TO_EPOCH) * _DAY_S
    # Day numbers that were cut short do not tell seconds.
    grain_s = 1 if np.all(np.abs(excel_s - np.rint(excel_s)) < 0.05) else 60
    clock_s[is_excel] = np.rint(excel_s / grain_s) * grain_s
    # As seconds, those of ten digits would lie in the years 2033 to 2036.
    for missing_digits in (1, 1e2, 1e4, 1e6):
        whole = numbers * missing_digits
        at = np.flatnonzero((whole >= 1990e10) & (whole < 2100e10) & (numbers % 1 == 0))
        compact_s = _compact_seconds(whole[at].astype(np.int64))
        at, compact_s = at[~np.isnan(compact_s)], compact_s[~np.isnan(compact_s)]
        clock_s[at], offset_s[at] = compact_s, np.nan
    return Times(clock_s, offset_s)


def day_seconds(year: int, month: int, day: int) -> float:
    """NaN for a date that does not exist."""
    with suppress(ValueError, OverflowError):
        if 1900 <= year <= 2200:
            return float((date(year, month, day) - _EPOCH.date()).days * _DAY_S)
    return np.nan


def _compact_seconds(digits: Ints) -> Floats:
    days, at = np.unique(digits // 10**6, return_inverse=True)
    days_s = [day_seconds(own // 10_000, own // 100 % 100, own % 100) for own in days.tolist()]
    hour, minute, second = (digits // place % 100 for place in (10_000, 100, 1))
    within_s = 3600 * hour + 60 * minute + second
    is_time = (minute < 60) & (second < 60) & (within_s <= _DAY_S)
    return np.where(is_time, np.array(days_s, dtype=float)[at] + within_s, np.nan)


def _spelled_times(cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None) -> Times:
    """A cell is cut before its time of day. It stays whole if its halves cannot be read."""
    heads, tails = _halves(cells)
    (days, day_at), clocks = distinct(heads), times_of_day(tails)
    days = [day.rstrip(" T,") for day in days]
    is_day = np.array([any(both_readings(f"{day} 00:00")) for day in days], dtype=bool)
    is_whole = ~is_day[day_at] | np.isnan(clocks.clock_s)
    wholes, whole_at = distinct([cells[at] for at in np.flatnonzero(is_whole).tolist()])
    day_at[is_whole] = len(days) + whole_at
    used, first_rows, at = np.unique(day_at, return_index=True, return_inverse=True)
    parts: list[Cell] = [*days, *wholes]
    first_lines = [lines[row] for row in first_rows.tolist()]
    found = _times(read_times([parts[own] for own in used.tolist()], first_lines, day_first))
    return Times(
        found.clock_s[at] + np.where(is_whole, 0.0, clocks.clock_s),
        np.where(is_whole, found.offset_s[at], clocks.offset_s),
        found.regions | clocks.regions,
    )


def _halves(cells: Sequence[Cell]) -> tuple[list[str], list[str]]:
    texts = [cell if isinstance(cell, str) else "" for cell in cells]
    if len(set(map(len, texts))) == 1 and (cut := texts[0].find(":") - 2) > 0:
        return [text[:cut] for text in texts], [text[cut:] for text in texts]
    texts = [text if ":" in text else "" for text in texts]
    cuts = [(text, text.find(":") - 2) for text in texts]
    return [text[:cut] for text, cut in cuts], [text[cut:] for text, cut in cuts]


def _times(moments: Sequence[datetime | None]) -> Times:
    clock_s, offset_s, regions = [np.nan] * len(moments), [np.nan] * len(moments), set()
    for at, moment in enumerate(moments):
        if moment is None:
            continue
        clock_s[at] = moment.replace(tzinfo=UTC).timestamp()
        if isinstance(moment.tzinfo, timezone):
            offset_s[at] = moment.tzinfo.utcoffset(None).total_seconds()
        elif moment.tzinfo is not None:
            regions.add(moment.tzinfo)
    return Times(np.array(clock_s), np.array(offset_s), frozenset(regions))
