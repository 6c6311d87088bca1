"""The day for which a plan is made: in each step, the mean of the samples whose available power
lies just under its quantile."""

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.fields import grid_of
from vppgen.model.device_groups import DeviceGroup
from vppgen.model.plant import Plant, parameters_by
from vppgen.program.builder import Numbers, scaled
from vppgen.program.program import Affine, Program
from vppgen.program.transforms import with_terms
from vppgen.uncertainty.samples import Samples

_DRAWS_UNDER_THE_QUANTILE, _FEWEST_AVERAGED = 200, 10
_FEWEST_DRAWS, _MOST_DRAWS = 400, 100_000
# In devices times steps times draws.
_MOST_NUMBERS, _NUMBERS_AT_A_TIME = 100_000_000, 2_000_000


def poor_day(plant: Plant) -> tuple[Program, Floats]:
    """Generators have the output of that day. A device that may be absent keeps its own schedule,
    and counts towards the swing only with the share of those samples in which it is there."""
    program, parameters = plant.program, plant.parameters_of(plant.usual_sample)
    groups = [group for group in plant.groups if group.table.rows]
    if not plant.errors_that_act or not groups:
        return program, parameters
    power = _Power(plant, groups)
    means, means_kw = power.at_quantile()
    output = program.parameters("capacity_factor")[:, 0, :, 0]
    parameters[output] = means[np.arange(output.shape[1]), output]

    network = grid_of(plant.case)
    root = [bus.id for bus in network.buses].index(network.root) if network else 0
    activated, terms = program.rows("balance_p")[root : root + 1, 1:], list[tuple[Numbers, Ints]]()
    stated_kw = power.ranges_kw(parameters[None])
    for group, mean_kw, (range_kw,) in zip(groups, means_kw, stated_kw, strict=True):
        # A fleet's slots hold other cars in every sample.
        if not all(level.is_planned for level in group.levels.values()):
            mean_kw, range_kw = (kw.sum(axis=0, keepdims=True) for kw in (mean_kw, range_kw))
        absent = (1 - mean_kw / np.maximum(range_kw, 1e-9)).clip(0, 1).round(6) * (range_kw > 0)
        for factor, columns in group.injection_kw:
            moved = [(factor, columns[:, 1:]), (-factor, columns[:, :1])]
            terms += scaled(moved, -absent[:, None, :, None])
    return with_terms(program, activated, terms), parameters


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

    def at_quantile(self) -> tuple[Floats, list[Floats]]:
        """The mean parameters of each step's samples, and the groups' mean ranges."""
        plant, alpha = self._plant, 1 - self._plant.case.product.reliability
        size = plant.program.parameter_count + sum(len(kw.constant) for kw in self._ranges)
        count = min(_DRAWS_UNDER_THE_QUANTILE / alpha, _MOST_NUMBERS / size, _MOST_DRAWS)
        count, at_a_time = round(max(count, _FEWEST_DRAWS)), max(_NUMBERS_AT_A_TIME // size, 1)
        samples = plant.space.latin_hypercube(count, 0)
        chunks = (samples[first : first + at_a_time] for first in range(0, count, at_a_time))
        totals_kw = np.concatenate(
            [
                sum(kw.sum(axis=1) for kw in self.ranges_kw(self._parameters(chunk)))
                for chunk in chunks
            ]
        )
        last = max(round(alpha * count), 1)
        first = max(min(round(0.7 * last), last - _FEWEST_AVERAGED), 0)
        means, means_kw = [], []
        for step, ranked in enumerate(np.argsort(totals_kw, axis=0, kind="stable").T):
            parameters = self._parameters(samples[ranked[first:last]])
            means.append(parameters.mean(axis=0))
            means_kw.append([kw[:, :, step].mean(axis=0) for kw in self.ranges_kw(parameters)])
        return np.array(means), [np.transpose(by_step) for by_step in zip(*means_kw, strict=True)]

    def _parameters(self, samples: Samples) -> Floats:
        return parameters_by(self._rules, self._plant.program.parameter_families, samples)


def _nothing(_: Samples) -> Floats:
    return np.zeros((1, 1))
