"""Constraint screening: of the grid's limits, only those within reach are checked after a solve."""

from graphlib import TopologicalSorter
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import spsolve_triangular

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.program import Affine, Role
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.jit import compiled
from vppgen.solvers.lp.blocks.tableau import Indices, Sparse
from vppgen.solvers.presolve.reduction import Reduction

_VIOLATION = TOLERANCES.presolve.violation
Sweep: TypeAlias = tuple[Indices, Sparse, Sparse]
"""Flows and voltages in order, the terms that give each, and the limits on them."""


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

    def __init__(
        self, reduction: Reduction, sweep: RadialSweep, least: Floats, most: Floats
    ) -> None:
        self.least, self.most = least, most
        program, limits = reduction.program, reduction.limits
        low, high = program.lower.span(least, most)[0], program.upper.span(least, most)[1]
        is_device = np.zeros(len(low), dtype=bool)
        is_device[sweep.terms.indices] = True
        is_device[sweep.columns] = False
        low, high = np.where(is_device, low, 0.0), np.where(is_device, high, 0.0)
        middle, radius = (low + high) / 2, (high - low) / 2

        low, high = sweep.constant.span(least, most)
        sizes = sparse.csr_array(abs(sweep.terms))
        for vector, terms, constant in (
            (middle, sweep.terms, (low + high) / 2),
            (radius, sizes, (high - low) / 2),
        ):
            earlier = sparse.csr_array(-terms[:, sweep.columns])
            vector[sweep.columns] = _substituted(earlier, constant + terms @ vector, lower=True)

        grid = np.flatnonzero(limits.role == Role.GRID)
        self._has_no_limits = not len(grid)
        matrix = limits.matrix[grid]
        centre, reach = np.asarray(matrix @ middle), np.asarray(abs(matrix) @ radius)
        is_safe = (centre + reach <= limits.upper[grid].span(least, most)[0]) & (
            centre - reach >= limits.lower[grid].span(least, most)[1]
        )
        self.limits: Ints = grid[~is_safe]
        matrix = limits.matrix[self.limits]

        links = sparse.csr_array(-(sizes[:, sweep.columns] > 0).astype(float).T)
        uses = np.bincount(matrix.indices, minlength=len(middle))[sweep.columns].astype(float)
        needed = np.flatnonzero(_substituted(links, uses, lower=False))
        columns = sweep.columns[needed].astype(np.uint32)
        self.sweep: Sweep = columns, Sparse.of(sweep.terms[needed]), Sparse.of(matrix)
        parts = [sweep.constant[needed], limits.lower[self.limits], limits.upper[self.limits]]
        self.numbers = Affine.join(parts)
        """What `violated` needs of a sample."""

    def covers(self, parameters: Floats) -> bool:
        return self._has_no_limits or bool(
            ((parameters >= self.least) & (parameters <= self.most)).all()
        )

    def violated(self, x: Floats, numbers: Floats) -> tuple[Ints, Floats] | None:
        """Limits and their excesses. Fills in those flows and voltages of `x` that it needs."""
        excess = np.empty(len(self.limits))
        if excesses(self.sweep, numbers, x, excess) <= _VIOLATION:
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
def excesses(sweep: Sweep, numbers: Floats, x: Floats, excess: Floats) -> float:
    """Fills in each limit's, and returns the largest."""
    columns, terms, limits = sweep
    for row in range(len(columns)):
        total = numbers[row]
        for at in range(terms.start[row], terms.start[row + 1]):
            total += terms.value[at] * x[terms.column[at]]
        x[columns[row]] = total
    lower, upper, largest = numbers[len(columns) :], numbers[len(columns) + len(excess) :], 0.0
    for row in range(len(excess)):
        total = 0.0
        for at in range(limits.start[row], limits.start[row + 1]):
            total += limits.value[at] * x[limits.column[at]]
        excess[row] = max(total - upper[row], lower[row] - total)
        largest = max(largest, excess[row])
    return largest
