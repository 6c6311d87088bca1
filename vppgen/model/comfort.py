"""The limits on a building's temperature, which yield so that its pump always has a schedule.

First they yield to the weather, step by step. If no sequence of powers keeps them even so, as with
a pump that is only on or off, all of them widen by the least that gives one.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.model.cache import LocalCache
from vppgen.model.period import SampledSeries
from vppgen.uncertainty.samples import Samples

# The widening is found digit by digit, in hundredths of a kelvin.
_RESOLUTION_K, _BASE, _DIGITS = 0.01, 16, 3
# Of the temperatures from which a building can go on, only the widest ranges are followed.
_MOST_RANGES = 32
_ROUNDING_K = 1e-9
# So that only rounding takes a thermostat outside the viable ranges.
_PER_K_OUTSIDE = 1e9

Ranges: TypeAlias = tuple[Floats, Floats]
"""Their starts and ends, as [pump, range]. One that ends before it starts is empty."""


class Buildings(NamedTuple):
    """T_t = (1 − leak)·T_{t−1} + leak·ambient_t + heat_t from T_0 = `start_c`, where the heat is 0
    or between the least and the most. Each is indexed [pump, 1], or [pump, step]."""

    leak: Floats
    least_heat_k: Floats
    most_heat_k: Floats
    start_c: Floats
    ambient_c: Floats

    @property
    def band_k(self) -> Floats:
        """By how much a pump that is switched may miss a level."""
        return self.least_heat_k / 2

    def course_c(self, heat_k: Floats | float) -> Floats:
        """Under constant heating."""
        inflow_k = (self.leak * self.ambient_c + heat_k).T
        course, indoor, retention = np.empty(inflow_k.shape), self.start_c.T[0], 1 - self.leak.T[0]
        for step, inflow in enumerate(inflow_k):
            course[step] = indoor = retention * indoor + inflow
        return course.T

    def taken(self, pumps: Ints) -> "Buildings":
        return Buildings(*(part[pumps] for part in self))


class Limits(NamedTuple):
    """Each is indexed [sample, pump, step], and already widened."""

    coldest_c: Floats
    """Of comfort alone, as is `warmest_c`."""
    lowest_c: Floats
    """With the condition at the period's end, as has `highest_c`."""
    warmest_c: Floats
    highest_c: Floats
    widening_k: Floats


@dataclass(frozen=True)
class Comfort:
    """Of all pumps. Arrays are indexed [pump, 1]."""

    ambient_c: SampledSeries
    leak: Floats
    least_heat_k: Floats
    most_heat_k: Floats
    t_min_c: Floats
    t_max_c: Floats
    start_c: Floats
    target_c: Floats
    end_band_k: Floats
    _last: LocalCache[bytes, Limits] = field(
        default_factory=LocalCache, init=False, compare=False, repr=False
    )
    """Several parameters ask for the same samples in a row."""

    def limit(self, name: str, samples: Samples) -> Floats:
        """One field of `Limits`, as a parameter's rule."""
        ambient_c = self.ambient_c.with_error("temperature", samples)
        if (ambient_c == ambient_c[:1]).all():
            ambient_c = ambient_c[:1]
        if (limits := self._last.get(key := ambient_c.tobytes())) is None:
            self._last.clear()
            limits = self._last[key] = self._limits(ambient_c)
        found: Floats = getattr(limits, name)
        return found

    def on_real_courses(
        self, samples: Samples, pumps: Ints, wanted_c: Floats, steps: Ints
    ) -> Floats:
        """Temperatures at the end of these rising steps, as [sample, pump, step], that on/off
        choices can follow. A wanted one stays if the pump can come within its band of it, and can
        go on from there."""
        is_switched = self.least_heat_k[pumps, 0] > 0
        if not is_switched.any() or not len(steps):
            return wanted_c
        count, switched = len(samples), pumps[is_switched]

        def by_row(values: Floats) -> Floats:
            whole = np.broadcast_to(values[:, switched], (count, len(switched), values.shape[2]))
            return whole.reshape(-1, values.shape[2])

        ambient_c = by_row(self.ambient_c.with_error("temperature", samples))
        buildings = self._buildings(np.tile(switched, count), ambient_c)
        low_c, high_c = (by_row(self.limit(name, samples)) for name in ("lowest_c", "highest_c"))
        # These bound every course, and so keep the ranges as few as in `least_widening_k`.
        low_c = np.maximum(low_c, buildings.course_c(0.0))
        high_c = np.minimum(high_c, buildings.course_c(buildings.most_heat_k))
        viable = list(_viable(buildings, low_c, high_c))[-2::-1]
        levels_c, first = wanted_c[:, is_switched].reshape(len(low_c), -1), 0
        for at, last in enumerate(steps.tolist()):
            level_c, span = levels_c[:, at : at + 1], slice(first, last + 1)
            block = buildings._replace(ambient_c=ambient_c[:, span])
            near_low_c, near_high_c = low_c[:, span].copy(), high_c[:, span].copy()
            near_low_c[:, -1:] = np.maximum(near_low_c[:, -1:], level_c - block.band_k)
            near_high_c[:, -1:] = np.minimum(near_high_c[:, -1:], level_c + block.band_k)
            fits = _holds(viable[last], level_c) & _has_course(block, near_low_c, near_high_c)
            if len(moved := np.flatnonzero(~fits)):
                ranges = [(starts[moved], ends[moved]) for starts, ends in viable[span]]
                level_c[moved] = _steered_c(block.taken(moved), ranges, level_c[moved])
            buildings, first = buildings._replace(start_c=level_c), last + 1
        found_c = wanted_c.copy()
        found_c[:, is_switched] = levels_c.reshape(count, len(switched), -1)
        return found_c

    def _buildings(self, pumps: Ints, ambient_c: Floats) -> Buildings:
        sizes = self.leak, self.least_heat_k, self.most_heat_k, self.start_c
        leak, least_k, most_k, start_c = (values[pumps] for values in sizes)
        return Buildings(leak, least_k, most_k, start_c, ambient_c)

    def _limits(self, ambient_c: Floats) -> Limits:
        count, pumps, steps = ambient_c.shape
        rows = np.tile(np.arange(pumps), count)
        buildings = self._buildings(rows, ambient_c.reshape(-1, steps))
        least_k, most_k, target_c = (
            buildings.least_heat_k,
            buildings.most_heat_k,
            self.target_c[rows],
        )
        t_min_c, t_max_c, band_k = self.t_min_c[rows], self.t_max_c[rows], self.end_band_k[rows]
        off_c, full_c = buildings.course_c(0.0), buildings.course_c(most_k)
        coldest_c, warmest_c = np.minimum(t_min_c, full_c), np.maximum(t_max_c, off_c)
        lowest_c, highest_c, off_end_c = coldest_c.copy(), warmest_c.copy(), off_c[:, -1:]
        lowest_c[:, -1:] = np.minimum(target_c, full_c[:, -1:])
        reachable_c = np.where(off_end_c < target_c, off_end_c + least_k, off_end_c)
        end_c = np.maximum(target_c + band_k, reachable_c)
        highest_c[:, -1:] = np.minimum(warmest_c[:, -1:], end_c)

        widening_k = least_widening_k(buildings, lowest_c, highest_c, off_c, full_c)
        lower = (limit - widening_k for limit in (coldest_c, lowest_c))
        upper = (limit + widening_k for limit in (warmest_c, highest_c))
        parts = *lower, *upper, widening_k
        return Limits(*(part.reshape(count, pumps, part.shape[1]) for part in parts))


def least_widening_k(
    buildings: Buildings, lowest_c: Floats, highest_c: Floats, off_c: Floats, full_c: Floats
) -> Floats:
    """For each pump, as [pump, 1]. No course lies under `off_c` or over `full_c`."""

    def suffices(pumps: Ints, widening_k: Floats | float) -> Flags:
        low_c = np.maximum(lowest_c[pumps] - widening_k, off_c[pumps])
        high_c = np.minimum(highest_c[pumps] + widening_k, full_c[pumps])
        return _has_course(buildings.taken(pumps), low_c, high_c)

    widening_k = np.zeros((len(lowest_c), 1))
    if len(stuck := np.flatnonzero(~suffices(np.arange(len(lowest_c)), 0.0))):
        too_little = np.zeros((len(stuck), 1))
        for place in _BASE ** np.arange(_DIGITS)[::-1]:
            tried_k = _RESOLUTION_K * (too_little + place * np.arange(1, _BASE))
            fits = suffices(stuck.repeat(_BASE - 1), tried_k.reshape(-1, 1)).reshape(tried_k.shape)
            too_little += place * (~fits).cumprod(axis=1).sum(axis=1, keepdims=True)
        widening_k[stuck] = _RESOLUTION_K * (too_little + 1)
    return widening_k


def _has_course(buildings: Buildings, low_c: Floats, high_c: Floats) -> Flags:
    (at_start,) = deque(_viable(buildings, low_c, high_c), maxlen=1)
    return _holds(at_start, buildings.start_c)


def _viable(buildings: Buildings, low_c: Floats, high_c: Floats) -> Iterator[Ranges]:
    """At each edge, from the last back to the first: the temperatures from which some sequence of
    powers keeps the limits to the end."""
    retention = np.maximum(1 - buildings.leak, np.finfo(float).eps)
    floors_c = np.hstack([buildings.start_c, low_c]) - _ROUNDING_K
    ceilings_c = np.hstack([buildings.start_c, high_c]) + _ROUNDING_K
    drift_k = buildings.leak * buildings.ambient_c
    starts, ends = floors_c[:, -1:], ceilings_c[:, -1:]
    yield starts, ends
    for step in reversed(range(low_c.shape[1])):
        now = slice(step, step + 1)
        starts = np.where(starts > ends, np.inf, starts - drift_k[:, now])
        ends = ends - drift_k[:, now]
        starts = np.hstack([starts - buildings.most_heat_k, starts]) / retention
        ends = np.hstack([ends - buildings.least_heat_k, ends]) / retention
        starts, ends = _united(
            np.maximum(starts, floors_c[:, now]), np.minimum(ends, ceilings_c[:, now])
        )
        yield starts, ends


def _holds(ranges: Ranges, temperature_c: Floats) -> Flags:
    starts, ends = ranges
    return np.asarray(((starts <= temperature_c) & (temperature_c <= ends)).any(axis=1))


def _steered_c(buildings: Buildings, viable: Sequence[Ranges], wanted_c: Floats) -> Floats:
    """Where a thermostat set to `wanted_c` ends, if it keeps to each step's viable ranges."""
    indoor_c = buildings.start_c
    for ambient_c, (starts, ends) in zip(buildings.ambient_c.T, viable, strict=True):
        off_c = indoor_c + buildings.leak * (ambient_c[:, None] - indoor_c)
        nearest_c = np.minimum(np.maximum(wanted_c, starts), ends)
        on_c = nearest_c.clip(off_c + buildings.least_heat_k, off_c + buildings.most_heat_k)
        choices_c = np.stack([on_c, np.broadcast_to(off_c, on_c.shape)], axis=2)
        outside_k = np.maximum(starts[..., None] - choices_c, choices_c - ends[..., None])
        badness = _PER_K_OUTSIDE * outside_k.clip(min=0) + abs(choices_c - wanted_c[..., None])
        best = badness.reshape(len(on_c), -1).argmin(axis=1, keepdims=True)
        indoor_c = np.take_along_axis(choices_c.reshape(len(on_c), -1), best, 1)
    return indoor_c


def _united(starts: Floats, ends: Floats) -> Ranges:
    """The same temperatures in fewer ranges, the widest first."""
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
