"""From the cells of a profile's stamps to times by the clock, before any zone is known."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.dated import DAY_S, HOUR_S
from vppgen.errors import some_of
from vppgen.readers.columns import Columns
from vppgen.readers.downloads import Download
from vppgen.readers.layout import ROWS_LOOKED_AT, interval_ends
from vppgen.readers.options import ProfileFile
from vppgen.readers.stamps import Stamps, place_with
from vppgen.readers.time_roles import CLOCK_SPAN, NUMBERED
from vppgen.tables.sheet import BadFile, Cell, text_of
from vppgen.tables.time_columns import Times, day_seconds, distinct, time_column, times_of_day
from vppgen.tables.times import month_number
from vppgen.tables.yearless import lacks_year, yearless_times

_LEAP_YEAR = 2000
_PERIODS_PER_HOUR = (1, 2, 4, 6, 12)
_GLUED_END = re.compile(r"(?<=:\d\d)[-–]\d\d?:\d\d$")


@dataclass(frozen=True)
class Written:
    rows: Ints
    """The row of the body that each time belongs to."""
    clock_s: Floats
    offset_s: Floats
    """NaN where the stamp does not say."""
    region: tzinfo | None = None
    """The zone that the stamps name."""
    lengths_s: Floats | None = None
    """If the file tells them."""
    edge: tuple[str, str] | None = None
    """`start` or `end` and why, if the cells leave no choice."""
    within_day_s: Floats | None = None
    """If the file numbers the periods of each day: the part of `clock_s` that comes from that."""
    has_year: bool = True
    has_late_midnight: bool = False
    """Whether 00:00 stands for 24:00 of its date."""


def written_times(download: Download, stamps: Stamps, options: ProfileFile) -> Written:
    columns, ends = download.columns, None
    day_first = (
        True if options.day_first is None and download.lists_skipped_hour else options.day_first
    )
    if stamps.date is None:
        times, has_year = _dates_of_parts(columns), place_with("year", columns) is not None
    else:
        cells, ends = _starts_and_ends(columns.body.column(stamps.date))
        has_year = not lacks_year(cells[0])
        read = time_column if has_year else yearless_times
        times = _checked(read(cells, columns.body.lines, day_first), cells, columns)
    written = Written(np.arange(len(times.clock_s)), *times[:2], has_year=has_year)
    regions = times.regions
    if stamps.clock is not None or stamps.number is not None:
        # An offset at midnight may not hold for the whole day.
        written = replace(written, offset_s=np.where(times.offset_s == 0, 0.0, np.nan))
    if stamps.clock is not None:
        cells, ends = _starts_and_ends(columns.body.column(stamps.clock), of_clock=True)
        clocks = _checked(times_of_day(cells), cells, columns)
        offset_s = np.where(np.isnan(clocks.offset_s), written.offset_s, clocks.offset_s)
        written = replace(written, clock_s=written.clock_s + clocks.clock_s, offset_s=offset_s)
        regions |= clocks.regions
    elif stamps.number is not None:
        written = _with_numbers(written, columns, stamps, options)
    # Beside times in UTC, a column of zones tells of the site.
    is_utc = re.search("(?i)utc|gmt", stamps.label(columns))
    if (at := place_with("zone", columns)) is not None and not is_utc:
        zones = times_of_day([f"00:00 {text_of(cell)}" for cell in columns.body.column(at)])
        offset_s = np.where(np.isnan(written.offset_s), zones.offset_s, written.offset_s)
        written, regions = replace(written, offset_s=offset_s), regions | zones.regions
    if len(regions) > 1:
        raise BadFile(f'mixes the time zones {some_of(sorted(map(str, regions)))}; set "where"')
    if ends is not None or download.has_ends:
        written = replace(written, edge=("start", "as the ends are given too"))
    if download.has_ends:
        ends = ends or columns.body.column(1)
        ends_s = _checked(time_column(ends, columns.body.lines, day_first), ends, columns).clock_s
        # A market's interval lasts an hour at most, so the minutes tell, whatever the clocks do.
        minutes = (ends_s // 60 - written.clock_s // 60 - 1) % 60 + 1
        written = replace(written, lengths_s=60 * minutes)
    is_late, region = _is_late_midnight(written.clock_s), next(iter(regions), None)
    clock_s = written.clock_s + DAY_S * is_late
    return replace(written, clock_s=clock_s, region=region, has_late_midnight=bool(is_late.any()))


def _is_late_midnight(clock_s: Floats) -> Flags:
    """Whether 00:00 stands for 24:00: its neighbours on that date are late, and none is early."""
    around_s = np.array([np.append(np.nan, clock_s[:-1]), np.append(clock_s[1:], np.nan)]) - clock_s
    is_late = np.any((around_s >= DAY_S - HOUR_S) & (around_s < DAY_S), axis=0)
    is_early = np.any((np.abs(around_s) <= HOUR_S), axis=0)
    return np.asarray((clock_s % DAY_S == 0) & is_late & ~is_early & (len(clock_s) > 2))


def _checked(times: Times, cells: list[Cell], columns: Columns) -> Times:
    for at in np.flatnonzero(np.isnan(times.clock_s))[:1].tolist():
        message = f"has '{text_of(cells[at])[:60]}', which is no date and time"
        raise BadFile(message, columns.body.lines[at])
    return times


def _starts_and_ends(
    cells: list[Cell], of_clock: bool = False
) -> tuple[list[Cell], list[Cell] | None]:
    """No ends unless the cells are intervals."""
    texts = list(map(text_of, cells[:ROWS_LOOKED_AT]))
    # In `08:00-09:00` the second part would pass for an offset, but offsets seldom change.
    is_glued = len({end[0] for end in map(_GLUED_END.search, texts) if end}) > 2
    has_offsets = _GLUED_END.search(texts[0]) and len(texts) > 2 and not is_glued
    if of_clock and CLOCK_SPAN.fullmatch(texts[0]) and not has_offsets:
        spans = [CLOCK_SPAN.fullmatch(text_of(cell)) for cell in cells]
        return [f"{own[1]}{own[2] or ':00'}" if own else "" for own in spans], cells
    if is_glued:
        return [_GLUED_END.sub("", text_of(cell)) for cell in cells], cells
    if len(interval_ends(cells[0])) == 1:
        return cells, None
    pairs = list(map(interval_ends, cells))
    return [pair[0] for pair in pairs], [pair[-1] for pair in pairs]


def _whole_numbers(at: int, columns: Columns) -> Ints:
    whole_cells, places = distinct(columns.body.column(at))
    cells = [interval_ends(cell)[0] for cell in whole_cells]
    if columns.roles.get(at) == "month":
        numbers = [month_number(text_of(cell).lower()) for cell in cells]
    else:
        numbers = [
            int(own[1]) if own else None for own in map(NUMBERED.fullmatch, map(text_of, cells))
        ]
    if None in numbers:
        bad = numbers.index(None)
        raise BadFile(
            f"has '{text_of(cells[bad])[:60]}' under '{columns.headers[at]}', "
            "which is no part of a date or time",
            columns.body.lines[int(np.argmax(places == bad))],
        )
    return np.array(numbers, dtype=np.int64)[places]


def _dates_of_parts(columns: Columns) -> Times:
    parts = {
        role: _whole_numbers(at, columns)
        for at, role in columns.roles.items()
        if role in ("year", "month", "day", "day_of_year")
    }
    ones = np.ones(len(columns.body.rows), dtype=np.int64)
    years = parts.get("year", _LEAP_YEAR * ones)
    years = np.where(years < 100, years + np.where(years < 70, 2000, 1900), years)
    has_months = "month" in parts and "day" in parts
    months, days = (parts["month"], parts["day"]) if has_months else (ones, ones)
    dates, places = distinct(list(zip(years.tolist(), months.tolist(), days.tolist(), strict=True)))
    days_s = np.array([day_seconds(*own) for own in dates])[places]
    for at in np.flatnonzero(np.isnan(days_s))[:1].tolist():
        message = f"has day {days[at]} of month {months[at]}, which is no date"
        raise BadFile(message, columns.body.lines[at])
    later_s = 0 if has_months else (parts["day_of_year"] - 1) * DAY_S
    return Times(days_s + later_s, np.full(len(days_s), np.nan))


def _with_numbers(
    written: Written, columns: Columns, stamps: Stamps, options: ProfileFile
) -> Written:
    """Counted from 0, a number is its period's start. Counted from 1, it is the end."""
    assert stamps.number is not None
    numbers, header = _whole_numbers(stamps.number, columns), columns.headers[stamps.number]
    parts = None if stamps.part_of_hour is None else _whole_numbers(stamps.part_of_hour, columns)
    if parts is not None and columns.roles.get(stamps.part_of_hour or 0) == "minute":
        if numbers.min() == 0 or numbers.max() < 24 or np.any(parts % 60):
            return replace(written, clock_s=written.clock_s + HOUR_S * numbers + 60 * parts)
        parts = None
    if parts is not None and max(_PERIODS_PER_HOUR) < np.ptp(parts) + 1 != 60:
        # These periods count through the day, so the hour adds nothing.
        of_day = replace(stamps, number=stamps.part_of_hour, part_of_hour=None)
        return _with_numbers(written, columns, of_day, options)
    if numbers.max() >= 100 and np.all(numbers % 100 < 60) and np.all(numbers % 5 == 0):
        minutes = 60 * (numbers // 100) + numbers % 100
        return replace(written, clock_s=written.clock_s + 60 * minutes)

    last = int(numbers.max())
    fitting = (own for own in _PERIODS_PER_HOUR if 23 * own - 1 <= last <= 25 * own)
    is_hour = columns.roles.get(stamps.number) == "hour" and last <= 25
    if (per_hour := 1 if is_hour else next(fitting, None)) is None:
        raise BadFile(
            f"counts to {last} under '{header}', which makes no whole day, so the length of a "
            "period is open; write the times as 08:00",
            columns.body.lines[0],
        )
    said = options.stamps or stamps.edge(columns)
    if numbers.min() == 0:
        edge = ("end", "as stated") if said == "end" else ("start", f"as '{header}' counts from 0")
    elif last >= 24 * per_hour or len(set(numbers.tolist())) >= 23 * per_hour == last:
        edge = "end", f"as '{header}' counts from 1"
    elif said is not None:
        edge = said, "as stated"
    else:
        raise BadFile(
            f"has hours under '{header}' that may count from 0 or from 1; "
            'set "stamps" to "start" if 8 begins at 08:00, or to "end" if it ends then',
            columns.body.lines[0],
        )
    length_s = HOUR_S / per_hour
    within_s: Floats = length_s * numbers.astype(float)
    if parts is not None:
        length_s /= parts.max() - parts.min() + 1
        is_end = edge[0] == "end"
        within_s += length_s * (parts - parts.min() + is_end) - HOUR_S * is_end
    lengths_s = np.full(len(numbers), length_s)
    clock_s = written.clock_s + within_s
    return replace(written, clock_s=clock_s, lengths_s=lengths_s, edge=edge, within_day_s=within_s)
