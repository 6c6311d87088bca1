"""The limits on the level of a building or a buffer, which yield so that its device always has a
schedule.

First they yield to the weather or the usage, step by step. If no sequence of powers keeps them even
so, as with a device that is only on or off, they widen by the least that gives one.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.model.cache import LocalCache
from vppgen.program.builder import Rule
from vppgen.uncertainty.samples import Samples

# The widening is found digit by digit, in hundredths of a unit.
_RESOLUTION, _BASE, _DIGITS = 0.01, 16, 3
# Of the levels from which a store can go on, only the widest ranges are followed.
_MOST_RANGES = 32
_ROUNDING = 1e-9
# So that only rounding takes a thermostat outside the viable ranges.
_PER_UNIT_OUTSIDE = 1e9

Ranges: TypeAlias = tuple[Floats, Floats]
"""Their starts and ends, as [store, range]. One that ends before it starts is empty."""


class Courses(NamedTuple):
    """x_t = retention·x_{t−1} + drift_t + gain_t from x_0 = `start`, where the gain is 0 or between
    the least and the most. Each is indexed [store, 1], or [store, step]."""

    retention: Floats
    least_gain: Floats
    most_gain: Floats
    start: Floats
    drift: Floats

    def under(self, gain: Floats | float, ceiling: Floats | float = np.inf) -> Floats:
        """The levels at the steps' ends."""
        inflows, top = (self.drift + gain).T, np.ravel(ceiling)
        course, level, retention = np.empty(inflows.shape), self.start.T[0], self.retention.T[0]
        for step, inflow in enumerate(inflows):
            course[step] = level = np.minimum(retention * level + inflow, top)
        return course.T

    def taken(self, stores: Ints) -> "Courses":
        return Courses(*(part[stores] for part in self))

    def during(self, steps: slice) -> "Courses":
        return Courses(*(part[:, steps] if part.shape[1] > 1 else part for part in self))


class Limits(NamedTuple):
    """At each step's end."""

    floor: Floats
    """Without the condition at the period's end, as is `ceiling`."""
    lowest: Floats
    """With that, as is `highest`."""
    ceiling: Floats
    highest: Floats


Wanted: TypeAlias = Callable[[Courses, Ints, Floats, Floats], Limits]
"""Given courses, the device of each, and their levels with no power and with all: the limits
before any widening, as [store, step]."""


@dataclass(frozen=True)
class Yielding:
    """Of all devices of a kind. Arrays are indexed [device, 1], or [device, step]."""

    unit: Floats
    """Within this class levels are multiples of it. It is negative where power lowers them."""
    courses: Courses
    """With no drift."""
    inflow: Rule
    """The drift, in the level's own unit."""
    wanted: Wanted
    band: Floats
    """By how much a device that is switched may miss a level."""
    has_firm_ceiling: bool = False
    """Whether only the lower limits widen."""
    _last: LocalCache[bytes, dict[str, Floats]] = field(
        default_factory=LocalCache, init=False, compare=False, repr=False
    )
    """Several parameters ask for the same samples in a row."""

    def limit(self, name: str, samples: Samples) -> Floats:
        """A field of `Limits`, or `widening`, as a parameter's rule and in the level's own unit."""
        inflow = self.inflow(samples)
        if (inflow == inflow[:1]).all():
            inflow = inflow[:1]
        if (limits := self._last.get(key := inflow.tobytes())) is None:
            self._last.clear()
            limits = self._last[key] = self._limits(inflow)
        return limits[name]

    def on_real_courses(
        self, samples: Samples, devices: Ints, wanted: Floats, steps: Ints
    ) -> Floats:
        """Levels at the end of these rising steps, as [sample, device, step], that on/off choices
        can follow. A wanted one stays if the device can come within its band of it, and can go on
        from there."""
        is_switched = self.courses.least_gain[devices, 0] > 0
        if not is_switched.any() or not len(steps):
            return wanted
        count, switched = len(samples), devices[is_switched]
        unit = self.unit[switched]

        def by_row(values: Floats) -> Floats:
            shape = count, len(switched), values.shape[2]
            return np.broadcast_to(values[:, switched] / unit, shape).reshape(-1, shape[2])

        courses = self.courses.taken(np.tile(switched, count))
        courses = courses._replace(drift=by_row(self.inflow(samples)))
        limits = [by_row(self.limit(name, samples)) for name in ("lowest", "highest")]
        # These bound every course, and so keep the ranges as few as in `_least_widening`.
        low = np.maximum(np.minimum(*limits), courses.under(0.0))
        high = np.minimum(np.maximum(*limits), courses.under(courses.most_gain))
        viable = list(_viable(courses, low, high))[-2::-1]
        band = np.tile(self.band[switched], (count, 1))
        levels, first = (wanted[:, is_switched] / unit).reshape(len(low), -1), 0
        for at, last in enumerate(steps.tolist()):
            level, span = levels[:, at : at + 1], slice(first, last + 1)
            block = courses.during(span)
            near_low, near_high = low[:, span].copy(), high[:, span].copy()
            near_low[:, -1:] = np.maximum(near_low[:, -1:], level - band)
            near_high[:, -1:] = np.minimum(near_high[:, -1:], level + band)
            fits = _holds(viable[last], level) & _has_course(block, near_low, near_high)
            if len(moved := np.flatnonzero(~fits)):
                ranges = [(starts[moved], ends[moved]) for starts, ends in viable[span]]
                level[moved] = _steered(block.taken(moved), ranges, level[moved])
            courses, first = courses._replace(start=level), last + 1
        found = wanted.copy()
        found[:, is_switched] = levels.reshape(count, len(switched), -1) * unit
        return found

    def _limits(self, inflow: Floats) -> dict[str, Floats]:
        count, owners, steps = inflow.shape
        devices = np.tile(np.arange(owners), count)
        unit = self.unit[devices]
        courses = self.courses.taken(devices)._replace(drift=inflow.reshape(-1, steps) / unit)
        off, full = courses.under(0.0), courses.under(courses.most_gain)
        wanted, upwards = self.wanted(courses, devices, off, full), float(not self.has_firm_ceiling)

        def suffices(stores: Ints, widening: Floats | float) -> Flags:
            low = np.maximum(wanted.lowest[stores] - widening, off[stores])
            high = np.minimum(wanted.highest[stores] + upwards * widening, full[stores])
            return _has_course(courses.taken(stores), low, high)

        widening = _least_widening(suffices, len(devices))
        found = {"widening": widening * abs(unit)}
        for lower, upper in (("floor", "ceiling"), ("lowest", "highest")):
            low = (getattr(wanted, lower) - widening) * unit
            high = (getattr(wanted, upper) + upwards * widening) * unit
            if (unit < 0).any():
                low, high = np.where(unit < 0, high, low), np.where(unit < 0, low, high)
            found |= {lower: low, upper: high}
        return {name: part.reshape(count, owners, part.shape[1]) for name, part in found.items()}


def _least_widening(suffices: Callable[[Ints, Floats | float], Flags], stores: int) -> Floats:
    """Indexed [store, 1]."""
    widening = np.zeros((stores, 1))
    if len(stuck := np.flatnonzero(~suffices(np.arange(stores), 0.0))):
        too_little = np.zeros((len(stuck), 1))
        for place in _BASE ** np.arange(_DIGITS)[::-1]:
            tried = _RESOLUTION * (too_little + place * np.arange(1, _BASE))
            fits = suffices(stuck.repeat(_BASE - 1), tried.reshape(-1, 1)).reshape(tried.shape)
            too_little += place * (~fits).cumprod(axis=1).sum(axis=1, keepdims=True)
        widening[stuck] = _RESOLUTION * (too_little + 1)
    return widening


def _has_course(courses: Courses, low: Floats, high: Floats) -> Flags:
    (at_start,) = deque(_viable(courses, low, high), maxlen=1)
    return _holds(at_start, courses.start)


def _viable(courses: Courses, low: Floats, high: Floats) -> Iterator[Ranges]:
    """At each edge, from the last back to the first: the levels from which some sequence of powers
    keeps the limits to the end."""
    retention = np.maximum(courses.retention, np.finfo(float).eps)
    floors = np.hstack([courses.start, low]) - _ROUNDING
    ceilings = np.hstack([courses.start, high]) + _ROUNDING
    least, most = (np.broadcast_to(gain, low.shape) for gain in courses[1:3])
    starts, ends = floors[:, -1:], ceilings[:, -1:]
    yield starts, ends
    for step in reversed(range(low.shape[1])):
        now = slice(step, step + 1)
        starts = np.where(starts > ends, np.inf, starts - courses.drift[:, now])
        ends = ends - courses.drift[:, now]
        starts = np.hstack([starts - most[:, now], starts]) / retention
        ends = np.hstack([ends - least[:, now], ends]) / retention
        starts, ends = _united(
            np.maximum(starts, floors[:, now]), np.minimum(ends, ceilings[:, now])
        )
        yield starts, ends


def _holds(ranges: Ranges, level: Floats) -> Flags:
    starts, ends = ranges
    return np.asarray(((starts <= level) & (level <= ends)).any(axis=1))


def _steered(courses: Courses, viable: Sequence[Ranges], wanted: Floats) -> Floats:
    """Where a thermostat set to `wanted` ends, if it keeps to each step's viable ranges."""
    level = courses.start
    for step, (starts, ends) in enumerate(viable):
        now = courses.during(slice(step, step + 1))
        off = now.retention * level + now.drift
        nearest = np.minimum(np.maximum(wanted, starts), ends)
        on = nearest.clip(off + now.least_gain, off + now.most_gain)
        choices = np.stack([on, np.broadcast_to(off, on.shape)], axis=2)
        outside = np.maximum(starts[..., None] - choices, choices - ends[..., None])
        badness = _PER_UNIT_OUTSIDE * outside.clip(min=0) + abs(choices - wanted[..., None])
        best = badness.reshape(len(on), -1).argmin(axis=1, keepdims=True)
        level = np.take_along_axis(choices.reshape(len(on), -1), best, 1)
    return level


def _united(starts: Floats, ends: Floats) -> Ranges:
    """The same levels in fewer ranges, the widest first."""
    is_empty = starts > ends
    # Sorted apart, starts and ends still leave the same gaps.
    starts, ends = (np.sort(np.where(is_empty, np.inf, part), axis=1) for part in (starts, ends))
    goes_on = starts[:, 1:] <= ends[:, :-1]
    is_over = np.isinf(starts[:, 1:])
    if (goes_on | is_over).all():
        return starts[:, :1], np.where(np.isinf(ends), -np.inf, ends).max(axis=1, keepdims=True)
    starts[:, 1:][goes_on] = ends[:, :-1][goes_on] = np.inf
    starts, ends = np.sort(starts, axis=1), np.sort(ends, axis=1)
    ends[np.isinf(ends)] = -np.inf
    count = min(int((starts <= ends).sum(axis=1).max()), _MOST_RANGES)
    widest = np.argsort(starts - ends, axis=1)[:, :count]
    return np.take_along_axis(starts, widest, 1), np.take_along_axis(ends, widest, 1)
