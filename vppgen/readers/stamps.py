"""A profile's time stamps: which columns make them, and what they say before a zone is known."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta, tzinfo
from itertools import pairwise

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.dated import DAY_S, HOUR_S
from vppgen.cells import Cell, text_of, words_of
from vppgen.errors import some_of
from vppgen.readers.columns import (
    CLOCK_SPAN,
    NUMBERED,
    ROWS_LOOKED_AT,
    Columns,
    Role,
    interval_ends,
    is_numbered,
)
from vppgen.readers.context import Clock, Context, ProfileFile
from vppgen.readers.sheet import BadFile, first_flagged
from vppgen.readers.times import (
    Times,
    day_seconds,
    distinct,
    is_time_of_day,
    lacks_year,
    month_number,
    time_column,
    times_of_day,
    yearless_times,
)
from vppgen.readers.zones import stated_zone, without_zone

_GLUED = r"(?:hour|hr|period|interval|intervall|time|date|datum|zeit|stunden|stamp|valid|delivery)"
_END = re.compile(
    r"\b(ends?|ende|ending|ended|he|bis|to|until|till?|stop|fin|fine|final|hasta|slutt?|eind|einde"
    rf"|tot|koniec)\b|{_GLUED}(end|bis|to\b)|\b(end|eind|slutt?|stop)({_GLUED}|tijd|tid|utc|of)"
)
_START = re.compile(r"start|begin|anfang|d[ée]but|inicio|inizio|\b(from|von|ab|van|fra|från)\b")
NO_TIME = "has '{:.60}', which is no date and time"
_LEAP_YEAR = 2000
_PERIODS_PER_HOUR = (1, 2, 4, 6, 12)
_GLUED_END = re.compile(r"(?<=:\d\d)[-–]\d\d?:\d\d$")


@dataclass(frozen=True)
class Stamps:
    """Places of columns."""

    date: int | None
    """None if the date stands in parts."""
    clock: int | None = None
    """A time of day."""
    number: int | None = None
    """The number of the hour, or of a shorter period, within the day."""
    part_of_hour: int | None = None
    """Minutes, or the number of a period within the hour."""
    is_utc_twin: bool = False
    """It is the one in UTC, of several columns of times."""

    def places(self, columns: Columns) -> list[int]:
        parts = ("year", "month", "day", "day_of_year") if self.date is None else ()
        of_time = (self.date, self.clock, self.number, self.part_of_hour)
        of_date = [at for at, role in columns.roles.items() if role in parts]
        return of_date + [at for at in of_time if at is not None]

    def label(self, columns: Columns) -> str:
        return ", ".join(filter(None, map(columns.label, self.places(columns))))

    def edge(self, columns: Columns) -> str | None:
        """`start` or `end`, if a header says so. That of the time of day comes first."""
        edges = (edge_named(columns.label(at)) for at in self.places(columns)[::-1])
        return next(edges, None) if self.clock is not None else next(filter(None, edges), None)


def edge_named(header: str) -> str | None:
    words = " ".join(words_of(header))
    return "start" if _START.search(words) else "end" if _END.search(words) else None


def place_with(role: Role, columns: Columns) -> int | None:
    """The place of the column that has this role, with starts before ends."""
    places = (at for at, found_role in columns.roles.items() if found_role == role)
    return min(places, key=lambda at: edge_named(columns.label(at)) == "end", default=None)


def find_stamps(columns: Columns, options: ProfileFile, context: Context) -> Stamps | None:
    if options.time_column is False:
        return None
    roles, layout = columns.roles, columns.layout
    if layout.time and options.time_column is None:
        block = max(columns.places(layout.block), default=None)
        return Stamps(columns.places(layout.time)[0], block)
    values = [columns.named(options.column, "column")] if options.column in columns.headers else []
    dates: list[int | None] = [at for at in roles if roles[at] == "date" and at not in values]
    has_parts = bool({"day", "day_of_year"} & set(roles.values()))
    # Beside a whole date, one without its year is only a label.
    whole = [at for at in dates if at is None or not any(map(lacks_year, columns.starts[at][:1]))]
    dates = whole or ([None] if has_parts else dates)
    if options.time_column is not None:
        named = columns.named(options.time_column, "time_column")
        if roles.get(named) in ("clock", "hour") and dates:
            is_clock = roles[named] == "clock"
            return Stamps(dates[0], named if is_clock else None, None if is_clock else named)
        dates = [None] if dates == [None] and named in roles else [named]
    if not dates:
        return None
    found = [_with_time_of_day(date, columns, values) for date in dates]
    return _best(found, columns, options, context) if found[1:] else found[0]


def _best(found: list[Stamps], columns: Columns, options: ProfileFile, context: Context) -> Stamps:
    """The stamps to take: they tell rows apart, are starts, and no clock change puts in doubt."""
    sample = columns.body[:ROWS_LOOKED_AT]
    counts = {
        stamps: len(set(zip(*map(sample.column, stamps.places(columns)), strict=True)))
        for stamps in found
    }

    # Beside an end, a column that does not call itself a start may be that end on another clock.
    has_start = any(stamps.edge(columns) == "start" for stamps in found)

    def rank(stamps: Stamps) -> tuple[bool, bool, bool, bool]:
        stated = stated_zone(stamps.label(columns))
        is_utc = stated is not None and stated.zone.utcoffset(None) == timedelta(0)
        is_end = stamps.edge(columns) == "end"
        return 2 * counts[stamps] <= max(counts.values()), is_end and has_start, not is_utc, is_end

    best, second, *_ = sorted(found, key=rank)
    if rank(best) == rank(second) and not _are_alike(best, second, columns):
        context.doubt(
            options,
            f"the times are those under '{best.label(columns)}', and not those under "
            f"'{second.label(columns)}'; settle that with \"time_column\"",
        )
    return replace(best, is_utc_twin=not rank(best)[2] and any(rank(stamps)[2] for stamps in found))


def _are_alike(one: Stamps, other: Stamps, columns: Columns) -> bool:
    """Whether they hold the same times, or those of the next row, or the same on another clock."""
    sample = columns.body[:3]
    first, second = (
        time_column(sample.column(stamps.date or 0), sample.lines, True) for stamps in (one, other)
    )
    apart_s = second.clock_s - first.clock_s
    is_named = stated_zone(one.label(columns)) or "local" in words_of(other.label(columns))
    has_zone = is_named or not np.isnan(first.offset_s).any()
    is_next = len(apart_s) > 1 and apart_s[0] == abs(first.clock_s[1] - first.clock_s[0])
    return bool(np.all(apart_s == 0) or is_next or (has_zone and abs(apart_s[0]) < DAY_S))


def _with_time_of_day(date: int | None, columns: Columns, values: list[int]) -> Stamps:
    if date is not None:
        cells = columns.starts[date]
        days_s = time_column(cells, [0] * len(cells), True).clock_s
        has_clock = np.any(days_s % DAY_S > 0) or (cells and lacks_year(cells[0], needs_clock=True))
        if columns.has_time_index or has_clock:
            return Stamps(date)
    if (clock := place_with("clock", columns)) is not None:
        return Stamps(date, clock)
    days = Stamps(date).places(columns)
    others = (at for at in range(len(columns.headers)) if at not in (*days, *values))
    counters = [at for at in others if _counts_within(days, at, columns)]
    if (hour := place_with("hour", columns)) is None or hour in values:
        return Stamps(date, number=min(counters, default=None))
    part = place_with("minute", columns)
    within = (at for at in counters if at != hour and _counts_within([*days, hour], at, columns))
    return Stamps(date, number=hour, part_of_hour=next(within, None) if part is None else part)


def _counts_within(groups: list[int], at: int, columns: Columns) -> bool:
    """Whether it goes up, or down, from row to row while these columns stay the same."""
    if not is_numbered(columns.starts[at]):
        return False
    sample = columns.body[:ROWS_LOOKED_AT]
    numbers = [NUMBERED.fullmatch(text_of(cell)) for cell in sample.column(at)]
    rows = zip(zip(*map(sample.column, groups), strict=True), numbers, strict=True)
    steps = [
        abs(int(later[1]) - int(earlier[1]))
        for (group, earlier), (next_group, later) in pairwise(rows)
        if group == next_group and earlier and later and earlier[0] != later[0]
    ]
    # Beside hours and periods, a header of time may stand over 0815 for 08:15.
    is_of_time = columns.roles.get(at) == "other"
    has_values_left = len(columns.headers) > len({*groups, at})
    return bool(steps) and has_values_left and (is_of_time or steps.count(1) > 0.7 * len(steps))


def check_unstamped(columns: Columns, value_place: int, clock: Clock | None) -> None:
    """Rows count from `time.start` only if nothing in the file says otherwise."""
    for at, role in columns.roles.items():
        cells = list(map(text_of, columns.body[:ROWS_LOOKED_AT].column(at)))
        if at == value_place or clock is None or role == "zone":
            continue
        if role == "hour" and clock.step == timedelta(hours=1):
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


def written_times(columns: Columns, stamps: Stamps, options: ProfileFile) -> Written:
    layout, day_first, ends = columns.layout, options.day_first, None
    if day_first is None and layout.lists_skipped_hour:
        day_first = True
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
    if ends is not None or layout.has_ends:
        written = replace(written, edge=("start", "as the ends are given too"))
    if layout.has_ends or (layout.block and ends):
        lengths_s = _stated_lengths(written, ends or columns.body.column(1), columns, day_first)
        written = replace(written, lengths_s=lengths_s)
    if layout.time:
        # Svenska kraftnät writes the hour that autumn repeats as 02:01.
        written.clock_s[written.clock_s % DAY_S == 2 * HOUR_S + 60] -= 60
    is_late, region = _is_late_midnight(written.clock_s), next(iter(regions), None)
    clock_s = np.where(is_late, written.clock_s + DAY_S, written.clock_s)
    return replace(written, clock_s=clock_s, region=region, has_late_midnight=bool(is_late.any()))


def _stated_lengths(
    written: Written, ends: list[Cell], columns: Columns, day_first: bool | None
) -> Floats:
    """By the clock."""
    lines, is_clock = columns.body.lines, is_time_of_day(ends[0])
    times = times_of_day(ends) if is_clock else time_column(ends, lines, day_first)
    ends_s = _checked(times, ends, columns).clock_s
    if not columns.layout.block:
        # A market's interval lasts an hour at most, so the minutes tell, whatever the clocks do.
        return 60 * ((ends_s // 60 - written.clock_s // 60 - 1) % 60 + 1)
    if (at := first_flagged((lengths_s := ends_s - written.clock_s % DAY_S) <= 0)) is not None:
        raise BadFile(f"has hours that make no block, as they end at {ends[at]}", lines[at])
    for at in columns.places("date_to"):  # FCR was once sold by the week.
        last_s = time_column(columns.body.column(at), lines, day_first).clock_s
        lengths_s += np.nan_to_num(last_s // DAY_S - written.clock_s // DAY_S).clip(0) * DAY_S
    return lengths_s


def _is_late_midnight(clock_s: Floats) -> Flags:
    """Whether 00:00 stands for 24:00: its neighbours on that date are late, and none is early."""
    around_s = np.array([np.append(np.nan, clock_s[:-1]), np.append(clock_s[1:], np.nan)]) - clock_s
    is_late = np.any((around_s >= DAY_S - HOUR_S) & (around_s < DAY_S), axis=0)
    is_early = np.any((np.abs(around_s) <= HOUR_S), axis=0)
    return np.asarray((clock_s % DAY_S == 0) & is_late & ~is_early & (len(clock_s) > 2))


def _checked(times: Times, cells: list[Cell], columns: Columns) -> Times:
    if (at := first_flagged(np.isnan(times.clock_s))) is not None:
        raise BadFile(NO_TIME.format(text_of(cells[at])), columns.body.lines[at])
    return times


def _starts_and_ends(
    cells: list[Cell], of_clock: bool = False
) -> tuple[list[Cell], list[Cell] | None]:
    """The starts, and the ends if the cells are intervals."""
    if without_zone(text_of(cells[0]))[1]:
        spans, zones = zip(*(without_zone(text_of(cell)) for cell in cells), strict=True)
        starts, ends = _starts_and_ends(list(spans), of_clock)
        return [f"{start}{zone}" for start, zone in zip(starts, zones, strict=True)], ends
    texts = list(map(text_of, cells[:ROWS_LOOKED_AT]))
    # In `08:00-09:00` the second part would pass for an offset, but offsets seldom change.
    is_glued = len({end[0] for end in map(_GLUED_END.search, texts) if end}) > 2
    has_offsets = _GLUED_END.search(texts[0]) and len(texts) > 2 and not is_glued
    if of_clock and CLOCK_SPAN.fullmatch(texts[0]) and not has_offsets:
        found = [CLOCK_SPAN.fullmatch(text_of(cell)) or text_of(cell) for cell in cells]
        return _clocks(found, 1), _clocks(found, 3)
    if is_glued:
        return [_GLUED_END.sub("", text_of(cell)) for cell in cells], cells
    if len(interval_ends(cells[0])) == 1:
        return cells, None
    pairs = list(map(interval_ends, cells))
    return [pair[0] for pair in pairs], [pair[-1] for pair in pairs]


def _clocks(spans: list[re.Match[str] | str], at: int) -> list[Cell]:
    return [span if isinstance(span, str) else span[at] + (span[at + 1] or ":00") for span in spans]


def _whole_numbers(at: int, columns: Columns) -> Ints:
    whole_cells, places = distinct(columns.body.column(at))
    cells = [interval_ends(cell)[0] for cell in whole_cells]
    if columns.roles.get(at) == "month":
        numbers = [month_number(text_of(cell).lower()) for cell in cells]
    else:
        numbers = [
            int(match[1]) if match else None
            for match in map(NUMBERED.fullmatch, map(text_of, cells))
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
    days_s = day_seconds(years, months, days)
    if (at := first_flagged(np.isnan(days_s))) is not None:
        message = f"has day {days[at]} of month {months[at]}, which is no date"
        raise BadFile(message, columns.body.lines[at])
    later_s = 0 if has_months else (parts["day_of_year"] - 1) * DAY_S
    return Times(days_s + later_s, np.full(len(days_s), np.nan))


def _with_numbers(
    written: Written, columns: Columns, stamps: Stamps, options: ProfileFile
) -> Written:
    """The times with their periods: counted from 0, a number is the start; from 1, the end."""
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
    fitting = (count for count in _PERIODS_PER_HOUR if 23 * count - 1 <= last <= 25 * count)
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
        within_s += length_s * (parts - parts.min())
        if edge[0] == "end":
            within_s += length_s - HOUR_S
    lengths_s = np.full(len(numbers), length_s)
    clock_s = written.clock_s + within_s
    return replace(written, clock_s=clock_s, lengths_s=lengths_s, edge=edge, within_day_s=within_s)
