"""From a sheet to a profile: one value per step from `time.start`."""

import math
from collections import Counter
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import HOUR_S, Dated, with_gaps
from vppgen.case.sources.aligning import inferred_lengths, step_means
from vppgen.case.sources.columns import Columns, interval_ends
from vppgen.case.sources.context import Clock, Context
from vppgen.case.sources.downloads import Download, check_currency, recognised
from vppgen.case.sources.options import ProfileFile
from vppgen.case.sources.stamps import Stamps, check_unstamped, find_stamps, timelike_places
from vppgen.tables.sheet import BadFile, Cell, text_of
from vppgen.tables.times import from_serial, possible_instants, read_times, stated_zone

_KEPT_AFTER_PRODUCT = timedelta(days=7)


def column_names(options: ProfileFile, name: str, context: Context) -> list[str]:
    """The headers of all that is no time."""
    columns = Columns.of(context.sheet(options, name))
    of_time = timelike_places(columns)
    return [header for at, header in enumerate(columns.headers) if header and at not in of_time]


def plain_values(options: ProfileFile, name: str, context: Context) -> list[float]:
    """A column's numbers in any order, whenever they were."""
    columns = Columns.of(context.sheet(options, name))
    of_time = timelike_places(columns)
    place = columns.value_place(options, name, of_time)
    return [value for value in columns.values(place, options, of_time) if value is not None]


class Intervals(NamedTuple):
    """A time-stamped column in rising order, in seconds from `time.start`."""

    starts_s: Floats
    ends_s: Floats
    values: Floats

    def in_steps(self, clock: Clock) -> list[float | None]:
        needed = math.ceil((clock.product_end - clock.start) / clock.step - 1e-9)
        most = (clock.product_end + _KEPT_AFTER_PRODUCT - clock.start) // clock.step
        if needed > limits.PROFILE_VALUES:
            limit = f"{limits.PROFILE_VALUES:,}"
            raise BadFile(f"would need over {limit} values; move time.start closer")
        steps = min(max(most, 0), limits.PROFILE_VALUES)
        means = step_means(*self, clock.step.total_seconds(), steps)
        _check_period(means[:needed], self.starts_s[~np.isnan(self.values)], clock)
        return with_gaps(means[: max(needed, np.flatnonzero(~np.isnan(means)).max(initial=0) + 1)])

    def whole(self, clock: Clock) -> Dated:
        """In parts that make up the case's steps, in summer and in winter."""
        if not (is_filled := ~np.isnan(self.values)).any():
            raise BadFile("has no numbers")
        step_s = float(math.gcd(max(round(clock.step.total_seconds()), 1), HOUR_S))
        first_s = self.starts_s[is_filled][0] // step_s * step_s
        steps = math.ceil((self.ends_s[is_filled][-1] - first_s) / step_s)
        if steps > limits.PROFILE_VALUES:
            raise BadFile(f"spans more than the limit of {limits.PROFILE_VALUES:,} steps")
        shifted = self.starts_s - first_s, self.ends_s - first_s, self.values
        return Dated(clock.start.timestamp() + first_s, step_s, step_means(*shifted, step_s, steps))


def read_column(
    options: ProfileFile, name: str, context: Context
) -> Intervals | list[float | None]:
    """A list if it has no stamps, which is empty if the case's own times have faults."""
    download = recognised(Columns.of(context.sheet(options, name)), options)
    columns = download.columns
    of_time, stamps = timelike_places(columns), find_stamps(columns, options)
    divisor = [] if options.per is None else [columns.named(options.per, "per")]
    if (place := download.price_place) is None:
        others = of_time + divisor + ([stamps.date] if stamps else [])
        place = columns.value_place(options, name, others)
    if options.factor is None:
        check_currency(columns, place, context.currency)
    if stamps is None and options.time_column is None:
        check_unstamped(columns, place, context.clock)
    values = columns.values(place, options, of_time)
    for at in divisor:
        per = columns.values(at, options.model_copy(update={"factor": None}), of_time)
        pairs = zip(values, per, strict=True)
        values = [value / size if value is not None and size else None for value, size in pairs]
    if stamps is None:
        _check_no_blank_line(columns)
        return values
    if context.clock is None:
        return []
    return _intervals(
        download, stamps, np.array(values, dtype=float), options, context, context.clock
    )


def _check_no_blank_line(columns: Columns) -> None:
    jumps = np.flatnonzero(np.diff(columns.body.lines) > 1)
    if len(columns.headers) == 1 and 0 < len(jumps) < len(columns.body.lines) - 1:
        raise BadFile(
            "has an empty line, which may stand for a missing value; remove it, or write - there",
            columns.body.lines[jumps[0]] + 1,
        )


def _intervals(
    download: Download,
    stamps: Stamps,
    values: Floats,
    options: ProfileFile,
    context: Context,
    clock: Clock,
) -> Intervals:
    lines = np.array(download.columns.body.lines)
    written, lengths_s = _written_times(download, stamps, options)
    zone: tzinfo = UTC
    if any(moment.tzinfo is None for moment in written):
        own_zone = download.zone or stamps.zone
        if not (own_zone or options.timezone) and stated_zone(download.columns.title):
            raise BadFile(
                'names UTC or GMT above its header; say in "timezone" which zone its times are in'
            )
        zone = context.zone(options, own_zone)

    starts_s, repeats = np.full(len(written), np.nan), Counter[datetime]()
    is_falling = written[0].replace(tzinfo=None) > written[-1].replace(tzinfo=None)
    for at in range(len(written))[:: -1 if is_falling else 1]:
        instants = possible_instants(written[at], zone)
        if len(instants) == 2:
            # The repeated hour comes in summer time first.
            instants = instants[min(repeats[written[at]], 1) :]
            repeats[written[at]] += 1
        if instants:
            starts_s[at] = (instants[0] - clock.start).total_seconds()
        elif not download.lists_skipped_hour and not np.isnan(values[at]):
            raise BadFile(
                f"has {written[at]}, which does not exist in {zone}. If it ignores summer time, "
                'set its "timezone" to UTC, or to Etc/GMT-1 for one hour ahead of that',
                int(lines[at]),
            )

    order = np.argsort(starts_s, kind="stable")[: np.sum(~np.isnan(starts_s))]
    is_again = np.append(False, np.diff(starts_s[order]) == 0)[: len(order)]
    for at in np.flatnonzero(is_again).tolist():
        earlier, later = order[at - 1], order[at]
        if not np.array_equal(values[earlier], values[later], equal_nan=True):
            message = (
                f"has {written[later]} again, with another value than at line {lines[earlier]}"
            )
            raise BadFile(message, int(lines[later]))
    order, step_s = order[~is_again], clock.step.total_seconds()
    starts_s, values = starts_s[order], values[order]
    lengths = inferred_lengths(starts_s, step_s) if lengths_s is None else lengths_s[order]
    if stamps.are_ends:
        lengths = inferred_lengths(-starts_s[::-1], step_s)[::-1]
        starts_s = starts_s - lengths
    if download.pads_hours:
        lengths = _whole_hours([written[at] for at in order], values, lengths)
    return Intervals(starts_s, starts_s + lengths, values)


def _written_times(
    download: Download, stamps: Stamps, options: ProfileFile
) -> tuple[list[datetime], Floats | None]:
    """Each row's start, and its length in seconds if the file gives ends."""
    body = download.columns.body
    day_first = options.day_first
    if day_first is None and download.lists_skipped_hour:
        day_first = True

    def parsed(cells: list[Cell]) -> list[datetime]:
        moments = []
        for cell, line, moment in zip(
            cells, body.lines, read_times(cells, body.lines, day_first), strict=True
        ):
            if (moment := moment or from_serial(cell)) is None:
                raise BadFile(f"has '{text_of(cell)[:60]}', which is no date and time", line)
            moments.append(moment)
        return moments

    written = parsed(stamps.cells(download.columns))
    if not download.has_ends:
        return written, None
    pairs = [interval_ends(cell) for cell in body.column(stamps.date)]
    ends = parsed([pair[-1] for pair in pairs] if len(pairs[0]) == 2 else body.column(1))
    # A market's interval lasts an hour at most, so the minutes alone tell, whatever the clocks do.
    minutes = [
        (end.minute - start.minute) % 60 or 60 for start, end in zip(written, ends, strict=True)
    ]
    return written, 60.0 * np.array(minutes)


def _whole_hours(written: list[datetime], values: Floats, lengths_s: Floats) -> Floats:
    """On a day with values at full hours only, they hold for the hour."""
    days = np.array([moment.toordinal() for moment in written])
    is_off_hour = np.array([moment.minute > 0 for moment in written], dtype=bool)
    is_hourly = ~np.isin(days, days[is_off_hour & ~np.isnan(values)])
    return np.where(is_hourly & ~is_off_hour, np.maximum(lengths_s, 3600), lengths_s)


def _check_period(means: Floats, filled_s: Floats, clock: Clock) -> None:
    first = max(0, round((clock.product_start - clock.start) / clock.step))
    if not len(gaps := np.flatnonzero(np.isnan(means[first:]))):
        return

    def spelled(offset_s: float) -> str:
        return (clock.start + timedelta(seconds=offset_s)).astimezone(clock.local).isoformat()

    gap = spelled((first + int(gaps[0])) * clock.step.total_seconds())
    message = f"has no value for the step at {gap}, inside the product's period"
    if len(filled_s):
        message += f"; its values run from {spelled(filled_s[0])} to {spelled(filled_s[-1])}"
    raise BadFile(message)
