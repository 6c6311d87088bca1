"""The fast path: bound by the relaxation, repair to a real schedule, branch only if needed."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, get_args

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.errors import SolverError
from vppgen.program.program import Goal, Program, Role
from vppgen.solvers.answers import ABSOLUTE_GAP, Answer, proven_gap
from vppgen.solvers.lp.highs import StoppedError
from vppgen.solvers.lp.lazy import LazyEngine, Start
from vppgen.solvers.lp.relaxation import Engine
from vppgen.solvers.mip.diving import Manner, repair
from vppgen.solvers.presolve.reduction import Reduction

BLOCK_MODULE = "vppgen.solvers.lp.blocks.problem"
_LEAST_WORK_FOR_BLOCKS = 2_000_000
_MOST_BINARIES_TO_BRANCH = 1000
_NODES_FOR_ANY_SCHEDULE = 10_000


def default_node_limit(program: Program) -> int:
    """A few seconds' worth. On a large plant the first node alone can take a minute."""
    binaries = len(program.switches.column)
    return 0 if binaries > _MOST_BINARIES_TO_BRANCH else 10**8 // max(binaries, 100) ** 2


class Cut(NamedTuple):
    """In every sample the objective is at least `constant + slope @ parameters`. For a
    feasibility cut, a sample has no solution where that is above 0."""

    is_feasibility: bool
    constant: float
    slope: Floats


class FastPath:
    """What all sessions on one problem share. It can be sent to workers."""

    def __init__(
        self,
        program: Program,
        goal: Goal,
        time_limit_s: float | None = None,
        node_limit: int | None = None,
        allows_blocks: bool = True,
    ) -> None:
        self.program, self.goal = program, goal
        self.time_limit_s, self.node_limit = time_limit_s, node_limit
        self.allows_blocks = allows_blocks
        self.warnings: list[str] = []
        relaxed = Reduction(program, goal, integer=False, keep_levels=False)
        self._highs = LazyEngine(relaxed, Start(relaxed.first_limits()), time_limit_s)
        self.engine: Engine = self._highs

    def suits_blocks(self, solves: int) -> bool:
        """Whether the work repays loading the block simplex, which takes about a second."""
        work = solves * (self.program.matrix.shape[1] + 1000)
        return self.allows_blocks and work >= _LEAST_WORK_FOR_BLOCKS

    def use_blocks(self, extremes: Floats) -> None:
        """Change to the block simplex, unless the blocks are too large for dense tableaus."""
        from vppgen.solvers.lp.blocks.layout import Layout
        from vppgen.solvers.lp.blocks.problem import BlockEngine

        layout = Layout(self.program, self.goal)
        if layout.fits_tableaus:
            self.engine = BlockEngine(layout, self._highs, extremes)
        else:
            self.warnings.append(
                "HiGHS solved alone, which is slower: the period is too long, or a meter has too "
                "many devices, for the block simplex"
            )

    @cached_property
    def integer(self) -> Reduction:
        # Branch and bound finds better cuts in the sparse level equations.
        return Reduction(self.program, self.goal, integer=True, keep_levels=True)

    def session(self, parameters: Floats) -> "FastSession":
        return FastSession(self, parameters)


class FastSession:
    """Solves one sample after another, each from where the last one ended."""

    def __init__(self, path: FastPath, parameters: Floats) -> None:
        self._path = path
        self._parameters = parameters.copy()
        self._problem = path.engine.problem(parameters)

    @property
    def doubts(self) -> int:
        return self._problem.doubts

    def keep_as_start(self) -> None:
        self._problem.keep_as_start()

    def load(self, parameters: Floats) -> None:
        self._parameters = parameters.copy()
        self._problem.patch(parameters)

    def set_quantity(self, quantity_kw: float) -> None:
        self._parameters[self._path.program.quantity_parameter] = quantity_kw
        self._problem.set_quantity(quantity_kw)

    def solve_relaxed(self) -> Answer | None:
        """The relaxation's optimum, or None if it is infeasible."""
        x = self._problem.solve()
        return None if x is None else self._answer(x, math.inf)

    def solve_integer(self, gap: float, enough: float = -math.inf) -> Answer | None:
        """A real schedule proven within `gap`, or one with a value below `enough`.

        None means that there is no schedule.
        """
        relaxed = self.solve_relaxed()
        if relaxed is None:
            return None
        best = self.dive(relaxed, gap, enough)
        if best and (best.gap <= gap or best.value < enough or self._path.node_limit == 0):
            return best
        return self._branch(gap, relaxed.bound, best)

    def dive(self, relaxed: Answer, gap: float, enough: float = -math.inf) -> Answer | None:
        """The best real schedule that is found without branching."""
        best = None
        for manner in get_args(Manner):
            if (found := self._repaired(relaxed, manner)) is not None:
                best = _better(best, found)
                if best.gap <= gap or best.value < enough:
                    break
        return best

    def solve_fixed(self, values: Ints, bound: float = math.inf) -> Answer | None:
        """The best schedule whose binaries have these values."""
        binaries = self._problem.reduction.binaries
        self._problem.restrict(*binaries.bounds(np.arange(len(values)), values))
        x = self._problem.solve()
        found = None if x is None else self._answer(x, bound)
        self._problem.release()
        return found

    def has_schedule(self) -> bool | None:
        """Whether there is any real schedule; None if the node limit leaves that open."""
        if (relaxed := self.solve_relaxed()) is None:
            return False
        if self.dive(relaxed, math.inf):
            return True
        try:
            return (
                None
                if self._path.node_limit == 0
                else self._branch(1.0, relaxed.bound, None) is not None
            )
        except StoppedError:
            return None

    def relaxed_duals(self) -> tuple[Ints, Floats]:
        """After `solve_relaxed`: rows, or columns numbered on from them, and their duals."""
        duals = self._problem.duals()
        assert duals is not None
        return duals.reduction.limits.source[duals.limits], duals.values

    def cut(self, relaxed: Answer | None) -> Cut | None:
        """From the duals of `solve_relaxed`, which has just given this answer."""
        if (duals := self._problem.duals()) is None:
            return None
        cost = self._path.program.objectives[self._path.goal].at(self._parameters)
        bound = duals.reduction.dual_bound(duals.limits, duals.values, cost * bool(relaxed))
        return Cut(relaxed is None, *bound)

    def cut_with_binaries_of(self, schedule: Answer) -> Cut | None:
        """Why those binaries fail in this sample, as a feasibility cut through it. Other
        binaries may work beyond it, so it proves nothing."""
        binaries = self._problem.reduction.binaries
        values = binaries.nearest(schedule.x)
        self._problem.restrict(*binaries.bounds(np.arange(len(values)), values))
        cut = None if self._problem.solve() is not None else self.cut(None)
        self._problem.release()
        return cut and cut._replace(constant=-float((cut.slope * self._parameters).sum()))

    def repaired(self) -> Answer | None:
        """A real schedule, if one is found quickly."""
        relaxed = self.solve_relaxed()
        return relaxed and self._repaired(relaxed, "hasty")

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        """An answer for the current sample, with a value for every column of the program."""
        reduction, program, x = self._problem.reduction, self._path.program, answer.x.copy()
        reduction.complete(x, reduction.law_rhs.at(self._parameters))
        is_account = program.column_roles == Role.ACCOUNTING
        x[is_account] = np.maximum(x, program.lower.at(self._parameters))[is_account]
        binaries = reduction.binaries
        x[binaries.binary] = binaries.nearest(x) if integer else binaries.relaxed(x)
        reduction.settle_accounts(x, self._parameters)
        return x

    def _repaired(self, relaxed: Answer, manner: Manner) -> Answer | None:
        x = repair(self._problem, relaxed.x, manner)
        # A solution that needed no repair is the relaxation's, and so are its duals.
        found = None if x is None else relaxed if x is relaxed.x else self._answer(x, relaxed.bound)
        self._problem.release()
        return found

    def _answer(self, x: Floats, bound: float) -> Answer:
        value = self._problem.objective()
        price = self._problem.price() if self._path.goal == "cost" else math.nan
        return Answer(value, min(value, bound), price, x)

    def _branch(self, gap: float, bound: float, best: Answer | None) -> Answer | None:
        reduction, binaries = self._path.integer, self._problem.reduction.binaries
        start = Start(reduction.first_limits(self._problem.grid_sources()))
        # Presolve and the solver's tolerances can each spoil an answer, so there is a second try.
        for options in _BRANCHING_TRIES:
            mixed = LazyEngine(reduction, start, self._path.time_limit_s).problem(self._parameters)
            mixed.highs.set_options(mip_rel_gap=gap, mip_abs_gap=ABSOLUTE_GAP / 10, **options)
            if (nodes := self._path.node_limit) is not None:
                mixed.highs.limit_nodes(nodes, _NODES_FOR_ANY_SCHEDULE)
            try:
                x = mixed.solve(None if best is None else self.whole_solution(best, integer=True))
            except StoppedError:
                if best is None:
                    raise
                return best
            if x is None:
                continue
            proven = max(bound, mixed.highs.integer_bound())
            if exact := self.solve_fixed(np.rint(x[binaries.binary]).astype(np.int64), bound):
                best = _better(best, exact)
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
