"""When each row of a time-stamped profile holds: its edge, its year, its zone and its length."""

import calendar
import re
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.dated import (
    DAY_S,
    HOUR_S,
    clock_seconds,
    date_of,
    instants,
    moment_at,
    on_the_clock,
    possible_instants,
)
from vppgen.cells import text_of
from vppgen.errors import some_of
from vppgen.readers.columns import Columns
from vppgen.readers.context import Clock, Context, ProfileFile
from vppgen.readers.intervals import Intervals, inferred_lengths, uneven_hold_s
from vppgen.readers.sheet import BadFile, first_flagged
from vppgen.readers.stamps import Stamps, Written, written_times
from vppgen.readers.times import day_seconds
from vppgen.readers.zones import (
    ZoneChoice,
    chosen_zone,
    noted_offset,
    settling,
    stated_zone,
    winter_time,
)

_ENDS_IN_TITLE = re.compile(
    r"(?i)(?:(?:hour|period|interval)[ -]ending|end of (?:the |each )?(?:hour|period|interval)"
    r"|intervallende)\b(?!\W*\d)"
)
_END_OF_DAY = re.compile(r"(?<![\d:])24:00|^24[:.]?00|[:T ]2400|^\d{8}24(00)*$")
_NAMED = re.compile(
    r"(?i)typical.(meteorological.)?year|(test.?)?referen[cz]e?.?(year|jahr)|(?<![a-z])tmy(?![a-w])"
)


class Timer:
    def __init__(
        self, columns: Columns, stamps: Stamps, options: ProfileFile, context: Context
    ) -> None:
        assert context.clock is not None
        self._columns, self._stamps = columns, stamps
        self._options, self._context, self._clock = options, context, context.clock

    def timed(self, values: Floats, value_place: int) -> tuple[Intervals, dict[str, str]]:
        """The rows' intervals, and what a `Reading` tells of their zone and their stamps."""
        columns, options, clock = self._columns, self._options, self._clock
        written = written_times(columns, self._stamps, options)
        edge, edge_from = chosen_edge(written, self._stamps, columns, options, self._context)
        are_ends = edge == "end"
        if is_typical := _is_typical(written, columns.title, options, self._context):
            written = placed(written, are_ends, clock)
            edge_from += "; a typical year, placed on the case's"
        written, zone = self._zoned(written, value_place, is_typical)
        values, may_skip = values[written.rows], is_typical or columns.layout.lists_skipped_hour
        instants_s, zone = self._instants(
            written, zone, are_ends, ~np.isnan(values) & (not may_skip)
        )
        order = _rising(instants_s, written, values, columns, value_place)
        stamps_s, values = instants_s[order] - clock.start.timestamp(), values[order]
        if zone.doubt and not follows_changes(written.clock_s[order], stamps_s):
            self._context.doubt(options, zone.doubt)

        if written.lengths_s is None:
            lengths_s = self._lengths(stamps_s, -1 if are_ends else 1)
        elif columns.layout.block:
            ends_s = instants(written.clock_s + written.lengths_s, zone.zone)
            lengths_s = (ends_s - instants_s)[order]
        else:
            lengths_s = written.lengths_s[order]
        starts_s = stamps_s - lengths_s if are_ends else stamps_s
        if columns.layout.pads_hours:
            lengths_s = _whole_hours(written.clock_s[order], values, lengths_s)
        told = {"zone": str(zone.zone), "zone_from": zone.origin, "stamps_from": edge_from}
        return Intervals(starts_s, starts_s + lengths_s, values), told | {"stamps": edge}

    def _lengths(self, stamps_s: Floats, way: int) -> Floats:
        """Ends are starts, if time runs the other `way`."""
        stamps_s, hold_s = way * stamps_s[::way], self._options.hold_seconds
        lengths_s = inferred_lengths(stamps_s, self._clock.step_s)
        if hold_s is None and (hold_s := uneven_hold_s(stamps_s, lengths_s)):
            self._context.doubt(
                self._options,
                f"its stamps are uneven, so a value holds until the next, for up to {hold_s:g} s; "
                'set "hold_seconds" to confirm or change that',
            )
        if hold_s is not None:
            last_s = stamps_s[-1:] + (self._options.hold_seconds or lengths_s[-1])
            lengths_s = np.minimum(np.diff(stamps_s, append=last_s), hold_s)
        return lengths_s[::way]

    def _zoned(self, written: Written, place: int, is_typical: bool) -> tuple[Written, ZoneChoice]:
        if not np.isnan(written.offset_s).any():
            return self._zone_of_stamps(written)
        choice = zone_of_file(
            self._columns, self._stamps, written.region, self._options, self._context, place
        )
        if is_typical and choice.doubt and not isinstance(choice.zone, timezone):
            zone = choice.all_year or winter_time(choice.zone)
            doubt = f"its times are read as {zone}, as typical years know no summer time"
            return written, ZoneChoice(zone, choice.origin, doubt + settling())
        if choice.all_year and choice.origin == "from the header":
            one, other = (
                instants(written.clock_s, zone) for zone in (choice.zone, choice.all_year)
            )
            if np.array_equal(one, other):
                choice = choice._replace(doubt=None)
        return written, choice

    def _zone_of_stamps(self, written: Written) -> tuple[Written, ZoneChoice]:
        """The times and their zone. `CET` in summer may be meant as it stands, or as a region."""
        offsets_s = np.unique(written.offset_s).tolist()
        zones = [timezone(timedelta(seconds=offset_s)) for offset_s in offsets_s]
        row = self._columns.body.rows[0]
        text = " ".join(text_of(row[at]) for at in self._columns.roles if at < len(row))
        named = stated_zone(text, self._clock.local) if len(zones) == 1 else None
        if named and named.all_year:
            by_region_s = instants(written.clock_s, named.zone)
            if np.any(by_region_s != written.clock_s - written.offset_s):
                if self._options.timezone:
                    open_s = np.full(len(written.rows), np.nan)
                    return replace(written, offset_s=open_s), chosen_zone(
                        self._options, self._context
                    )
                doubt = f"its times are read as {zones[0]}, which is not the clock of {named.zone}"
                self._context.doubt(self._options, doubt + settling(zones[0]))
        origin = "from the stamps" + "".join(f", as is {zone}" for zone in zones[1:3])
        return written, ZoneChoice(zones[0], origin)

    def _instants(
        self, written: Written, choice: ZoneChoice, are_ends: bool, must_exist: Flags
    ) -> tuple[Floats, ZoneChoice]:
        lines = self._columns.body.lines
        counted = counted_through(written, choice.zone, are_ends, lines)
        instants_s = counted.clock_s - counted.offset_s
        if (is_open := np.isnan(instants_s)).any():
            instants_s[is_open] = local_instants(counted.clock_s[is_open], choice.zone, are_ends)
        if (at := first_flagged(np.isnan(instants_s) & must_exist)) is not None:
            if choice.all_year is not None:
                fixed = ZoneChoice(choice.all_year, f"{choice.origin}; it ignores summer time")
                return self._instants(written, fixed, are_ends, must_exist)
            if len(instants_s) > 2 and np.median(np.abs(np.diff(written.clock_s))) > HOUR_S:
                # A block of several hours begins as soon as the clocks have moved on.
                later_s = instants(counted.clock_s, choice.zone)
                return np.where(np.isnan(instants_s), later_s, instants_s), choice
            raise skipped_time(written.clock_s[at], choice.zone, lines[written.rows[at]])
        return instants_s, choice


def zone_of_file(
    columns: Columns,
    stamps: Stamps,
    region: tzinfo | None,
    options: ProfileFile,
    context: Context,
    place: int | None = None,
) -> ZoneChoice:
    """That of the times with no offset. The header of the values at `place` may name it too."""
    if stamps.is_utc_twin:
        options = options.model_copy(update={"timezone": None})
    title = columns.title if place is None else f"{columns.title}\n{columns.label(place)}"
    known, noted = region or columns.layout.zone, noted_offset(columns.notes)
    return chosen_zone(options, context, stamps.label(columns), title, known, noted)


def skipped_time(clock_s: float, zone: tzinfo, line: int) -> BadFile:
    return BadFile(
        f"has {moment_at(clock_s)}, which does not exist in {zone}. If it ignores summer time, "
        'set its "timezone" to UTC, or to Etc/GMT-1 for one hour ahead of that',
        line,
    )


def _rising(
    instants_s: Floats, written: Written, values: Floats, columns: Columns, value_place: int
) -> Ints:
    """The order in time, without the rows that only repeat another."""
    order = np.lexsort((np.isnan(values), instants_s))[: np.sum(~np.isnan(instants_s))]
    is_again = np.append(False, np.diff(instants_s[order]) == 0)[: len(order)]
    earlier, later = order[np.flatnonzero(is_again) - 1], order[is_again]
    is_same = values[earlier] == values[later]
    # An empty row may fill the place of the hour that spring skips.
    is_filler = np.isnan(values[earlier]) | (written.clock_s[earlier] != written.clock_s[later])
    if (at := first_flagged(~is_same & ~(np.isnan(values[later]) & is_filler))) is not None:
        one, other = sorted(written.rows[[earlier[at], later[at]]].tolist())
        moment = moment_at(written.clock_s[later[at]], written.offset_s[later[at]])
        message = f"has {moment} again, with another value than at line {columns.body.lines[one]}"
        if written.clock_s[earlier[at]] != written.clock_s[later[at]]:
            message += '. If it ignores summer time, set its "timezone" to one that does'
        message += _telling_apart(columns, one, other, value_place)
        raise BadFile(message, columns.body.lines[other])
    return np.asarray(order[~is_again])


def _telling_apart(columns: Columns, one: int, other: int, value_place: int) -> str:
    """Advice on `where`: of the columns in which two rows differ, that with the fewest values."""
    differing = {}
    for at in set(range(len(columns.headers))) - {value_place}:
        if (cells := columns.body.column(at))[one] != cells[other] and columns.headers[at]:
            differing[at] = list(dict.fromkeys(map(text_of, cells)))
    if not differing:
        return ""
    at = min(differing, key=lambda at: (len(differing[at]), at))
    return (
        f". The column '{columns.headers[at]}' tells them apart ({some_of(differing[at])}); "
        f'choose with "where": {{"{columns.headers[at]}": "{differing[at][0]}"}}'
    )


def _whole_hours(clock_s: Floats, values: Floats, lengths_s: Floats) -> Floats:
    """The lengths, in which values hold for the hour on a day with none between full hours."""
    days, is_off_hour = clock_s // DAY_S, clock_s % HOUR_S >= 60
    is_hourly = ~np.isin(days, days[is_off_hour & ~np.isnan(values)])
    return np.where(is_hourly & ~is_off_hour, np.maximum(lengths_s, HOUR_S), lengths_s)


def chosen_edge(
    written: Written, stamps: Stamps, columns: Columns, options: ProfileFile, context: Context
) -> tuple[str, str]:
    """`start` or `end`, and why."""
    if written.edge is not None:
        return written.edge
    if options.stamps is not None:
        return options.stamps, 'set by "stamps"'
    if (edge := stamps.edge(columns)) is not None:
        return edge, "from the header"
    if (sign := _sign_of_ends(written, stamps, columns, context)) is None:
        return "start", "as nothing speaks for ends"
    edge, why = sign
    context.doubt(
        options,
        f"its stamps are read as the {edge}s of their intervals, "
        f'{"as" if edge == "end" else "though"} {why}; set "stamps" to "start" or "end"',
    )
    return edge, "assumed"


def _sign_of_ends(
    written: Written, stamps: Stamps, columns: Columns, context: Context
) -> tuple[str, str] | None:
    """What speaks for ends, after the edge that is then taken."""
    clock_s = written.clock_s
    gaps_s = np.abs(np.diff(clock_s))
    step_s = float(np.median(gaps_s[gaps_s > 0])) if gaps_s.any() else DAY_S
    if step_s > HOUR_S:
        return None
    rows = columns.body.rows
    at_midnight = np.flatnonzero(clock_s % DAY_S == 0).tolist()
    texts = (text_of(rows[at][place]) for at in at_midnight[:1] for place in stamps.places(columns))
    if written.has_late_midnight or any(map(_END_OF_DAY.search, texts)):
        return "end", "its days last until 24:00"
    is_falling = np.median(np.diff(clock_s)) < 0
    first, last = (-1, 0) if is_falling else (0, -1)
    edges_s = [clock_s[[first, last]] % DAY_S]
    if step_s < HOUR_S and context.clock is not None and clock_s[first] % HOUR_S == step_s:
        # Stamps in UTC show the days of the user's clock only once they are moved to it.
        instants_s = (clock_s - np.nan_to_num(written.offset_s))[[first, last]]
        local = (on_the_clock(instant_s, context.clock.local) for instant_s in instants_s.tolist())
        edges_s.append(np.array(list(map(clock_seconds, local))) % DAY_S)
    begins = f"{step_s // HOUR_S:02.0f}:{step_s % HOUR_S // 60:02.0f}"
    stated = _ENDS_IN_TITLE.search(columns.title)
    if any(pair_s.tolist() == [step_s, 0] for pair_s in edges_s):
        # By the hour, so does a day of the neighbouring zone, as Finland's prices do.
        return "end" if step_s < HOUR_S or stated else "start", f"it runs from {begins} to midnight"
    if stated:
        # A title may also tell the period that the whole file covers.
        is_open = re.search("(?i)period.ending|start|begin", columns.title)
        return "start" if is_open else "end", f"it speaks of '{stated[0]}'"
    if step_s < HOUR_S and edges_s[0][0] == step_s:
        return "start", f"it begins at {begins}"
    if step_s == HOUR_S and np.all(clock_s % HOUR_S > 0) and np.isnan(written.offset_s).all():
        return "start", "they lie between full hours"
    return None


def _is_typical(written: Written, title: str, options: ProfileFile, context: Context) -> bool:
    assert context.clock is not None
    if options.typical_year is False and not written.has_year:
        raise BadFile("names no year")
    if options.typical_year is not None:
        return options.typical_year
    if sign := _sign_of_typical_year(written, f"{options.file}\n{title}", context.clock):
        doubt = f"it is read as a typical year and placed on {context.clock.start.year}, as {sign}"
        context.doubt(options, f'{doubt}; set "typical_year" to true or false')
    return sign is not None


def _sign_of_typical_year(written: Written, title: str, clock: Clock) -> str | None:
    if not written.has_year:
        return "it names no year"
    months = (written.clock_s // DAY_S).astype("datetime64[D]").astype("datetime64[M]")
    numbers: Ints = months.astype(np.int64)
    steps = numbers[1:] - numbers[:-1]
    # From one month to the next but in another year, and at most once around.
    jumps = steps[np.abs(steps) > 1]
    is_stitched = len(jumps) and np.all(jumps % 12 <= 1) and np.sum(steps % 12) <= 12
    start_s = clock_seconds(clock.product_start)
    is_covered = np.any(np.abs(written.clock_s - start_s) <= DAY_S)
    if is_stitched and (len(jumps) > 2 or not is_covered):
        return "its months come from different years"
    named = None if is_covered else _NAMED.search(title)
    return f"it speaks of '{named[0]}'" if named else None


def placed(written: Written, are_ends: bool, clock: Clock) -> Written:
    """The times on the case's years and those beside. A missing 29 February repeats the 28th."""
    # An end at midnight belongs to the day before.
    numbers, at = np.unique(
        (written.clock_s - (1 if are_ends else 0)) // DAY_S, return_inverse=True
    )
    within_s = written.clock_s - numbers[at] * DAY_S
    months, days = np.array([date_of(number).timetuple()[1:3] for number in numbers.tolist()]).T
    lacks_leap_day = not np.any((months == 2) & (days == 29))
    rows, clocks_s = [], []
    for year in range(clock.start.year - 1, clock.product_end.year + 2):
        starts_s = [days_s := day_seconds(np.full(len(days), year), months, days)]
        if calendar.isleap(year) and lacks_leap_day:
            starts_s.append(np.where((months == 2) & (days == 28), days_s + DAY_S, np.nan))
        for midnights_s in np.array(starts_s)[:, at]:
            rows.append(kept := np.flatnonzero(~np.isnan(midnights_s)))
            clocks_s.append(midnights_s[kept] + within_s[kept])
    order = np.concatenate(rows)
    return replace(
        written,
        rows=written.rows[order],
        clock_s=np.concatenate(clocks_s),
        offset_s=written.offset_s[order],
        lengths_s=None if written.lengths_s is None else written.lengths_s[order],
        within_day_s=None,
    )


def local_instants(clock_s: Floats, zone: tzinfo, are_ends: bool) -> Floats:
    """Of times in the file's order, in seconds since 1970; NaN for one that the clocks skip."""
    is_later, is_earlier = _repeats(clock_s), _repeats(clock_s[::-1])[::-1]
    first_s, last_s = possible_instants(clock_s, zone)
    if are_ends:
        # Some write the end at a change by the clock that held until then.
        may_be_late = np.isnan(first_s) | is_later | is_earlier
        late_s = np.where(may_be_late, possible_instants(clock_s - 1, zone) + 1, np.nan)
        first_s, last_s = np.fmin(first_s, late_s[0]), np.fmax(last_s, late_s[1])
    # The repeated hour comes in summer time first.
    is_again = is_earlier if clock_s[0] > clock_s[-1] else is_later
    is_doubled = (first_s < last_s) & (not are_ends)
    for day in np.unique(clock_s[is_doubled] // DAY_S).tolist():
        rows = np.flatnonzero(is_doubled & (clock_s // DAY_S == day))
        steps_s = np.diff(clock_s[rows])
        way = np.sign(np.median(steps_s)) if len(steps_s) else 0
        # Uneven stamps never come twice, but the clock is seen to jump back.
        if len(jumps := np.flatnonzero(way * steps_s <= (first_s - last_s)[rows[0]] / 2)) == 1:
            is_again[rows] = (np.arange(len(rows)) > jumps[0]) == (way > 0)
    return np.asarray(np.where(is_again, last_s, first_s))


def _repeats(values: Floats) -> Flags:
    """Whether each has come before."""
    is_repeat = np.ones(len(values), dtype=bool)
    is_repeat[np.unique(values, return_index=True)[1]] = False
    return is_repeat


def follows_changes(clock_s: Floats, instants_s: Floats) -> bool:
    """Whether rising times skip or repeat an hour just where their zone does."""
    gaps_s = np.diff(instants_s)
    step_s = np.median(gaps_s) if len(gaps_s) else np.inf
    return bool(step_s <= HOUR_S and np.any((np.diff(clock_s) != gaps_s) & (gaps_s == step_s)))


def counted_through(written: Written, zone: tzinfo, are_ends: bool, lines: list[int]) -> Written:
    """The times, with offsets where periods run on to 23 or 25 hours as the clocks change.

    Those that are numbered straight on keep the offset of their day's midnight.
    """
    if written.within_day_s is None or written.lengths_s is None:
        return written
    days_s = written.clock_s - written.within_day_s
    ends_s = written.within_day_s + (0 if are_ends else written.lengths_s)
    midnights_s = instants(days_s, zone)
    lengths_s = instants(days_s + DAY_S, zone) - midnights_s
    if (at := first_flagged(ends_s > np.maximum(lengths_s, DAY_S))) is not None:
        raise BadFile(
            f"counts {ends_s[at] / HOUR_S:g} hours on {date_of(days_s[at] // DAY_S)}, which has "
            f'{lengths_s[at] / HOUR_S:g} in {zone}; is its "timezone" another?',
            lines[at],
        )
    offset_s = written.offset_s.copy()
    for day_s in np.unique(days_s[lengths_s != DAY_S]).tolist():
        rows = np.flatnonzero(days_s == day_s)
        of_day_s, length_s = ends_s[rows], lengths_s[rows[0]]
        # Some give the repeated hour the number 25, and leave it in its place.
        at = first_flagged((of_day_s[:-1] > DAY_S) & (of_day_s[1:] < DAY_S / 2))
        if at is not None and of_day_s[at + 1] > of_day_s.min():
            message = "has its 25th hour amid the others; give it the number of the one it repeats"
            raise BadFile(message, lines[rows[at]])
        is_unbroken = np.all(np.diff(np.unique(of_day_s)) == written.lengths_s[0])
        is_short_day = length_s < DAY_S and of_day_s.max() <= length_s
        if of_day_s.max() > DAY_S or (is_short_day and is_unbroken):
            offset_s[rows] = day_s - midnights_s[rows[0]]
    return replace(written, offset_s=offset_s)
