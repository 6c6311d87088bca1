"""Any backend as a session, with each answer checked against the problem."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from vppgen.arrays import Floats
from vppgen.errors import SolverError
from vppgen.formats.problem_file import Format
from vppgen.formats.solutions import BadSolutionError, Claim, Verdict
from vppgen.program.program import Goal, Problem, Program
from vppgen.solvers.answers import Answer
from vppgen.solvers.external.backend import Backend
from vppgen.solvers.external.claims import (
    SecondOpinion,
    check_duals,
    checked_solution,
    value_tolerance,
)


@dataclass
class ExternalRoute:
    program: Program
    goal: Goal
    name: str
    backend: type[Backend]
    time_limit_s: float | None = None
    format: Format = "mps"

    @cached_property
    def second_opinion(self) -> SecondOpinion:
        return SecondOpinion(self.program, self.goal)

    def session(self, parameters: Floats) -> "ExternalSession":
        return ExternalSession(self, parameters)


class ExternalSession:
    def __init__(self, route: ExternalRoute, parameters: Floats) -> None:
        self._route, self._program = route, route.program
        self._backend = route.backend(route.program, route.time_limit_s, route.format)
        self._parameters = parameters.copy()
        self.doubts = 0

    def load(self, parameters: Floats) -> None:
        self._parameters = parameters.copy()

    def set_quantity(self, quantity_kw: float) -> None:
        self._parameters[self._program.quantity_parameter] = quantity_kw

    def solve_relaxed(self) -> Answer | None:
        return self._answer(self._program.problem(self._route.goal, self._parameters, True), 0.0)

    def solve_integer(self, gap: float, enough: float = -math.inf) -> Answer | None:
        problem = self._program.problem(self._route.goal, self._parameters)
        found = self._answer(problem, gap)
        if found is None or not problem.integer.any():
            return found
        # A MILP has no duals. The LP at its binaries has, and is free of their tolerance.
        binaries = self._program.switches.column
        fixed = self._answer(problem.with_fixed(binaries, found.x[binaries]), 0.0)
        if fixed is None:
            raise SolverError(f"{self._route.name}'s schedule needs binaries that are not whole")
        bound = found.bound
        if bound == -math.inf and (relaxed := self.solve_relaxed()) is not None:
            bound = relaxed.value
        return replace(fixed, bound=min(bound, fixed.value))

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        return answer.x

    def _answer(self, problem: Problem, gap: float) -> Answer | None:
        try:
            return self._checked(problem, self._backend.solve(problem, gap), gap)
        except BadSolutionError as error:
            raise SolverError(f"{self._route.name}'s answer {error}") from None

    def _checked(self, problem: Problem, claim: Claim, gap: float) -> Answer | None:
        is_integer = bool(problem.integer.any())
        if claim.verdict is Verdict.INFEASIBLE:
            self._route.second_opinion.check_infeasible(self._parameters, is_integer, claim.wording)
            return None
        is_stopped = claim.verdict is Verdict.STOPPED
        if is_stopped and (claim.x is None or not is_integer):
            hint = "" if self._route.time_limit_s is None else "; raise --time-limit"
            raise SolverError(f"{self._route.name} stopped with no answer ({claim.wording}){hint}")
        x, value = checked_solution(self._program, problem, claim)
        if is_integer:
            implied = -math.inf if is_stopped else value - gap * abs(value)
            is_told = claim.bound is not None and abs(claim.bound) < 1e19
            bound = claim.bound or 0.0 if is_told else implied
            tolerance = 10 * value_tolerance(problem, x)
            self._route.second_opinion.check_bound(self._parameters, bound, tolerance)
            return Answer(value, bound, math.nan, x)
        if claim.duals is None:
            raise BadSolutionError("has no duals")
        check_duals(self._program, problem, x, claim.duals)
        return Answer(value, value, max(0.0, float(claim.duals[self._program.quantity_row])), x)
