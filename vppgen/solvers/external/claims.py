"""Test what a solver claims against the problem itself, allowing for the digits that it prints."""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats
from vppgen.formats.solutions import BadSolutionError, Claim
from vppgen.program.program import Problem, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.certificates import Certifier, Flaw, dual_flaw, primal_flaw

_OWN = TOLERANCES.claims
_WORDS = {
    "primal": ("breaks a bound of", "breaks the row"),
    "dual": ("has duals that miss the cost of", "has a dual of the wrong sign at"),
}


class ClaimCheck:
    """For one program. Each method raises `BadSolutionError` with what is wrong."""

    def __init__(self, program: Program) -> None:
        self._program, self._certifier = program, Certifier(program.matrix)
        self._sizes = Certifier(sparse.csr_array(abs(program.matrix)))

    def solution(self, problem: Problem, claim: Claim) -> tuple[Floats, float]:
        """The claim's values, within their bounds and with whole integers, and their objective."""
        x = claim.x
        if x is None or claim.objective is None:
            raise BadSolutionError(f"says '{claim.wording}' but has no feasible values")
        if not np.isfinite(x).all():
            raise BadSolutionError("has values that are not finite")
        allowed = _OWN.primal + _OWN.digits * self._sizes.values(abs(x))
        self._refuse(primal_flaw(self._certifier.values(x), _bounds(problem), allowed))
        if (fraction := abs(x - np.rint(x)) * problem.integer).max() > _OWN.integrality:
            name = self._program.column_names[fraction.argmax()]
            raise BadSolutionError(f"misses a whole value of {name} by {fraction.max():.3g}")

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

        reduced_costs = self._certifier.reduced_costs(problem.objective, duals)
        noise = _OWN.dual + _OWN.digits * self._sizes.reduced_costs(0.0, -abs(duals))[: len(x)]
        reduced_costs[np.flatnonzero(abs(reduced_costs[: len(x)]) <= noise)] = 0.0
        gap = _OWN.primal + _OWN.digits * (abs(reduced_costs) * self._sizes.values(abs(x))).sum()
        self._refuse(
            dual_flaw(self._certifier.values(x), reduced_costs, _bounds(problem), _OWN.dual, gap)
        )
        return np.maximum(duals[self._program.quantity_rows], 0.0)

    def _refuse(self, flaw: Flaw | None) -> None:
        if flaw is None:
            return
        if flaw.kind == "gap":
            raise BadSolutionError(
                f"is not optimal, or its duals are wrong: duality gap {flaw.size:.3g}"
            )
        columns, rows = self._program.column_names, self._program.row_names
        words = _WORDS[flaw.kind][flaw.variable >= len(columns)]
        raise BadSolutionError(f"{words} {(columns + rows)[flaw.variable]} by {flaw.size:.3g}")


def value_tolerance(problem: Problem, x: Floats) -> float:
    return float(_OWN.primal + _OWN.digits * abs(problem.objective * x).sum())


def _bounds(problem: Problem) -> Floats:
    return np.hstack([[problem.lower, problem.upper], problem.row_bounds])
