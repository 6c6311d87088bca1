"""Which columns of a profile make its time stamps."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise

import numpy as np

from vppgen.case.dated import DAY_S
from vppgen.readers.columns import Columns
from vppgen.readers.context import Clock, Context
from vppgen.readers.layout import ROWS_LOOKED_AT
from vppgen.readers.options import ProfileFile
from vppgen.readers.time_roles import NUMBERED, Role, is_numbered
from vppgen.tables.sheet import BadFile, text_of, words_of
from vppgen.tables.time_columns import time_column
from vppgen.tables.yearless import lacks_year
from vppgen.tables.zones import stated_zone

_GLUED = r"(?:hour|hr|period|interval|intervall|time|date|datum|zeit|stunden|stamp|valid|delivery)"
_END = re.compile(
    r"\b(ends?|ende|ending|ended|he|bis|to|until|till?|stop|fin|fine|final|hasta|slutt?|eind|einde"
    rf"|tot|koniec)\b|{_GLUED}(end|bis|to\b)|\b(end|eind|slutt?|stop)({_GLUED}|tijd|tid|utc|of)"
)
_START = re.compile(r"start|begin|anfang|d[ée]but|inicio|inizio|\b(from|von|ab|van|fra|från)\b")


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
        own = (self.date, self.clock, self.number, self.part_of_hour)
        of_date = [at for at, role in columns.roles.items() if role in parts]
        return of_date + [at for at in own if at is not None]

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
    """Starts before ends."""
    places = (at for at, own in columns.roles.items() if own == role)
    return min(places, key=lambda at: edge_named(columns.label(at)) == "end", default=None)


def find_stamps(columns: Columns, options: ProfileFile, context: Context) -> Stamps | None:
    if options.time_column is False:
        return None
    roles = columns.roles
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
    """One that tells the rows apart; a start; and one that no clock change puts in doubt."""
    sample = columns.body[:ROWS_LOOKED_AT]
    counts = {
        own: len(set(zip(*map(sample.column, own.places(columns)), strict=True))) for own in found
    }

    # Beside an end, a column that does not call itself a start may be that end on another clock.
    has_start = any(own.edge(columns) == "start" for own in found)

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
    return replace(best, is_utc_twin=not rank(best)[2] and any(rank(own)[2] for own in found))


def _are_alike(one: Stamps, other: Stamps, columns: Columns) -> bool:
    """The same times, or those of the next row, or the same on another clock."""
    sample = columns.body[:3]
    first, second = (
        time_column(sample.column(own.date or 0), sample.lines, True) for own in (one, other)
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
