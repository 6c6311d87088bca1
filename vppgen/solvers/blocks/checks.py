"""What an answer must pass: its certificate, and the grid's limits.

`measure` is `certificates.py` in one compiled pass, as NumPy would take as long as the solve.
Of the grid's limits, only those within reach are checked after a solve.
"""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Affine
from vppgen.program.radial import RadialSweep
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates
from vppgen.solvers.blocks.jit import compiled, guarded, inline, reordered, unordered
from vppgen.solvers.blocks.layout import Layout
from vppgen.solvers.blocks.tableau import Sparse, dot, times_row
from vppgen.solvers.presolve.reduction import LAZY_LINKING_ROLES

_residuals = inline(certificates.residuals)
_VIOLATION = TOLERANCES.presolve.violation


@compiled
def measure(
    rows: Sparse,
    x: Floats,
    cost: Floats,
    duals: Floats,
    bounds: Floats,
    allowed: float,
    room: Floats,
) -> tuple[float, float, float]:
    """The largest violation, the duality gap and the objective. `room` is indexed
    [(reduced cost, scratch, scratch), variable]."""
    reduced, excess, part = room[0], room[1], room[2]
    lower, upper, count = bounds[0], bounds[1], len(x)
    for column in range(count):
        reduced[column], excess[column] = cost[column], x[column]
    activities, by_row = excess[count:], reduced[count:]
    for row in range(len(duals)):
        activity, dual = 0.0, duals[row]
        for entry in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[entry] * x[rows.column[entry]]
            reduced[rows.column[entry]] -= dual * rows.value[entry]
        activities[row], by_row[row] = activity, dual
    for at in range(len(excess)):
        excess[at], part[at] = _residuals(excess[at], reduced[at], lower[at], upper[at], allowed)
    return _largest(excess), _total(part), dot(cost, x)


@reordered
def _total(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += values[at]
    return total


@unordered
def _largest(values: Floats) -> float:
    """The largest value, or 0 if that is more. A NaN among them shows in the gap."""
    largest = 0.0
    for at in range(len(values)):
        largest = values[at] if values[at] > largest else largest
    return largest


class GridScreen:
    """The limits within reach while the parameters stay between `least` and `most`."""

    def __init__(self, layout: Layout, sweep: RadialSweep, least: Floats, most: Floats) -> None:
        self.least, self.most, reduction = least, most, layout.reduction
        limits = reduction.limits
        grid = limits[every := np.flatnonzero(np.isin(limits.role, LAZY_LINKING_ROLES))]
        self._has_no_limits = not len(every)
        reached = sweep.within_reach(grid.matrix, grid.lower, grid.upper, least, most)
        self.limits: Ints = every[reached]
        matrix = limits.matrix[self.limits]
        needed = np.flatnonzero(sweep.needed_by(matrix))
        rows = sparse.csr_array(sparse.vstack([sweep.terms[needed], matrix]))
        self.sweep = Sparse.of(rows[:, np.append(layout.columns, sweep.columns[needed])])
        """The flows and voltages that are needed, then the limits. Their terms are the layout's
        columns, then the former."""
        in_flows, in_limits = np.split(np.asarray(rows @ reduction.fixed_values), [len(needed)])
        bounds = (bound[self.limits] + -in_limits for bound in (limits.lower, limits.upper))
        self.numbers = Affine.join([sweep.constant[needed] + in_flows, *bounds])
        """What `violated` needs of a sample."""

    def covers(self, parameters: Floats) -> bool:
        return self._has_no_limits or bool(
            ((parameters >= self.least) & (parameters <= self.most)).all()
        )

    def room(self, x: Floats) -> tuple[Floats, Floats]:
        """The last two arguments of `excesses`."""
        kept = len(self.numbers.constant) - 2 * len(self.limits)
        return np.append(x, np.empty(kept)), np.empty(len(self.limits))

    def violated(self, x: Floats, numbers: Floats) -> tuple[Ints, Floats] | None:
        """Limits and their excesses, at these values of the layout's columns."""
        extended, excess = self.room(x)
        if guarded(excesses, self.sweep, numbers, extended, excess) <= _VIOLATION:
            return None
        found = excess > _VIOLATION
        return self.limits[found], excess[found]


@compiled
def excesses(sweep: Sparse, numbers: Floats, x: Floats, excess: Floats) -> float:
    """Fills in each limit's, and returns the largest. `x` ends with room for flows and voltages."""
    kept = len(numbers) - 2 * len(excess)
    flows, lower, upper = x[len(x) - kept :], numbers[kept:], numbers[kept + len(excess) :]
    for row in range(kept):
        flows[row] = numbers[row] + times_row(sweep, row, x)
    largest = 0.0
    for row in range(len(excess)):
        total = times_row(sweep, kept + row, x)
        excess[row] = max(total - upper[row], lower[row] - total)
        largest = max(largest, excess[row])
    return largest
