"""Our own copy of the LP that is in HiGHS, to check its answers against.

After bound patches, a warm HiGHS has been known to call a wrong answer optimal.
"""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Matrix
from vppgen.solvers.lp.relaxation import is_infeasibility_proven, is_optimum_proven

_ZERO_REDUCED_COST = 1e-7


class Mirror:
    def __init__(self) -> None:
        self.cost = np.zeros(0)
        self.column_bounds, self.row_bounds = np.zeros((2, 0)), np.zeros((2, 0))
        self._entries = [np.zeros(0), np.zeros(0, dtype=np.int64), np.zeros(1, dtype=np.int64)]
        self._matrices: tuple[Matrix, Matrix] | None = None

    def add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> None:
        self.column_bounds = np.hstack([self.column_bounds, [lower, upper]])
        self.cost, self._matrices = np.append(self.cost, cost), None

    def add_rows(
        self, lower: Floats, upper: Floats, lengths: Ints, columns: Ints, coefficients: Floats
    ) -> None:
        self.row_bounds, self._matrices = np.hstack([self.row_bounds, [lower, upper]]), None
        more = coefficients, columns, self._entries[2][-1] + np.cumsum(lengths)
        self._entries = [np.append(*pair) for pair in zip(self._entries, more, strict=True)]

    def proves_optimum(self, values: Floats, duals: Floats) -> bool:
        activity = self._both()[0] @ values
        violation = max(
            np.maximum(lower - vector, vector - upper).max(initial=0)
            for vector, (lower, upper) in (
                (values, self.column_bounds),
                (activity, self.row_bounds),
            )
        )
        return is_optimum_proven(
            violation, (self.cost * values).sum(), self._bound(self.cost, duals)
        )

    def proves_infeasibility(self, ray: Floats | None) -> bool:
        return ray is not None and is_infeasibility_proven(self._bound(0.0, ray), ray)

    def _bound(self, cost: Floats | float, duals: Floats) -> float:
        reduced_cost, total = cost - np.asarray(self._both()[1] @ duals), 0.0
        for slope, (lower, upper) in ((reduced_cost, self.column_bounds), (duals, self.row_bounds)):
            limit = np.where(slope > 0, lower, upper)
            limit[np.isinf(limit) & (np.abs(slope) <= _ZERO_REDUCED_COST)] = 0.0
            total += (slope * limit).sum()
        return total

    def _both(self) -> tuple[Matrix, Matrix]:
        """The matrix and its transpose."""
        if self._matrices is None:
            data, columns, starts = self._entries
            matrix: Matrix = sparse.csr_array(
                (data, columns, starts), shape=(len(starts) - 1, len(self.cost))
            )
            self._matrices = matrix, sparse.csr_array(matrix.T)
        return self._matrices
