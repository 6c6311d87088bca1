"""Dates and times as people write them, in one cell and in a whole column.

A year repeats few dates and few times of day, so a column reads each once.
"""

import math
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo
from typing import NamedTuple, TypeVar

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.dated import DAY_S, clock_seconds, moment_at, possible_instants
from vppgen.cells import Cell, text_of
from vppgen.readers.numbers import simple_numbers
from vppgen.readers.sheet import BadFile
from vppgen.readers.zones import zone_named

_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt|apr avr abr|may mai maj mei mag|jun juin giu"
    "|jul juil lug|aug aoû ago|sep set|oct okt ott|nov|dec dez déc dic des"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split("|"), start=1)
    for name in names.split()
}
# A and B mark the hour that autumn repeats, which the order of the rows settles.
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[ab]?[:h.](?P<minute>\d\d)|(?=\s?[ap]\.?m)|(?<=\d{4} \d\d)$|[ab]$)"
    r"(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?\s*(?:(?P<half>[ap])\.?m\.?|[ab]\b|\*)?"
)
_ZONE = (
    r"\s*[(\[]?(?P<zone>[a-z]{1,4}|[a-z]+(?:/[a-z_-]+)+)?"
    r"(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<more>\d\d)?(?:\s*[(\[]?[a-z/_ ]{3,})?)?[)\]]?"
)
_STAMP = re.compile(
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+)?"
    r"(?P<a>\d{1,4}|[a-zäéû]{3,9})(?P<mark>\.\s?|[-/ ])(?P<b>\d\d?|[a-zäéû]{3,9})"
    r"(?:\.\s?|[-/ ]|,\s?)(?P<c>\d{1,4})"
    rf"(?:(?:\.?,?\s+(?:klo?\.?\s*)?|[t_;]){_CLOCK})?(?:\s*uhr)?{_ZONE}"
)
_COMPACT = re.compile(
    r"(?P<a>(?:19|20)\d\d)(?P<b>[01]\d)(?P<c>[0-3]\d)(?:[t:_ -]|(?=\d\d:))"
    rf"(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?(?P<half>){_ZONE}"
)
_TIME_OF_DAY = re.compile(rf"{_CLOCK}(?:\s*uhr)?{_ZONE}")
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T\d{4}")
Key = TypeVar("Key", bound=Hashable)
_EXCEL_DAYS_TO_EPOCH = 25_569
_SERIAL = re.compile(r"[0-9]{5,19}(?:[.,][0-9]*)?")
# Excel shows 24:00 for these.
_END_OF_DAY = ("1 day, 0:00:00", "1900-01-01T00:00:00")
_PART = r"(\d\d?|[^\W\d_]{3,9})"
_YEARLESS = re.compile(rf"{_PART}(\. ?|[-/ ]){_PART}\.?(?:(?:,?\s+|T)(\d\d?:\d\d.*))?")
_COMMON_YEAR, _LEAP_YEAR = 2001, 2000


def looks_like_time(cell: Cell) -> bool:
    """Whether it is spelled like a time, also if its date does not exist."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    text = " ".join(cell.split())
    match = _STAMP.fullmatch(text.lower()) or _COMPACT.fullmatch(text.lower())
    if match and not match["hour"] and len(match["c"]) == 3:
        return False  # 1.25.000 is no date.
    if match and any(part.isalpha() and not month_number(part) for part in match.group("a", "b")):
        return False  # Nor is EUR 52.66.
    return bool(match or _ISO_START.match(text))


def month_number(text: str) -> int | None:
    """The month, of digits or of a name in lower case."""
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() else _MONTHS.get(text[:4]) or _MONTHS.get(text[:3])


def is_time_of_day(cell: Cell) -> bool:
    text = str(cell).strip().lower()
    return not re.match(r"\d+\.", text) and bool(_TIME_OF_DAY.fullmatch(text))


def read_times(
    cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None
) -> list[datetime | None]:
    """Each cell's time, or None. `03/04/2025` is settled by the other cells."""
    pairs = [both_readings(cell) for cell in cells]
    orders = {day is not None for day, month in pairs if (day is None) != (month is None)}
    if day_first is None and len(orders) == 1:
        day_first = orders.pop()
    if day_first is not None:
        return [day if day_first else month for day, month in pairs]
    for cell, line, (day, month) in zip(cells, lines, pairs, strict=True):
        if day and month and day != month:
            raise BadFile(
                f"has {str(cell).strip()}, which may be {day:%d %B} or {month:%d %B}; "
                'set "day_first" to true or false',
                line,
            )
    return [day or month for day, month in pairs]


def instants_meant(moments: Sequence[datetime], zone: tzinfo) -> list[list[datetime]]:
    """For each time, the instants in UTC that it may be: none if it has no offset and the zone's
    clocks skip it, and two if they repeat it."""
    pairs_s = possible_instants(np.array(list(map(clock_seconds, moments))), zone).T.tolist()
    return [
        [moment.astimezone(UTC)]
        if moment.tzinfo
        else [moment_at(at_s, 0) for at_s in sorted(set(pair_s)) if not math.isnan(at_s)]
        for moment, pair_s in zip(moments, pairs_s, strict=True)
    ]


def both_readings(cell: Cell) -> tuple[datetime | None, datetime | None]:
    """The cell's time with the day first, and with the month first."""
    if not isinstance(cell, str):
        moment = _plausible(cell) if isinstance(cell, datetime) else None
        return moment, moment
    text = " ".join(cell.split())
    # Python would read 08.30 as 08:00 and a fraction of a second.
    if _ISO_START.match(text) and text[13:14] != ".":
        with suppress(ValueError):
            moment = _plausible(datetime.fromisoformat(text))
            return moment, moment
    if not (match := _STAMP.fullmatch(text.lower()) or _COMPACT.fullmatch(text.lower())):
        return None, None
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) == 4:
        moment = _built(match, a, b, c)
    elif not a.isdigit():
        moment = _built(match, c, a, b)
    elif not b.isdigit() or "." in match["mark"]:
        moment = _built(match, c, b, a)
    else:
        return _built(match, c, b, a), _built(match, c, a, b)
    return moment, moment


def _built(match: re.Match[str], year: str, month: str, day: str) -> datetime | None:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    try:
        if match["half"]:
            hour = time(hour).hour % 12 + (12 if match["half"] == "p" else 0)
        zone = zone_named(match["zone"]) if match["zone"] else None
        if match["zone"] and zone is None:
            return None
        if match["sign"]:
            ahead = timedelta(hours=int(match["ahead"] or 0), minutes=int(match["more"] or 0))
            zone = timezone(-ahead if match["sign"] == "-" else ahead)
        is_end_of_day = (hour, minute, second) == (24, 0, 0)
        moment = datetime(
            2000 + int(year) if len(year) == 2 else int(year),
            month_number(month) or 0,
            int(day),
            *((0, 0, 0) if is_end_of_day else (hour, minute, second)),
            tzinfo=zone,
        )
        return _plausible(moment + timedelta(days=1) if is_end_of_day else moment)
    except (ValueError, OverflowError):
        return None


def _plausible(moment: datetime) -> datetime | None:
    return moment if 1900 <= moment.year <= 2200 else None


class Times(NamedTuple):
    clock_s: Floats
    """Seconds since 1970 by the clock, as written; NaN for a cell that is no time."""
    offset_s: Floats
    """Ahead of UTC; NaN where the cell does not say."""
    regions: frozenset[tzinfo] = frozenset()
    """Zones that follow a time in place of an offset, such as Europe/Oslo."""


def distinct(items: Sequence[Key]) -> tuple[list[Key], Ints]:
    """The items in the order of their first use, and each item's place among them."""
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
    """The cells' times, in seconds from midnight."""
    spellings, at = distinct(cells)
    texts = ["24:00" if text in _END_OF_DAY else text for text in map(text_of, spellings)]
    found = _times([both_readings(f"1970-01-01 {text}")[0] if text else None for text in texts])
    return Times(found.clock_s[at], found.offset_s[at], found.regions)


def serial_times(cells: Sequence[Cell]) -> Times:
    """The times in digits such as 202506010800, Excel's day numbers, or Unix time."""
    return numbered_times(simple_numbers(cells, _SERIAL.pattern))


def numbered_times(numbers: Floats) -> Times:
    numbers = np.nan_to_num(numbers, posinf=0, neginf=0)
    clock_s, offset_s = np.full((2, len(numbers)), np.nan)
    for parts in (1, 1e3, 1e6, 1e9):
        is_unix = (numbers >= 3e8 * parts) & (numbers < 7e9 * parts)
        clock_s[is_unix], offset_s[is_unix] = numbers[is_unix] / parts, 0.0
    is_excel = (numbers >= 20_000) & (numbers < 100_000)
    excel_s = (numbers[is_excel] - _EXCEL_DAYS_TO_EPOCH) * DAY_S
    # Day numbers that were cut short do not tell seconds.
    grain_s = 1 if np.all(np.abs(excel_s - np.rint(excel_s)) < 0.05) else 60
    clock_s[is_excel] = np.rint(excel_s / grain_s) * grain_s
    # As seconds, those of ten digits would lie in the years 2033 to 2036.
    padded = numbers * np.array([[1], [1e2], [1e4], [1e6]])
    padding, at = np.nonzero((padded >= 1990e10) & (padded < 2100e10) & (numbers % 1 == 0))
    if len(at):
        compact_s = _compact_seconds(padded[padding, at].astype(np.int64))
        at, compact_s = at[~np.isnan(compact_s)], compact_s[~np.isnan(compact_s)]
        clock_s[at], offset_s[at] = compact_s, np.nan
    return Times(clock_s, offset_s)


def day_seconds(years: Ints, months: Ints, days: Ints) -> Floats:
    """The midnights at which these dates begin; NaN for a date that does not exist."""
    is_in_range = (years >= 1900) & (years <= 2200) & (months >= 1) & (months <= 12)
    month = np.where(is_in_range, 12 * (years - 1970) + months - 1, 0).astype("datetime64[M]")
    day = month + (days.clip(0, 32) - 1).astype("timedelta64[D]")
    exists = is_in_range & (day.astype("datetime64[M]") == month)
    return np.where(exists, day.astype("datetime64[s]").astype(float), np.nan)


def _compact_seconds(digits: Ints) -> Floats:
    """The times that digits such as 20250601080000 spell; NaN where they spell none."""
    month, day, hour, minute, second = (digits // 100**place % 100 for place in range(4, -1, -1))
    within_s = 3600 * hour + 60 * minute + second
    is_time = (minute < 60) & (second < 60) & (within_s <= DAY_S)
    return np.where(is_time, day_seconds(digits // 100**5, month, day) + within_s, np.nan)


def _spelled_times(cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None) -> Times:
    """The times in text, each cut before its time of day unless the halves cannot be read."""
    heads, tails = _halves(cells)
    (days, day_at), clocks = distinct(heads), times_of_day(tails)
    days = [day.rstrip(" T,;") for day in days]
    is_day = np.array([any(both_readings(f"{day} 00:00")) for day in days], dtype=bool)
    is_whole = ~is_day[day_at] | np.isnan(clocks.clock_s)
    wholes, whole_at = distinct([cells[at] for at in np.flatnonzero(is_whole).tolist()])
    day_at[is_whole] = len(days) + whole_at
    used, first_rows, at = np.unique(day_at, return_index=True, return_inverse=True)
    parts: list[Cell] = [*days, *wholes]
    first_lines = [lines[row] for row in first_rows.tolist()]
    found = _times(read_times([parts[part] for part in used.tolist()], first_lines, day_first))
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


def lacks_year(cell: Cell, needs_clock: bool = False) -> bool:
    match = _YEARLESS.fullmatch(text := text_of(cell))
    # 1.06 alone is a number.
    if not match or (not match[4] and (needs_clock or re.fullmatch(r"\d+[. ]\d+", text))):
        return False
    return looks_like_time(_in_year(cell, _LEAP_YEAR))


def yearless_times(cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None) -> Times:
    """The times, in a leap year only if need be: an end on 1 March would close 29 February."""
    firsts = [re.match(r"(\d\d)-\d", text_of(cell)) for cell in cells]
    if day_first is None and all(first and int(first[1]) <= 12 for first in firsts):
        day_first = False  # 06-01 is ISO 8601 without its year.
    for year in (_COMMON_YEAR, _LEAP_YEAR):
        try:
            times = time_column([_in_year(cell, year) for cell in cells], lines, day_first)
        except BadFile as error:
            raise BadFile(re.sub(rf"\W{year}", "", str(error)), error.line) from None
        if not np.isnan(times.clock_s).any():
            break
    return times


def _in_year(cell: Cell, year: int) -> str:
    if not (match := _YEARLESS.fullmatch(text_of(cell))):
        return ""
    first, mark, second, clock = match.groups("")
    return f"{first}{mark}{second}{mark}{year} {clock}".strip()
