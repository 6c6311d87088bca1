"""Bunching: a basis that is optimal for one sample is optimal for all in which it is feasible.

Its objective is a dual cut, and its solution shows the cut to be exact. Where a few bases serve
most samples, as for a small plant and its past days, those need no solve.
"""

import numpy as np
from highspy import HighsBasisStatus
from scipy import sparse

from vppgen.arrays import Floats
from vppgen.program.program import Affine, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.highs import Highs
from vppgen.solvers.presolve.reduction import Binaries

# Beyond these, trying the bases takes longer than solving.
_MOST_VARIABLES, _MOST_BASES, _MOST_IN_VAIN = 1000, 64, 8


class Bunches:
    """For the capacity problem, whose costs no sample changes."""

    def __init__(self, program: Program, examples: Floats) -> None:
        """Takes its bases from these samples' parameters."""
        self._program, self._binaries = program, Binaries.of(program)
        # The variables are the columns, then the rows' activities.
        self._lower, self._upper = (
            Affine.join([bound, program.rhs.where(program.sense != sense, side * np.inf)])
            for bound, sense, side in ((program.lower, "L", -1), (program.upper, "G", 1))
        )
        self._solutions: list[Affine] = []
        is_open, in_vain = np.full(len(examples), sum(program.matrix.shape) <= _MOST_VARIABLES), 0
        while is_open.any() and len(self._solutions) < _MOST_BASES and in_vain < _MOST_IN_VAIN:
            is_open[first := is_open.argmax()] = False
            solution, is_served = self._solution(examples[first]), np.zeros(0, dtype=bool)
            if solution is not None:
                is_served = ~np.isnan(self._values(solution, examples[is_open]))
            if solution is not None and is_served.any():
                is_open[is_open] = ~is_served
                self._solutions.append(solution)
            else:
                in_vain += 1

    def values(self, parameters: Floats) -> Floats:
        """Each sample's optimum with an integer solution, or NaN where no basis gives one."""
        found = np.full(len(parameters), np.nan)
        for solution in self._solutions:
            if (is_open := np.isnan(found)).any():
                found[is_open] = self._values(solution, parameters[is_open])
        return found

    def _solution(self, parameters: Floats) -> Affine | None:
        """All variables in terms of the parameters, at the basis of this sample."""
        problem, highs = self._program.problem("capacity", parameters, relax=True), Highs(warm=True)
        highs.add_columns(problem.lower, problem.upper, problem.objective)
        highs.add_rows(*problem.row_bounds, problem.matrix)
        if not highs.run() or (basis := highs.basis()) is None:
            return None
        status = np.array(basis.columns + basis.rows)
        is_basic = status == int(HighsBasisStatus.kBasic)
        # Where the bounds meet in this sample, the reduced cost tells which holds in others.
        duals = highs.row_duals()
        reduced = np.append(problem.objective - problem.matrix.T @ duals, duals)
        is_tied = abs(reduced) <= TOLERANCES.certificates.dual
        is_upper = np.where(is_tied, status == int(HighsBasisStatus.kUpper), reduced < 0)
        lower, upper = (
            np.column_stack([bound.constant, bound.slope.toarray()])
            for bound in (self._lower, self._upper)
        )
        terms = np.where(is_basic[:, None], 0.0, np.where(is_upper[:, None], upper, lower))
        terms[np.isinf(terms)] = 0.0
        equations = np.hstack([problem.matrix.toarray(), -np.eye(len(duals))])
        # The last digits depend on the number of threads.
        terms[is_basic] = np.linalg.solve(equations[:, is_basic], -equations @ terms).round(12)
        return Affine(terms[:, 0], sparse.csr_array(terms[:, 1:]))

    def _values(self, solution: Affine, parameters: Floats) -> Floats:
        x, lower, upper = (
            vector.constant[:, None] + vector.slope @ parameters.T
            for vector in (solution, self._lower, self._upper)
        )
        binaries, cost = self._binaries, self._program.objectives["capacity"].constant
        excess = binaries.slope[:, :, None] * x[binaries.column] - binaries.limit[:, :, None]
        holds = np.maximum(lower - x, x - upper).max(axis=0) <= TOLERANCES.presolve.violation
        holds &= excess.min(axis=0).max(axis=0, initial=0) <= TOLERANCES.integers.diving_kw
        priced = np.flatnonzero(cost)
        return np.where(holds, (cost[priced, None] * x[priced]).sum(axis=0), np.nan)
