"""The levels of all stores, and where a plan has them at the edges of blocks in any sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints
from vppgen.model.constraints import carried
from vppgen.model.device_groups import Level, Table
from vppgen.model.plant import Plant
from vppgen.program.program import Affine, Program, Role
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True)
class Stores:
    """One for each device with a level and each state in which that is followed, and one for
    each budget."""

    labels: list[tuple[str, str, str]]
    """Table, id and state; a budget has its name for a state."""
    units: list[str]
    columns: Ints
    """Indexed [store, step]."""
    is_planned: Flags
    band: Floats
    """How closely a device that is switched can be expected to hit a level."""
    _levels: Sequence[tuple[Level, Ints]]
    """Each group's level, and the owner of each of its stores."""
    _spills: dict[int, Ints]
    """The columns of each store that is a budget, by step."""

    @classmethod
    def of(cls, plant: Plant) -> "Stores":
        labels: list[tuple[str, str, str]] = []
        units, levels, spills = [], [], dict[int, Ints]()
        columns = [np.zeros((0, plant.period.timeline.steps), dtype=np.int64)]
        is_planned, band = [np.zeros(0, dtype=bool)], [np.zeros(0)]
        constraints = Table.of("constraints", plant.period)
        holders = [(group.table, group.levels, group.budgets) for group in plant.groups]
        for table, of_devices, budgets in (*holders, (constraints, {}, carried(plant.program))):
            ids, left = table.texts("id"), {name: budget.left for name, budget in budgets.items()}
            for unit, level in (of_devices | left).items():
                owner, state = np.nonzero((level.columns >= 0).any(axis=(2, 3)))
                states = [unit if unit in left else plant.period.states[at] for at in state]
                if unit in budgets and (spill := budgets[unit].spill) is not None:
                    spills |= dict(enumerate(spill[owner, state, :, 0], len(labels)))
                labels += [
                    (table.name, ids[at], state_name)
                    for at, state_name in zip(owner, states, strict=True)
                ]
                units += [unit] * len(owner)
                columns.append(level.columns[owner, state, :, 0])
                is_planned.append(np.full(len(owner), level.is_planned))
                band.append(np.broadcast_to(np.ravel(level.band), len(ids))[owner])
                levels.append((level, owner))
        joined = np.concatenate(columns), np.concatenate(is_planned), np.concatenate(band)
        return cls(labels, units, *joined, levels, spills)

    def levels_in(self, x: Floats) -> Floats:
        """A schedule's levels as a plan, [store, step]. What it leaves of a budget is shared out
        evenly, so that every block has some to meet errors with."""
        levels, steps = x[self.columns], self.columns.shape[1]
        for store, spill in self._spills.items():
            unspent = levels[store] + np.cumsum(np.where(spill < 0, 0.0, x[spill]))
            levels[store] = unspent - unspent[-1] * np.arange(1, steps + 1) / steps
        return levels

    def idle(self, samples: Samples, steps: Ints) -> Floats:
        """Where they are at the end of these steps if left alone, as [sample, store, step]."""
        parts = [np.zeros((len(samples), 0, len(steps)))]
        for level, owners in self._levels:
            levels = level.idle(samples)
            levels = levels[:, :, steps if levels.shape[2] > 1 else 0 * steps][:, owners]
            parts.append(np.broadcast_to(levels, (len(samples), len(owners), len(steps))))
        return np.concatenate(parts, axis=1)

    def on_real_courses(self, samples: Samples, levels: Floats, steps: Ints) -> Floats:
        """These levels, as [sample, store, step], but for those that switched devices cannot
        follow."""
        found, first = levels.copy(), 0
        for level, owners in self._levels:
            stores = slice(first, first := first + len(owners))
            if level.on_real_courses:
                found[:, stores] = level.on_real_courses(samples, owners, levels[:, stores], steps)
        return found


class Reach:
    """What each store can do by itself: level = retention × the level before + gain, with both
    the level and the gain within a range. A plan yields to that, as to the weather or to a car
    that is absent, and so binds a sample to levels that follow on from each other."""

    def __init__(self, program: Program, columns: Ints) -> None:
        is_level = program.column_roles == Role.LEVEL
        rows = program.balances(columns.T.ravel())
        entries, self._shape = program.matrix[rows].tocoo(), columns.T.shape
        is_earlier = is_level[entries.col] & (entries.col != columns.T.ravel()[entries.row])
        retention = np.bincount(entries.row, -entries.data * is_earlier, len(rows))
        self._retention = retention.reshape(self._shape)[:, :, None]

        def gain(for_rising: Affine, for_falling: Affine) -> Affine:
            total = program.rhs[rows]
            for bound, sign in ((for_rising, -1), (for_falling, 1)):
                is_flow = ~is_level[entries.col] & (sign * entries.data > 0)
                terms = entries.data[is_flow], (entries.row[is_flow], entries.col[is_flow])
                total -= bound.times(sparse.csr_array(terms, shape=entries.shape))
            return total

        ranges = [gain(program.lower, program.upper), gain(program.upper, program.lower)]
        ranges += [bound[columns.T.ravel()] for bound in (program.lower, program.upper)]
        self._ranges = Affine.join(ranges)

    def nearest(self, parameters: Floats, wanted: Floats, steps: Ints) -> Floats:
        """To the levels wanted at the end of these rising steps, as [sample, store, step]."""
        numbers = self._ranges.constant[:, None] + self._ranges.slope @ parameters.T
        least, most, lowest, highest = numbers.reshape(4, *self._shape, len(parameters))
        # Backwards: the levels from which the period's end can still be reached.
        for step in range(len(lowest) - 1, 0, -1):
            retention = np.maximum(self._retention[step], np.finfo(float).eps)
            before = slice(step - 1, step)
            np.maximum(lowest[before], (lowest[step] - most[step]) / retention, out=lowest[before])
            np.minimum(
                highest[before], (highest[step] - least[step]) / retention, out=highest[before]
            )
        found, first = np.empty(wanted.shape), 0
        low = high = np.zeros(lowest.shape[1:])
        for at, last in enumerate(steps.tolist()):
            for step in range(first, first := last + 1):
                low = np.maximum(self._retention[step] * low + least[step], lowest[step])
                high = np.minimum(self._retention[step] * high + most[step], highest[step])
            low = high = np.minimum(np.maximum(wanted[:, :, at].T, low), high)
            found[:, :, at] = low.T
        return found
