"""Check what another solver claims: against the problem itself, allowing for the digits that it
prints, and by the built-in solver where a claim carries no proof.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints
from vppgen.errors import SolverError
from vppgen.formats.batch import left_step_kw
from vppgen.formats.solutions import BadSolutionError, Claim, Verdict
from vppgen.program.program import Goal, Problem, Program
from vppgen.settings import SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.answers import Answer
from vppgen.solvers.certificates import UNBOUNDED, residuals, variables
from vppgen.solvers.external.backends import Backend
from vppgen.solvers.fast_path import FastPath
from vppgen.solvers.statistics import Statistics

_CLAIMS = TOLERANCES.claims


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
        allowed = _CLAIMS.primal + _CLAIMS.digits * np.append(
            abs(x), np.asarray(self._sizes @ abs(x))
        )
        self._refuse(("breaks a bound of", "breaks the row"), excess, allowed)
        fraction = np.where(problem.integer, abs(x - np.rint(x)), 0.0)
        self._refuse(("misses a whole value of", ""), fraction, _CLAIMS.integrality)

        x = np.clip(np.where(problem.integer, np.rint(x), x), problem.lower, problem.upper)
        value = float((problem.objective * x).sum())
        if not abs(value - claim.objective) <= value_tolerance(problem, x):
            raise BadSolutionError(
                f"states the objective {claim.objective:.9g}, but its values give {value:.9g}"
            )
        return x, value

    def prices(self, problem: Problem, x: Floats, duals: Floats) -> Floats:
        """The quantity rows' duals, once the duals have proven both `x` and themselves optimal."""
        if not np.isfinite(duals).all():
            raise BadSolutionError("has duals that are not finite")
        # SCIP gives a row of one column the reduced cost of that column. The gap covers this.
        is_bound = np.isinf(np.where(duals > 0, *problem.row_bounds))
        is_bound &= np.diff(problem.matrix.indptr) == 1
        is_bound[self._program.quantity_rows] = False
        duals = np.where(is_bound, 0.0, duals)

        values, reduced_costs = variables(problem.matrix, x, problem.objective, duals)
        sizes, cost_sizes = variables(self._sizes, abs(x), 0.0, -abs(duals))
        is_noise = abs(reduced_costs) <= _CLAIMS.dual + _CLAIMS.digits * cost_sizes
        reduced_costs[np.flatnonzero(is_noise[: len(x)])] = 0.0
        _, parts = residuals(values, reduced_costs, *_bounds(problem), _CLAIMS.dual)
        words = "has duals that miss the cost of", "has a dual of the wrong sign at"
        self._refuse(words, np.where(parts > UNBOUNDED**0.5, abs(reduced_costs), 0.0), 0.0)
        gap = np.maximum(parts, 0).sum()
        if gap > _CLAIMS.primal + _CLAIMS.digits * (abs(reduced_costs) * sizes).sum():
            raise BadSolutionError(f"is not optimal, or its duals are wrong: duality gap {gap:.3g}")
        return np.maximum(duals[self._program.quantity_rows], 0.0)

    def _refuse(self, words: tuple[str, str], excess: Floats, allowed: Floats | float) -> None:
        """The worst variable, with the words for a column or for a row."""
        if (excess > allowed).any():
            at, columns = int(np.argmax(excess - allowed)), self._program.column_names
            name = (columns + self._program.row_names)[at]
            raise BadSolutionError(f"{words[at >= len(columns)]} {name} by {excess[at]:.3g}")


def value_tolerance(problem: Problem, x: Floats) -> float:
    return float(_CLAIMS.primal + _CLAIMS.digits * abs(problem.objective * x).sum())


def _bounds(problem: Problem) -> tuple[Floats, Floats]:
    lower, upper = problem.row_bounds
    return np.append(problem.lower, lower), np.append(problem.upper, upper)


class SecondOpinion:
    """The built-in solver, for claims that carry no proof."""

    def __init__(self, program: Program, goal: Goal) -> None:
        self._program, self._path = program, FastPath(program, goal)

    def check_infeasible(self, parameters: Floats, integer: bool, wording: str) -> None:
        # A quantity at the very edge is feasible or not by tolerance.
        parameters = parameters.copy()
        quantity_kw = parameters[self._program.quantity_parameters]
        parameters[self._program.quantity_parameters] += _CLAIMS.edge * quantity_kw + np.where(
            quantity_kw > 0, TOLERANCES.answers.tie_kw, 0.0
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
            session.set_quantity(factor * parameters[self._program.quantity_parameters])
            slopes.append(np.inf if (answer := session.solve_relaxed()) is None else answer.price)
        session.keep_as_start()
        room = _CLAIMS.small_price + _CLAIMS.price_digits * price
        if np.isfinite(slopes[0]) and not slopes[0] - room <= price <= slopes[1] + room:
            raise BadSolutionError(f"has the price {price:.6g}, where it is {slopes[0]:.6g}")

    def left_price(self, parameters: Floats, price: float, binaries: Ints | None) -> float:
        """A proven dual, or the slope from the left if the quantity lies at a kink."""
        session = self._path.session(parameters)
        quantity_kw = parameters[self._program.quantity_parameters].item()
        session.set_quantity(quantity_kw - left_step_kw(quantity_kw))
        left = session.solve_relaxed() if binaries is None else session.solve_fixed(binaries)
        session.keep_as_start()
        return left.price if left and left.price < price - _CLAIMS.dual else price

    def bound(self, parameters: Floats, integer: bool, gap: float) -> tuple[float, float] | None:
        """A lower bound and a solution's value, within the gap of each other."""
        session = self._path.session(parameters)
        answer = session.solve_integer(gap) if integer else session.solve_relaxed()
        session.keep_as_start()
        return None if answer is None else (answer.bound, answer.value)


@dataclass
class ExternalRoute:
    program: Program
    goal: Goal
    settings: SolverSettings
    backend: type[Backend]

    @cached_property
    def second_opinion(self) -> SecondOpinion:
        return SecondOpinion(self.program, self.goal)

    def session(self, parameters: Floats) -> "ExternalSession":
        return ExternalSession(self, parameters)


class ExternalSession:
    """Any backend as a session, with each answer checked against the problem."""

    def __init__(self, route: ExternalRoute, parameters: Floats) -> None:
        self._route, self._program = route, route.program
        self._backend = route.backend(route.program, route.settings.time_limit_s)
        self._name, self._check = route.settings.solver, ClaimCheck(route.program)
        self._parameters = parameters.copy()
        self.statistics = Statistics()

    def load(self, parameters: Floats) -> None:
        self._parameters = parameters.copy()

    def set_quantity(self, quantity_kw: float | Floats) -> None:
        self._parameters[self._program.quantity_parameters] = quantity_kw

    def solve_relaxed(self) -> Answer | None:
        return self._answer(self._program.problem(self._route.goal, self._parameters, True), 0.0)

    def solve_integer(
        self, gap: float, cutoff: float = -math.inf, proves: bool = True
    ) -> Answer | None:
        problem = self._program.problem(self._route.goal, self._parameters)
        found = self._answer(problem, gap)
        if found is None or not problem.integer.any():
            return found
        # A MILP has no duals. The LP at its binaries has, and is free of their tolerance.
        binaries = self._program.switches.column
        fixed = self._answer(problem.with_fixed(binaries, found.x[binaries]), 0.0)
        if fixed is None:
            raise SolverError(f"{self._name}'s schedule needs binaries that are not whole")
        bound = found.bound
        if bound == -math.inf and (relaxed := self.solve_relaxed()) is not None:
            bound = relaxed.value
        return replace(fixed, bound=min(bound, fixed.value))

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        return answer.x

    def _answer(self, problem: Problem, gap: float) -> Answer | None:
        try:
            begun, claim = perf_counter(), self._backend.solve(problem, gap)
            self.statistics.count(self._name, self._backend.iterations, begun)
            return self._checked(problem, claim, gap)
        except BadSolutionError as error:
            raise SolverError(f"{self._name}'s answer {error}") from None

    def _checked(self, problem: Problem, claim: Claim, gap: float) -> Answer | None:
        is_integer = bool(problem.integer.any())
        if claim.verdict is Verdict.INFEASIBLE:
            self._route.second_opinion.check_infeasible(self._parameters, is_integer, claim.wording)
            return None
        is_stopped = claim.verdict is Verdict.STOPPED
        if is_stopped and (claim.x is None or not is_integer):
            hint = "" if self._backend.time_limit_s is None else "; raise --time-limit"
            raise SolverError(f"{self._name} stopped with no answer ({claim.wording}){hint}")
        x, value = self._check.solution(problem, claim)
        if is_integer:
            implied = -math.inf if is_stopped else value - gap * abs(value)
            is_told = claim.bound is not None and abs(claim.bound) < 1e19
            bound = claim.bound or 0.0 if is_told else implied
            tolerance = 10 * value_tolerance(problem, x)
            self._route.second_opinion.check_bound(self._parameters, bound, tolerance)
            return Answer(value, bound, np.full(1, math.nan), x)
        if claim.duals is None:
            raise BadSolutionError("has no duals")
        return Answer(value, value, self._check.prices(problem, x, claim.duals), x)
