"""The day for which a plan is made: in each step, the mean of the samples whose available power
lies just under its quantile."""

from functools import cached_property

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.device_groups import DeviceGroup
from vppgen.model.network import export_balance
from vppgen.model.plant import Plant, parameters_by
from vppgen.program.builder import Numbers, scaled
from vppgen.program.program import Affine
from vppgen.program.transforms import with_terms
from vppgen.uncertainty.samples import Samples

_DRAWS_UNDER_THE_QUANTILE, _FEWEST_AVERAGED = 200, 10
_FEWEST_DRAWS, _MOST_DRAWS = 400, 100_000
# In devices times steps times draws.
_MOST_NUMBERS, _NUMBERS_AT_A_TIME = 50_000_000, 2_000_000
_NOTICEABLE = 0.03


class PoorDay:
    """Generators have the output of that day. A device that may be absent keeps its own schedule,
    and counts towards the swing only with the share of those samples in which it is there."""

    def __init__(self, plant: Plant, is_poor: bool = True) -> None:
        self._plant, self._groups = plant, [group for group in plant.groups if group.table.rows]
        self.program, self.parameters = plant.program, plant.parameters_of(plant.usual_sample)
        self._power = None
        if is_poor and plant.errors_that_act and self._groups:
            self._power = _Power(plant, self._groups)
            self._take(self._power, *self._power.at_quantile([np.ones(1)] * len(self._groups)))

    def ranked_by(self, x: Floats) -> bool:
        """Power that gives no reserve can hide the loss of some that does. So the samples are
        ranked again by what this schedule leans on. If that loses much more, the day becomes as
        poor as both rankings have it, and the answer is True."""
        if self._power is None:
            return False
        padded, weights = np.append(x, 0.0), []
        for group, mean_kw in zip(self._groups, self._means_kw, strict=True):
            kw = np.sum([factor * padded[at[..., 0]] for factor, at in group.injection_kw], axis=0)
            weights.append(
                (np.ptp(kw, axis=1) / np.maximum(mean_kw, 1e-9)).clip(0, 1) * (mean_kw > 0)
            )
        output, means_kw = self._power.at_quantile(weights)
        before, after = (
            sum((weight * kw).sum(axis=0) for weight, kw in zip(weights, means, strict=True))
            for means in (self._means_kw, means_kw)
        )
        if np.sum(np.maximum(before - after, 0)) <= _NOTICEABLE * np.sum(before):
            return False
        least_kw = list(map(np.minimum, self._means_kw, means_kw))
        self._take(self._power, np.minimum(self._output, output), least_kw)
        return True

    def _take(self, power: "_Power", output: Floats, means_kw: list[Floats]) -> None:
        self._output, self._means_kw, program = output, means_kw, self._plant.program
        self.parameters = self.parameters.copy()
        self.parameters[program.parameters("capacity_factor")[:, 0, :, 0]] = output
        activated, terms = (
            export_balance(self._plant.case, program)[:, 1:],
            list[tuple[Numbers, Ints]](),
        )
        stated_kw = power.ranges_kw(self.parameters[None])
        for group, mean_kw, (range_kw,) in zip(self._groups, means_kw, stated_kw, strict=True):
            # A fleet's slots hold other cars in every sample.
            if not all(level.is_planned for level in group.levels.values()):
                mean_kw, range_kw = (kw.sum(axis=0, keepdims=True) for kw in (mean_kw, range_kw))
            absent = (1 - mean_kw / np.maximum(range_kw, 1e-9)).clip(0, 1).round(6) * (range_kw > 0)
            for factor, columns in group.injection_kw:
                moved = [(factor, columns[:, 1:]), (-factor, columns[:, :1])]
                terms += scaled(moved, -absent[:, None, :, None])
        self.program = with_terms(program, activated, terms)


class _Power:
    """How far each device can move in a sample, by its bounds alone."""

    def __init__(self, plant: Plant, groups: list[DeviceGroup]) -> None:
        self._plant, program = plant, plant.program
        self._online = [program.parameters(f"{group.table.prefix}_online") for group in groups]
        self._ranges: list[Affine] = []
        for group in groups:
            bounds = (
                program.upper[flat].where(flat >= 0, 0.0)
                for flat in (columns[:, 0].ravel() for _, columns in group.injection_kw)
            )
            self._ranges.append(sum(bounds, next(bounds)))
        used = [ranges.slope.indices.astype(np.int64) for ranges in self._ranges]
        used += [online.ravel() for online in self._online]
        is_used = np.isin(np.arange(program.parameter_count), np.concatenate(used))
        # Others, such as the limits of comfort, would take long to work out.
        self._rules = [
            rule if is_used[family.numbers[family.present]].any() else _nothing
            for rule, family in zip(plant.rules, program.parameter_families, strict=True)
        ]

    def ranges_kw(self, parameters: Floats) -> list[Floats]:
        """For each group, as [sample, owner, step]."""
        shape = len(parameters), -1, self._plant.period.timeline.steps
        found = []
        for ranges, online in zip(self._ranges, self._online, strict=True):
            kw = (ranges.constant + (ranges.slope @ parameters.T).T).reshape(shape)
            found.append(kw * parameters[:, online[:, 0, :, 0]] if online.size else kw)
        return found

    def at_quantile(self, weights: list[Floats]) -> tuple[Floats, list[Floats]]:
        """The generators' output and the groups' ranges, each as [owner, step], where the power
        with these weights is at its quantile."""
        plant, samples, at_a_time = (
            self._plant,
            self._samples,
            max(_NUMBERS_AT_A_TIME // self._size, 1),
        )
        totals_kw = []
        for first in range(0, len(samples), at_a_time):
            ranges_kw = self.ranges_kw(self._parameters(samples[first : first + at_a_time]))
            totals_kw.append(
                sum(
                    (kw * weight).sum(axis=1) for kw, weight in zip(ranges_kw, weights, strict=True)
                )
            )
        last = max(round((1 - plant.case.product.reliability) * len(samples)), 1)
        first = max(min(round(0.7 * last), last - _FEWEST_AVERAGED), 0)
        output, means, means_kw = plant.program.parameters("capacity_factor")[:, 0, :, 0], [], []
        for step, ranked in enumerate(
            np.argsort(np.concatenate(totals_kw), axis=0, kind="stable").T
        ):
            parameters = self._parameters(samples[ranked[first:last]])
            means.append(parameters[:, output[:, step]].mean(axis=0))
            means_kw.append([kw[:, :, step].mean(axis=0) for kw in self.ranges_kw(parameters)])
        return np.transpose(means), [
            np.transpose(by_step) for by_step in zip(*means_kw, strict=True)
        ]

    @cached_property
    def _size(self) -> int:
        return self._plant.program.parameter_count + sum(len(kw.constant) for kw in self._ranges)

    @cached_property
    def _samples(self) -> Samples:
        alpha = 1 - self._plant.case.product.reliability
        count = min(_DRAWS_UNDER_THE_QUANTILE / alpha, _MOST_NUMBERS / self._size, _MOST_DRAWS)
        return self._plant.space.latin_hypercube(round(max(count, _FEWEST_DRAWS)), 0)

    def _parameters(self, samples: Samples) -> Floats:
        return parameters_by(self._rules, self._plant.program.parameter_families, samples)


def _nothing(_: Samples) -> Floats:
    return np.zeros((1, 1))
