"""A time-stamped series, and its values in the case's steps."""

import math
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import DAY_S, HOUR_S, Dated, with_gaps
from vppgen.readers.aligning import step_means
from vppgen.readers.context import Clock
from vppgen.tables.sheet import BadFile

_KEPT_AFTER_PRODUCT = timedelta(days=7)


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
        means = step_means(*self[:3], clock.step.total_seconds(), steps)
        self._check_period(means[:needed], clock)
        return with_gaps(means[: max(needed, np.flatnonzero(~np.isnan(means)).max(initial=0) + 1)])

    def whole(self, clock: Clock, longest_part_s: int = HOUR_S) -> Dated:
        """In parts that make up the case's steps, in summer and in winter."""
        if not (is_filled := ~np.isnan(self.values)).any():
            raise BadFile("has no numbers")
        step_s = float(math.gcd(max(round(clock.step.total_seconds()), 1), longest_part_s))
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
        gap_s = (first + int(gaps[0])) * clock.step.total_seconds()
        message = (
            f"has no value for the step at {clock.spelled(gap_s)}, inside the product's period"
        )
        if len(filled_s := self.starts_s[~np.isnan(self.values)]):
            first_s, last_s = filled_s[[0, -1]].tolist()
            message += f"; its values run from {clock.spelled(first_s)} to {clock.spelled(last_s)}"
            if 360 < (last_s - first_s) / DAY_S < 367 and not first_s < gap_s < last_s:
                message += '. If they hold for any year, set "typical_year" to true'
        raise BadFile(". ".join([message, *self.doubts]))
