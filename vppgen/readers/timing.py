"""When each row of a time-stamped profile holds, and how that was found."""

from dataclasses import replace
from datetime import timedelta, timezone
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.dated import DAY_S, HOUR_S, instants
from vppgen.errors import some_of
from vppgen.readers.aligning import inferred_lengths
from vppgen.readers.clock_changes import counted_through, follows_changes, instants_of
from vppgen.readers.columns import Columns
from vppgen.readers.context import Clock, Context
from vppgen.readers.downloads import Download
from vppgen.readers.edges import chosen_edge
from vppgen.readers.intervals import Intervals
from vppgen.readers.options import ProfileFile
from vppgen.readers.stamps import Stamps
from vppgen.readers.typical_years import placed, sign_of_typical_year
from vppgen.readers.written import Written, written_times
from vppgen.readers.zone_choice import (
    ZoneChoice,
    chosen_zone,
    noted_offset,
    settling,
    winter_time,
)
from vppgen.tables.sheet import BadFile, text_of
from vppgen.tables.time_columns import moment_at
from vppgen.tables.zones import stated_zone


class Timed(NamedTuple):
    intervals: Intervals
    zone: ZoneChoice
    edge: str
    edge_from: str


class Timer:
    def __init__(
        self, download: Download, stamps: Stamps, options: ProfileFile, context: Context
    ) -> None:
        assert context.clock is not None
        self._download, self._columns, self._stamps = download, download.columns, stamps
        self._options, self._context, self._clock = options, context, context.clock

    def timed(self, values: Floats, value_place: int) -> Timed:
        columns, options, clock = self._columns, self._options, self._clock
        written = written_times(self._download, self._stamps, options)
        edge, edge_from = chosen_edge(written, self._stamps, columns, options, self._context)
        are_ends = edge == "end"
        if is_typical := self._is_typical(written):
            written = placed(written, are_ends, clock)
            edge_from += "; a typical year, placed on the case's"
        written, zone = self._zoned(written, value_place, is_typical)
        values, may_skip = values[written.rows], is_typical or self._download.lists_skipped_hour
        instants_s, zone = self._instants(
            written, zone, are_ends, ~np.isnan(values) & (not may_skip)
        )
        order = _rising(instants_s, written, values, columns, value_place)
        stamps_s, values = instants_s[order] - clock.start.timestamp(), values[order]
        if zone.doubt and not follows_changes(written.clock_s[order], stamps_s):
            self._context.doubt(options, zone.doubt)

        lengths_s = _lengths(written, order, stamps_s, are_ends, clock)
        starts_s = stamps_s - lengths_s if are_ends else stamps_s
        if self._download.pads_hours:
            lengths_s = _whole_hours(written.clock_s[order], values, lengths_s)
        return Timed(Intervals(starts_s, starts_s + lengths_s, values), zone, edge, edge_from)

    def _is_typical(self, written: Written) -> bool:
        options = self._options
        if options.typical_year is not None:
            if not (options.typical_year or written.has_year):
                raise BadFile("names no year")
            return options.typical_year
        text = f"{options.file}\n{self._columns.title}"
        if sign := sign_of_typical_year(written, text, self._clock):
            self._context.doubt(
                options,
                f"it is read as a typical year and placed on {self._clock.start.year}, as {sign}; "
                'set "typical_year" to true or false',
            )
        return sign is not None

    def _zoned(self, written: Written, place: int, is_typical: bool) -> tuple[Written, ZoneChoice]:
        if not np.isnan(written.offset_s).any():
            return self._zone_of_stamps(written)
        columns, options = self._columns, self._options
        if self._stamps.is_utc_twin:
            options = options.model_copy(update={"timezone": None})
        header, title = self._stamps.label(columns), f"{columns.title}\n{columns.label(place)}"
        known = written.region or self._download.zone
        choice = chosen_zone(
            options, self._context, header, title, known, noted_offset(columns.notes)
        )
        if is_typical and choice.doubt and not isinstance(choice.zone, timezone):
            zone = choice.all_year or winter_time(choice.zone)
            doubt = f"its times are read as {zone}, as typical years know no summer time"
            return written, ZoneChoice(zone, choice.origin, doubt + settling())
        if choice.all_year and choice.origin == "from the header":
            one, other = (instants(written.clock_s, own) for own in (choice.zone, choice.all_year))
            if np.array_equal(one, other):
                choice = choice._replace(doubt=None)
        return written, choice

    def _zone_of_stamps(self, written: Written) -> tuple[Written, ZoneChoice]:
        """`CET` after a time in summer may be meant as it stands, or as that region's clock."""
        offsets_s = np.unique(written.offset_s).tolist()
        zones = [timezone(timedelta(seconds=own)) for own in offsets_s]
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
        origin = "from the stamps" + "".join(f", as is {own}" for own in zones[1:3])
        return written, ZoneChoice(zones[0], origin)

    def _instants(
        self, written: Written, choice: ZoneChoice, are_ends: bool, must_exist: Flags
    ) -> tuple[Floats, ZoneChoice]:
        lines = self._columns.body.lines
        counted = counted_through(written, choice.zone, are_ends, lines)
        instants_s = instants_of(counted, choice.zone, are_ends)
        for at in np.flatnonzero(np.isnan(instants_s) & must_exist)[:1].tolist():
            if choice.all_year is not None:
                fixed = ZoneChoice(choice.all_year, f"{choice.origin}; it ignores summer time")
                return self._instants(written, fixed, are_ends, must_exist)
            raise BadFile(
                f"has {moment_at(written.clock_s[at])}, which does not exist in {choice.zone}. "
                'If it ignores summer time, set its "timezone" to UTC, or to Etc/GMT-1 for one '
                "hour ahead of that",
                lines[written.rows[at]],
            )
        return instants_s, choice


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
    for at in np.flatnonzero(~is_same & ~(np.isnan(values[later]) & is_filler))[:1].tolist():
        one, other = sorted(written.rows[[earlier[at], later[at]]].tolist())
        moment = moment_at(written.clock_s[later[at]], written.offset_s[later[at]])
        message = f"has {moment} again, with another value than at line {columns.body.lines[one]}"
        if written.clock_s[earlier[at]] != written.clock_s[later[at]]:
            message += '. If it ignores summer time, set its "timezone" to one that does'
        message += _telling_apart(columns, one, other, value_place)
        raise BadFile(message, columns.body.lines[other])
    return np.asarray(order[~is_again])


def _telling_apart(columns: Columns, one: int, other: int, value_place: int) -> str:
    """Of the columns in which two rows differ, the one with the fewest values names the series."""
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


def _lengths(
    written: Written, order: Ints, stamps_s: Floats, are_ends: bool, clock: Clock
) -> Floats:
    if written.lengths_s is not None:
        return written.lengths_s[order]
    if are_ends:
        return inferred_lengths(-stamps_s[::-1], clock.step.total_seconds())[::-1]
    return inferred_lengths(stamps_s, clock.step.total_seconds())


def _whole_hours(clock_s: Floats, values: Floats, lengths_s: Floats) -> Floats:
    """On a day with values at full hours only, they hold for the hour."""
    days, is_off_hour = clock_s // DAY_S, clock_s % HOUR_S >= 60
    is_hourly = ~np.isin(days, days[is_off_hour & ~np.isnan(values)])
    return np.where(is_hourly & ~is_off_hour, np.maximum(lengths_s, HOUR_S), lengths_s)
