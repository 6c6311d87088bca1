"""What an answer must pass: its certificate, and the grid's limits.

`measure` is `certificates.py` in one compiled pass, as NumPy would take as long as the solve.

On a radial grid the flows and voltages follow from the devices by forward substitution,
f = F f + G x + g with F strictly triangular. The same sweep on intervals shows which limits no
schedule can reach (constraint screening), and only the others are checked after a solve.
"""

from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import spsolve_triangular

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.program import Affine
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates
from vppgen.solvers.blocks.jit import compiled, guarded, inline, reordered, unordered
from vppgen.solvers.blocks.layout import Layout
from vppgen.solvers.blocks.tableau import Sparse, dot, times_row
from vppgen.solvers.presolve.reduction import LAZY_LINKING_ROLES, Reduction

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


class RadialSweep:
    """The grid's equations, each solved for one flow or voltage from those before it."""

    def __init__(self, reduction: Reduction) -> None:
        square = reduction.equations[:, reduction.dependent]
        equation_of = maximum_bipartite_matching(_narrow(square), perm_type="row").astype(np.int64)
        square = square[equation_of]
        needs = np.split(square.indices, square.indptr[1:-1])
        graph = {at: set(others.tolist()) - {at} for at, others in enumerate(needs)}
        order = np.fromiter(TopologicalSorter(graph).static_order(), dtype=np.int64)

        self.columns = reduction.dependent[order]
        scale = sparse.diags_array(1 / square.diagonal()[order])
        terms = sparse.csr_array(-(scale @ reduction.equations[equation_of[order]])).tocoo()
        terms.data[terms.col == self.columns[terms.row]] = 0.0
        self.terms: Matrix = sparse.csr_array(terms)
        self.terms.eliminate_zeros()
        self.constant = reduction.equation_rhs[equation_of[order]].times(scale)


class GridScreen:
    """The limits within reach while the parameters stay between `least` and `most`."""

    def __init__(self, layout: Layout, sweep: RadialSweep, least: Floats, most: Floats) -> None:
        self.least, self.most, reduction = least, most, layout.reduction
        program, limits = reduction.program, reduction.limits
        low, high = program.lower.span(least, most)[0], program.upper.span(least, most)[1]
        is_device = np.zeros(len(low), dtype=bool)
        grid = np.flatnonzero(np.isin(limits.role, LAZY_LINKING_ROLES))
        matrix = limits.matrix[grid]
        is_device[sweep.terms.indices] = is_device[matrix.indices] = True
        is_device[sweep.columns] = False
        is_unbounded = is_device & np.isinf(high - low)
        low, high = (np.where(is_device & ~is_unbounded, end, 0.0) for end in (low, high))
        middle, radius = (low + high) / 2, (high - low) / 2

        low, high = sweep.constant.span(least, most)
        sizes = sparse.csr_array(abs(sweep.terms))
        for vector, terms, constant in (
            (middle, sweep.terms, (low + high) / 2),
            (radius, sizes, (high - low) / 2),
        ):
            earlier = sparse.csr_array(-terms[:, sweep.columns])
            vector[sweep.columns] = _substituted(earlier, constant + terms @ vector, lower=True)

        self._has_no_limits = not len(grid)
        centre, reach = np.asarray(matrix @ middle), np.asarray(abs(matrix) @ radius)
        is_safe = (centre + reach <= limits.upper[grid].span(least, most)[0]) & (
            centre - reach >= limits.lower[grid].span(least, most)[1]
        )
        self.limits: Ints = grid[~is_safe | (abs(matrix) @ (1.0 * is_unbounded) > 0)]
        matrix = limits.matrix[self.limits]

        links = sparse.csr_array(-(sizes[:, sweep.columns] > 0).astype(float).T)
        uses = np.bincount(matrix.indices, minlength=len(middle))[sweep.columns].astype(float)
        needed = np.flatnonzero(_substituted(links, uses, lower=False))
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


def _substituted(strict_triangle: Matrix, rhs: Floats, lower: bool) -> Floats:
    return np.asarray(spsolve_triangular(_narrow(strict_triangle), rhs, lower, unit_diagonal=True))


def _narrow(matrix: Matrix) -> Matrix:
    """Before 1.17.1, SciPy's compiled routines do not all take 64-bit indices."""
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)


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
