"""Test what a solver claims against the problem itself."""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats
from vppgen.formats.batch import left_step_kw
from vppgen.formats.solutions import BadSolutionError, Claim
from vppgen.program.program import Goal, Matrix, Problem, Program
from vppgen.solvers.fast_path import FastPath

# Solvers keep rows to 1e-6 and integers to 1e-5 by default, and CBC prints eight digits.
_ROW_TOLERANCE = 5e-6
_INTEGER_TOLERANCE = 1e-5
_DUAL_TOLERANCE = 1e-6
_DIGITS = 1e-7


def checked_solution(program: Program, problem: Problem, claim: Claim) -> tuple[Floats, float]:
    """The claim's values, within their bounds and with whole integers, and their objective."""
    x = claim.x
    if x is None or claim.objective is None:
        raise BadSolutionError(f"says '{claim.wording}' but has no feasible values")
    if not np.isfinite(x).all():
        raise BadSolutionError("has values that are not finite")
    excess = problem.matrix @ x - problem.rhs
    excess = np.select([problem.sense == "L", problem.sense == "G"], [excess, -excess], abs(excess))
    allowed = _ROW_TOLERANCE + _DIGITS * (_sizes(problem) @ np.abs(x))
    _refuse_worst("breaks the row", program.row_names, excess, allowed)
    outside = np.maximum(problem.lower - x, x - problem.upper)
    _refuse_worst(
        "breaks a bound of", program.column_names, outside, _ROW_TOLERANCE + _DIGITS * abs(x)
    )
    fraction = abs(x - np.rint(x)) * problem.integer
    _refuse_worst("misses a whole value of", program.column_names, fraction, _INTEGER_TOLERANCE)

    x = np.clip(np.where(problem.integer, np.rint(x), x), problem.lower, problem.upper)
    value = float((problem.objective * x).sum())
    if not abs(value - claim.objective) <= value_tolerance(problem, x):
        raise BadSolutionError(
            f"states the objective {claim.objective:.9g}, but its values give {value:.9g}"
        )
    return x, value


def value_tolerance(problem: Problem, x: Floats) -> float:
    return float(_ROW_TOLERANCE + _DIGITS * abs(problem.objective * x).sum())


def check_duals(program: Program, problem: Problem, x: Floats, duals: Floats) -> None:
    """Feasible duals with no duality gap prove both `x` and themselves optimal."""
    if not np.isfinite(duals).all():
        raise BadSolutionError("has duals that are not finite")
    wrong_way = np.select([problem.sense == "L", problem.sense == "G"], [duals, -duals], 0.0)
    # SCIP gives a row of one column the reduced cost of that column. The gap below covers this.
    is_bound = (np.diff(problem.matrix.indptr) == 1) & (wrong_way > 0)
    is_bound[program.quantity_row] = False
    duals, wrong_way = np.where(is_bound, 0.0, duals), np.where(is_bound, 0.0, wrong_way)
    _refuse_worst("has a dual of the wrong sign at", program.row_names, wrong_way, _DUAL_TOLERANCE)

    sizes = _sizes(problem)
    reduced = problem.objective - problem.matrix.T @ duals
    reduced[abs(reduced) <= _DUAL_TOLERANCE + _DIGITS * (sizes.T @ np.abs(duals))] = 0.0
    pressed_to = np.select([reduced > 0, reduced < 0], [problem.lower, problem.upper], x)
    unbounded = abs(reduced) * np.isinf(pressed_to)
    _refuse_worst("has duals that miss the cost of", program.column_names, unbounded, 0.0)

    slack_values = [duals * (problem.matrix @ x - problem.rhs), reduced * (x - pressed_to)]
    gap = np.maximum(np.concatenate(slack_values), 0).sum()
    rounding = _DIGITS * ((abs(duals) * (sizes @ abs(x))).sum() + abs(reduced * x).sum())
    if gap > _ROW_TOLERANCE + rounding:
        raise BadSolutionError(f"is not optimal, or its duals are wrong: duality gap {gap:.3g}")


class SecondOpinion:
    """The built-in solver, for claims that carry no proof."""

    def __init__(self, program: Program, goal: Goal) -> None:
        self._program, self._path = program, FastPath(program, goal)

    def check_infeasible(self, parameters: Floats, integer: bool, wording: str) -> None:
        # A quantity at the very edge is feasible or not by tolerance.
        parameters = parameters.copy()
        quantity_kw = parameters[self._program.quantity_parameter]
        parameters[self._program.quantity_parameter] += 1e-5 * quantity_kw + 1e-6 * (
            quantity_kw > 0
        )
        if self.is_feasible(parameters, integer):
            raise BadSolutionError(f"says '{wording}', but the problem has a solution")

    def is_feasible(self, parameters: Floats, integer: bool) -> bool:
        session = self._path.session(parameters)
        found = session.solve_integer(1.0, np.inf) if integer else session.solve_relaxed()
        return found is not None

    def check_bound(self, parameters: Floats, bound: float, tolerance: float) -> None:
        """Refuse a MILP's bound if a quickly found schedule beats it."""
        found = self._path.session(parameters).solve_integer(1.0, np.inf)
        if found is not None and found.value < bound - tolerance:
            raise BadSolutionError(
                f"rules out values under {bound:.7g}, but {found.value:.7g} is one"
            )

    def check_price(self, parameters: Floats, price: float) -> None:
        """For a quantity so small that a wrong dual leaves no duality gap to speak of."""
        session, slopes = self._path.session(parameters), []
        for factor in (0.5, 2.0):
            session.set_quantity(factor * parameters[self._program.quantity_parameter])
            slopes.append(np.inf if (answer := session.solve_relaxed()) is None else answer.price)
        session.keep_as_start()
        # Interior point methods leave about four digits here.
        room = 1e-5 + 1e-3 * price
        if np.isfinite(slopes[0]) and not slopes[0] - room <= price <= slopes[1] + room:
            raise BadSolutionError(f"has the price {price:.6g}, where it is {slopes[0]:.6g}")

    def left_price(self, parameters: Floats, price: float, binaries: Floats | None) -> float:
        """A proven dual, or the slope from the left if the quantity lies at a kink."""
        session, quantity_kw = (
            self._path.session(parameters),
            parameters[self._program.quantity_parameter],
        )
        session.set_quantity(quantity_kw - left_step_kw(quantity_kw))
        own = (
            session.solve_relaxed()
            if binaries is None
            else session.solve_fixed(binaries.astype(np.int64))
        )
        session.keep_as_start()
        return own.price if own and own.price < price - _DUAL_TOLERANCE else price

    def bound(self, parameters: Floats, integer: bool, gap: float) -> tuple[float, float] | None:
        """A lower bound and a solution's value, within the gap of each other."""
        session = self._path.session(parameters)
        answer = session.solve_integer(gap) if integer else session.solve_relaxed()
        session.keep_as_start()
        return None if answer is None else (answer.bound, answer.value)


def _sizes(problem: Problem) -> Matrix:
    return sparse.csr_array(abs(problem.matrix))


def _refuse_worst(fault: str, names: list[str], excess: Floats, allowed: Floats | float) -> None:
    if (excess > allowed).any():
        worst = int(np.argmax(excess - allowed))
        raise BadSolutionError(f"{fault} {names[worst]} by {excess[worst]:.3g}")
