"""Test what a solver claims against the problem itself, allowing for the digits that it prints."""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats
from vppgen.formats.solutions import BadSolutionError, Claim
from vppgen.program.program import Problem, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.certificates import UNBOUNDED, residuals, variables

_OWN = TOLERANCES.claims


class ClaimCheck:
    """For one program. Each method raises `BadSolutionError` with what is wrong."""

    def __init__(self, program: Program) -> None:
        self._program, self._sizes = program, sparse.csr_array(abs(program.matrix))

    def solution(self, problem: Problem, claim: Claim) -> tuple[Floats, float]:
        """The claim's values, within their bounds and with whole integers, and their objective."""
        x = claim.x
        if x is None or claim.objective is None:
            raise BadSolutionError(f"says '{claim.wording}' but has no feasible values")
        if not np.isfinite(x).all():
            raise BadSolutionError("has values that are not finite")
        values = np.append(x, np.asarray(problem.matrix @ x))
        excess, _ = residuals(values, 0.0, *_bounds(problem), 0.0)
        allowed = _OWN.primal + _OWN.digits * np.append(abs(x), np.asarray(self._sizes @ abs(x)))
        self._refuse(("breaks a bound of", "breaks the row"), excess, allowed)
        fraction = abs(x - np.rint(x)) * problem.integer
        self._refuse(("misses a whole value of", ""), fraction, _OWN.integrality)

        x = np.clip(np.where(problem.integer, np.rint(x), x), problem.lower, problem.upper)
        value = float((problem.objective * x).sum())
        if not abs(value - claim.objective) <= value_tolerance(problem, x):
            raise BadSolutionError(
                f"states the objective {claim.objective:.9g}, but its values give {value:.9g}"
            )
        return x, value

    def prices(self, problem: Problem, x: Floats, duals: Floats) -> Floats:
        """Once the duals have proven both `x` and themselves optimal."""
        if not np.isfinite(duals).all():
            raise BadSolutionError("has duals that are not finite")
        # SCIP gives a row of one column the reduced cost of that column. The gap covers this.
        is_bound = np.isinf(np.where(duals > 0, *problem.row_bounds))
        is_bound &= np.diff(problem.matrix.indptr) == 1
        is_bound[self._program.quantity_rows] = False
        duals = np.where(is_bound, 0.0, duals)

        values, reduced_costs = variables(problem.matrix, x, problem.objective, duals)
        sizes, cost_sizes = variables(self._sizes, abs(x), 0.0, -abs(duals))
        is_noise = abs(reduced_costs) <= _OWN.dual + _OWN.digits * cost_sizes
        reduced_costs[np.flatnonzero(is_noise[: len(x)])] = 0.0
        _, parts = residuals(values, reduced_costs, *_bounds(problem), _OWN.dual)
        words = "has duals that miss the cost of", "has a dual of the wrong sign at"
        self._refuse(words, abs(reduced_costs) * (parts > UNBOUNDED**0.5), 0.0)
        gap = np.maximum(parts, 0).sum()
        if gap > _OWN.primal + _OWN.digits * (abs(reduced_costs) * sizes).sum():
            raise BadSolutionError(f"is not optimal, or its duals are wrong: duality gap {gap:.3g}")
        return np.maximum(duals[self._program.quantity_rows], 0.0)

    def _refuse(self, words: tuple[str, str], excess: Floats, allowed: Floats | float) -> None:
        """The worst variable, with the words for a column or for a row."""
        if (excess > allowed).any():
            at, columns = int(np.argmax(excess - allowed)), self._program.column_names
            name = (columns + self._program.row_names)[at]
            raise BadSolutionError(f"{words[at >= len(columns)]} {name} by {excess[at]:.3g}")


def value_tolerance(problem: Problem, x: Floats) -> float:
    return float(_OWN.primal + _OWN.digits * abs(problem.objective * x).sum())


def _bounds(problem: Problem) -> tuple[Floats, Floats]:
    lower, upper = problem.row_bounds
    return np.append(problem.lower, lower), np.append(problem.upper, upper)
