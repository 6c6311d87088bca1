"""The fast path: bound by the relaxation, repair to a real schedule, branch only if needed."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import SolverError
from vppgen.model.program import Goal, Program
from vppgen.solvers.answers import ABSOLUTE_GAP, Answer, proven_gap
from vppgen.solvers.highs import StoppedError
from vppgen.solvers.lazy import LazyProblem, Start
from vppgen.solvers.reduction import Reduction
from vppgen.solvers.repair import repair


class FastPath:
    """What all sessions on one problem share. It can be sent to workers."""

    def __init__(self, program: Program, goal: Goal, time_limit_s: float | None = None) -> None:
        self.program, self.goal, self.time_limit_s = program, goal, time_limit_s
        self.relaxed = Reduction(program, goal, integer=False)
        self.start = Start(self.relaxed.first_limits())

    @cached_property
    def integer(self) -> Reduction:
        return Reduction(self.program, self.goal, integer=True)

    def session(self, parameters: Floats) -> "FastSession":
        return FastSession(self, parameters)


class FastSession:
    """Solves one sample after another, each from where the last one ended."""

    def __init__(self, path: FastPath, parameters: Floats) -> None:
        self._path = path
        self._parameters = parameters.copy()
        self._problem = LazyProblem(path.relaxed, path.start, parameters, path.time_limit_s)

    def keep_as_start(self) -> None:
        """Let later sessions begin with the limits and the basis found so far."""
        self._path.start = self._problem.start()

    def load(self, parameters: Floats) -> None:
        self._parameters = parameters.copy()
        self._problem.patch(parameters)

    def set_quantity(self, quantity_kw: float) -> None:
        self._parameters[self._path.program.quantity_parameter] = quantity_kw
        self._problem.set_quantity(quantity_kw)

    def solve_relaxed(self) -> Answer | None:
        """The relaxation's optimum, or None if it is infeasible."""
        x = self._problem.solve()
        return None if x is None else self._answer(x, self._problem.objective(x))

    def solve_integer(self, gap: float, enough: float = -math.inf) -> Answer | None:
        """A real schedule proven within `gap`, or one with a value below `enough`.

        None means that there is no schedule.
        """
        relaxed = self.solve_relaxed()
        if relaxed is None:
            return None
        best = None
        for hasty in (True, False):
            x = repair(self._problem, relaxed.x, hasty)
            if x is not None:
                # A solution that needed no repair is the relaxation's, and so are its duals.
                found = relaxed if x is relaxed.x else self._answer(x, relaxed.bound)
                best = _better(best, found)
            self._problem.release()
            if best is not None and (best.gap <= gap or best.value < enough):
                return best
        return self._branch(gap, relaxed.bound, best)

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        """An answer for the current sample, with a value for every column of the program."""
        reduction, x = self._path.relaxed, answer.x.copy()
        binaries = reduction.binaries
        x[binaries.binary] = binaries.nearest(x) if integer else binaries.relaxed(x)
        reduction.settle_accounts(x, self._parameters)
        return x

    def _answer(self, x: Floats, bound: float) -> Answer:
        value = self._problem.objective(x)
        price = self._problem.price() if self._path.goal == "cost" else math.nan
        return Answer(value, min(value, bound), price, x)

    def _branch(self, gap: float, bound: float, best: Answer | None) -> Answer | None:
        reduction, binaries = self._path.integer, self._path.relaxed.binaries
        seen = self._path.relaxed.limits.source[self._problem.limits]
        start = Start(reduction.first_limits(seen))
        # Presolve and the solver's tolerances can each spoil an answer, so there is a second try.
        for options in _BRANCHING_TRIES:
            mixed = LazyProblem(reduction, start, self._parameters, self._path.time_limit_s)
            mixed.highs.set_options(mip_rel_gap=gap, mip_abs_gap=ABSOLUTE_GAP / 10, **options)
            try:
                x = mixed.solve(None if best is None else self.whole_solution(best, integer=True))
            except StoppedError:
                if best is None:
                    raise
                return best
            if x is None:
                continue
            proven = max(bound, mixed.highs.integer_bound())
            chosen = np.rint(x[binaries.binary]).astype(np.int64)
            self._problem.restrict(*binaries.bounds(np.arange(len(chosen)), chosen))
            if (exact := self._problem.solve()) is not None:
                best = _better(best, self._answer(exact, bound))
            self._problem.release()
            if best is not None and (
                mixed.highs.stopped or proven_gap(best.value, min(proven, best.value)) <= gap
            ):
                break
        if x is None and best is None:
            return None
        if x is None or best is None:
            raise SolverError("HiGHS's branch and bound and its simplex disagree on feasibility")
        return replace(best, bound=min(proven, best.value))


_BRANCHING_TRIES: tuple[dict[str, float | str], ...] = (
    {"mip_feasibility_tolerance": 1e-7},
    {"mip_feasibility_tolerance": 1e-9, "presolve": "off"},
)


def _better(best: Answer | None, found: Answer) -> Answer:
    return found if best is None or found.value < best.value else best
