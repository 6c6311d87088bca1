"""A typical year, whose days hold for any year."""

import calendar
import re
from dataclasses import replace

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.dated import DAY_S, clock_seconds, date_of
from vppgen.readers.context import Clock
from vppgen.readers.written import Written
from vppgen.tables.time_columns import day_seconds

_NAMED = re.compile(
    r"(?i)typical.(meteorological.)?year|(test.?)?referen[cz]e?.?(year|jahr)|(?<![a-z])tmy(?![a-w])"
)


def sign_of_typical_year(written: Written, title: str, clock: Clock) -> str | None:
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
    """On the case's years and those beside them. A missing 29 February repeats the 28th."""
    # An end at midnight belongs to the day before.
    numbers, at = np.unique((written.clock_s - are_ends) // DAY_S, return_inverse=True)
    within_s = written.clock_s - numbers[at] * DAY_S
    days = [(own.month, own.day) for own in map(date_of, numbers.tolist())]
    rows, clocks_s = [], []
    for year in range(clock.start.year - 1, clock.product_end.year + 2):
        starts_s = [[day_seconds(year, *day) for day in days]]
        if calendar.isleap(year) and (2, 29) not in days:
            starts_s.append(
                [day_seconds(year, 2, 29) if own == (2, 28) else np.nan for own in days]
            )
        for own_s in np.array(starts_s)[:, at]:
            rows.append(kept := np.flatnonzero(~np.isnan(own_s)))
            clocks_s.append(own_s[kept] + within_s[kept])
    order = np.concatenate(rows)
    return replace(
        written,
        rows=written.rows[order],
        clock_s=np.concatenate(clocks_s),
        offset_s=written.offset_s[order],
        lengths_s=None if written.lengths_s is None else written.lengths_s[order],
        within_day_s=None,
    )
