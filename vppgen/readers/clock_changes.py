"""From times by the clock to instants, also on the days when the clocks change."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta, tzinfo

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.dated import DAY_S, HOUR_S, date_of, instants
from vppgen.readers.written import Written
from vppgen.tables.sheet import BadFile
from vppgen.tables.time_columns import moment_at
from vppgen.tables.times import possible_instants

_NEAR_S = 3 * HOUR_S
_SECOND = timedelta(seconds=1)


def instants_of(written: Written, zone: tzinfo, are_ends: bool) -> Floats:
    """Seconds since 1970; NaN for a time that the clocks skip."""
    clock_s, is_open = written.clock_s, np.isnan(written.offset_s)
    if not is_open.any():
        return clock_s - written.offset_s
    found = np.where(is_open, instants(clock_s, zone), clock_s - written.offset_s)
    is_near = instants(clock_s + _NEAR_S, zone) - instants(clock_s - _NEAR_S, zone) != 2 * _NEAR_S
    near = np.flatnonzero(is_open & is_near).tolist()
    uses, seen = Counter(clock_s[near].tolist()), Counter[float]()
    for at in near[:: -1 if clock_s[0] > clock_s[-1] else 1]:
        moment = moment_at(own_s := float(clock_s[at]))
        options = possible_instants(moment, zone)
        if are_ends and (not options or uses[own_s] > 1):
            # Some write the end at a change by the clock that held until then.
            just_before = possible_instants(moment - _SECOND, zone)
            options = sorted({*options, *(own + _SECOND for own in just_before)})
        # The repeated hour comes in summer time first.
        found[at] = options[min(seen[own_s], len(options) - 1)].timestamp() if options else np.nan
        seen[own_s] += 1
    return found


def follows_changes(clock_s: Floats, instants_s: Floats) -> bool:
    """Whether rising times skip or repeat an hour just where their zone does."""
    gaps_s = np.diff(instants_s)
    step_s = np.median(gaps_s) if len(gaps_s) else np.inf
    return bool(step_s <= HOUR_S and np.any((np.diff(clock_s) != gaps_s) & (gaps_s == step_s)))


def counted_through(written: Written, zone: tzinfo, are_ends: bool, lines: list[int]) -> Written:
    """Where the clocks change, periods are numbered by the clock, or straight on to 23 or 25 hours.

    Those that are numbered straight on keep the offset of their day's midnight.
    """
    if written.within_day_s is None or written.lengths_s is None:
        return written
    days_s = written.clock_s - written.within_day_s
    ends_s = written.within_day_s + (0 if are_ends else written.lengths_s)
    midnights_s = instants(days_s, zone)
    lengths_s = instants(days_s + DAY_S, zone) - midnights_s
    for at in np.flatnonzero(ends_s > np.maximum(lengths_s, DAY_S))[:1].tolist():
        raise BadFile(
            f"counts {ends_s[at] / HOUR_S:g} hours on {date_of(days_s[at] // DAY_S)}, which has "
            f'{lengths_s[at] / HOUR_S:g} in {zone}; is its "timezone" another?',
            lines[at],
        )
    offset_s = written.offset_s.copy()
    for day_s in np.unique(days_s[lengths_s != DAY_S]).tolist():
        rows = np.flatnonzero(days_s == day_s)
        own_s, length_s = ends_s[rows], lengths_s[rows[0]]
        # Some give the repeated hour the number 25, and leave it in its place.
        for at in np.flatnonzero((own_s[:-1] > DAY_S) & (own_s[1:] < DAY_S / 2))[:1].tolist():
            if own_s[at + 1] > own_s.min():
                message = (
                    "has its 25th hour amid the others; give it the number of the one it repeats"
                )
                raise BadFile(message, lines[rows[at]])
        is_unbroken = np.all(np.diff(np.unique(own_s)) == written.lengths_s[0])
        if own_s.max() > DAY_S or (length_s < DAY_S and own_s.max() <= length_s and is_unbroken):
            offset_s[rows] = day_s - midnights_s[rows[0]]
    return replace(written, offset_s=offset_s)
