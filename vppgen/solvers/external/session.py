"""Any backend as a session, with each answer checked against the problem."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from time import perf_counter

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import SolverError
from vppgen.formats.solutions import BadSolutionError, Claim, Verdict
from vppgen.program.program import Goal, Problem, Program
from vppgen.settings import SolverSettings
from vppgen.solvers.answers import Answer
from vppgen.solvers.external.backend import Backend
from vppgen.solvers.external.claims import ClaimCheck, value_tolerance
from vppgen.solvers.external.second_opinion import SecondOpinion
from vppgen.solvers.statistics import Statistics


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

    def solve_integer(self, gap: float, cutoff: float = -math.inf) -> Answer | None:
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
