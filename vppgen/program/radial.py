"""A radial grid's flows and voltages follow from the devices by forward substitution,

    f = F f + G x + g,   with F strictly triangular.

The same sweep on intervals shows which limits no schedule can reach (constraint screening).
"""

from graphlib import TopologicalSorter

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching
from scipy.sparse.linalg import spsolve_triangular

from vppgen.arrays import Flags, Floats, Matrix
from vppgen.program.program import Affine, Program, Role


class RadialSweep:
    """The grid's equations, each solved for one flow or voltage from those before it."""

    def __init__(self, program: Program) -> None:
        self._program = program
        rows = np.flatnonzero((program.row_roles == Role.GRID) & (program.sense == "E"))
        dependent = np.flatnonzero(program.column_roles == Role.GRID)
        equations = program.matrix[rows]
        square = equations[:, dependent]
        equation_of = maximum_bipartite_matching(_narrow(square), perm_type="row").astype(np.int64)
        square = square[equation_of]
        needs = np.split(square.indices, square.indptr[1:-1])
        graph = {at: set(others.tolist()) - {at} for at, others in enumerate(needs)}
        order = np.fromiter(TopologicalSorter(graph).static_order(), dtype=np.int64)

        self.columns = dependent[order]
        scale = sparse.diags_array(1 / square.diagonal()[order])
        terms = sparse.csr_array(-(scale @ equations[equation_of[order]])).tocoo()
        terms.data[terms.col == self.columns[terms.row]] = 0.0
        self.terms: Matrix = sparse.csr_array(terms)
        self.terms.eliminate_zeros()
        self.constant = program.rhs[rows[equation_of[order]]].times(scale)

    def within_reach(
        self, matrix: Matrix, lower: Affine, upper: Affine, least: Floats, most: Floats
    ) -> Flags:
        """Which of these limits a schedule may pass, while the parameters
        stay between `least` and `most`."""
        program = self._program
        low, high = program.lower.span(least, most)[0], program.upper.span(least, most)[1]
        is_device = np.zeros(len(low), dtype=bool)
        is_device[self.terms.indices] = is_device[matrix.indices] = True
        is_device[self.columns] = False
        is_unbounded = is_device & np.isinf(high - low)
        low, high = (np.where(is_device & ~is_unbounded, end, 0.0) for end in (low, high))
        middle, radius = (low + high) / 2, (high - low) / 2

        low, high = self.constant.span(least, most)
        for vector, terms, constant in (
            (middle, self.terms, (low + high) / 2),
            (radius, sparse.csr_array(abs(self.terms)), (high - low) / 2),
        ):
            earlier = sparse.csr_array(-terms[:, self.columns])
            vector[self.columns] = _substituted(earlier, constant + terms @ vector, lower=True)
        centre, reach = np.asarray(matrix @ middle), np.asarray(abs(matrix) @ radius)
        is_safe: Flags = (centre + reach <= upper.span(least, most)[0]) & (
            centre - reach >= lower.span(least, most)[1]
        )
        return np.asarray(~is_safe | (abs(matrix) @ (1.0 * is_unbounded) > 0))

    def needed_by(self, matrix: Matrix) -> Flags:
        """Which of `columns` these limits depend on."""
        links = sparse.csr_array(-(abs(self.terms[:, self.columns]) > 0).astype(float).T)
        uses = np.bincount(matrix.indices, minlength=matrix.shape[1])[self.columns].astype(float)
        return _substituted(links, uses, lower=False) > 0


def reaches_shared_limits(program: Program, parameters: Floats) -> bool:
    """Whether a schedule may, in a sample whose parameters lie between these."""
    is_of_grid = (program.row_roles == Role.GRID) & (program.sense != "E")
    rows = np.flatnonzero(is_of_grid | (program.row_roles == Role.SHARED))
    is_bounded = np.isfinite(program.lower.constant) | np.isfinite(program.upper.constant)
    columns = np.flatnonzero((program.column_roles == Role.GRID) & is_bounded)
    picked = sparse.eye_array(len(is_bounded), format="csr")[columns]
    matrix = sparse.csr_array(sparse.vstack([program.matrix[rows], picked]))
    lower, upper = (
        Affine.join([program.rhs[rows].where(program.sense[rows] != other, none), bound[columns]])
        for bound, other, none in ((program.lower, "L", -np.inf), (program.upper, "G", np.inf))
    )
    span = parameters.min(axis=0), parameters.max(axis=0)
    return bool(RadialSweep(program).within_reach(matrix, lower, upper, *span).any())


def _substituted(strict_triangle: Matrix, rhs: Floats, lower: bool) -> Floats:
    return np.asarray(spsolve_triangular(_narrow(strict_triangle), rhs, lower, unit_diagonal=True))


def _narrow(matrix: Matrix) -> Matrix:
    """Before 1.17.1, SciPy's compiled routines do not all take 64-bit indices."""
    indices, starts = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return sparse.csr_array((matrix.data, indices, starts), shape=matrix.shape)
