"""A time-stamped series over intervals of any length, and its means in the case's steps."""

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import DAY_S, HOUR_S, Dated, with_gaps
from vppgen.readers.context import Clock
from vppgen.readers.sheet import BadFile

_KEPT_AFTER_PRODUCT = timedelta(days=7)
_STEADY_ROWS = 3
HELD_STEPS = 5


class Intervals(NamedTuple):
    """A time-stamped column in rising order, in seconds from `time.start`."""

    starts_s: Floats
    ends_s: Floats
    values: Floats
    doubts: tuple[str, ...] = ()
    """What was assumed, and may be the cause of a gap."""

    def in_steps(self, clock: Clock) -> list[float | None]:
        needed = math.ceil((clock.product_end - clock.start) / clock.step - 1e-9)
        most = (clock.product_end + _KEPT_AFTER_PRODUCT - clock.start) // clock.step
        if needed > limits.PROFILE_VALUES:
            limit = f"{limits.PROFILE_VALUES:,}"
            raise BadFile(f"would need over {limit} values; move time.start closer")
        steps = min(max(most, 0), limits.PROFILE_VALUES)
        means = step_means(*self[:3], clock.step_s, steps)
        self._check_period(means[:needed], clock)
        return with_gaps(means[: max(needed, np.flatnonzero(~np.isnan(means)).max(initial=0) + 1)])

    def whole(self, clock: Clock, longest_part_s: int = HOUR_S) -> Dated:
        """The whole series, in parts that make up the case's steps in summer and in winter."""
        if not (is_filled := ~np.isnan(self.values)).any():
            raise BadFile("has no numbers")
        step_s = float(math.gcd(max(round(clock.step_s), 1), longest_part_s))
        first_s = self.starts_s[is_filled][0] // step_s * step_s
        steps = math.ceil((self.ends_s[is_filled][-1] - first_s) / step_s)
        if steps > limits.PROFILE_VALUES:
            raise BadFile(f"spans more than the limit of {limits.PROFILE_VALUES:,} steps")
        shifted = self.starts_s - first_s, self.ends_s - first_s, self.values
        return Dated(clock.start.timestamp() + first_s, step_s, step_means(*shifted, step_s, steps))

    def _check_period(self, means: Floats, clock: Clock) -> None:
        first = max(0, round((clock.product_start - clock.start) / clock.step))
        if not len(gaps := np.flatnonzero(np.isnan(means[first:]))):
            return
        gap_s = (first + int(gaps[0])) * clock.step_s
        message = (
            f"has no value for the step at {clock.spelled(gap_s)}, inside the product's period"
        )
        if len(filled_s := self.starts_s[~np.isnan(self.values)]):
            first_s, last_s = filled_s[[0, -1]].tolist()
            message += f"; its values run from {clock.spelled(first_s)} to {clock.spelled(last_s)}"
            if 360 < (last_s - first_s) / DAY_S < 367 and not first_s < gap_s < last_s:
                message += '. If they hold for any year, set "typical_year" to true'
            elif first_s < gap_s < last_s and np.isnan(self.values).sum() == 0:
                message += '. If a value holds until the next row, set "hold_seconds"'
        raise BadFile(". ".join([message, *self.doubts]))


def inferred_lengths(starts_s: Floats, single_s: float) -> Floats:
    """How long each of these rising stamps holds: until the next, unless rows are missing there.

    The resolution may change within a file, so the nearest steady stretch gives it.
    """
    gaps = np.diff(starts_s)
    if not len(gaps):
        return np.full(len(starts_s), single_s)
    run = np.cumsum(np.append(False, gaps[1:] != gaps[:-1]))
    # As the clocks change, one block of some hours is an hour shorter or longer.
    usual_s = np.median(gaps)
    is_changed = (np.abs(gaps - usual_s) == HOUR_S) & (np.bincount(run)[run] == 1)
    is_changed &= usual_s > HOUR_S and is_changed.sum() <= 1 + np.ptp(starts_s) // (140 * DAY_S)
    shortest_s = gaps[~is_changed].min(initial=usual_s)
    is_steady = (np.bincount(run)[run] >= _STEADY_ROWS) & (gaps <= max(HOUR_S, 1.05 * shortest_s))
    if is_steady.any():
        steady = np.flatnonzero(is_steady)
        nearest = np.rint(np.interp(starts_s, starts_s[steady], np.arange(len(steady)))).astype(int)
        resolution = gaps[steady[nearest]]
    else:
        resolution = np.full(len(starts_s), shortest_s)
    to_next = np.append(gaps, np.inf)
    is_unbroken = (to_next <= 1.1 * resolution) | np.append(is_changed, False)
    return np.where(is_unbroken, to_next, resolution)


def uneven_hold_s(stamps_s: Floats, lengths_s: Floats) -> float | None:
    """How long a value holds at most, if these rising stamps keep to no resolution."""
    gaps_s = np.diff(stamps_s)
    holes = np.sum(gaps_s > np.maximum(lengths_s[:-1], lengths_s[1:]))
    if holes <= _STEADY_ROWS or np.median(gaps_s) >= HOUR_S:
        return None
    hold_s = float(np.ceil(HELD_STEPS * np.quantile(gaps_s, 0.75)))
    if 4 * holes >= len(gaps_s):
        return max(HOUR_S, hold_s)  # A log of changes.
    # A logger's clock may waver, but on a market's steps a hole is a missing row.
    return hold_s if any(gaps_s % 300) else None


def step_means(
    starts_s: Floats, ends_s: Floats, values: Floats, step_s: float, steps: int
) -> Floats:
    """Each step's mean; NaN unless it is wholly covered. Times count from the first's start."""
    first = np.clip(np.floor(starts_s / step_s + 1e-9), 0, steps).astype(np.int64)
    last = np.clip(np.ceil(ends_s / step_s - 1e-9), 0, steps).astype(np.int64)
    counts = np.where(np.isnan(values), 0, np.maximum(last - first, 0))
    row = np.repeat(np.arange(len(values)), counts)
    step = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    share = (
        np.minimum(ends_s[row], (step + 1) * step_s) - np.maximum(starts_s[row], step * step_s)
    ) / step_s
    is_covered = np.bincount(step, share, steps) > 1 - 1e-6
    return np.where(is_covered, np.bincount(step, share * values[row], steps), np.nan)
