"""The fast path: bound by the relaxation, dive to an integer solution, branch only if needed."""

import logging
import math
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, cast, get_args

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.errors import SolverError
from vppgen.program.program import Goal, Program, Role
from vppgen.settings import SolverSettings
from vppgen.solvers.answers import Answer, proven_gap
from vppgen.solvers.highs import StoppedError, UndecidedError
from vppgen.solvers.integers import TRIES, DivingRule, adds_little, branch_and_bound, crossed, dive
from vppgen.solvers.lagrangian import (
    Blocks,
    LagrangianBound,
    block_of_columns,
    priced,
    separated,
)
from vppgen.solvers.presolve.reduction import Binaries, Reduction
from vppgen.solvers.presolve.tightening import tightened
from vppgen.solvers.relaxation import Duals, Engine, LazyEngine, Start
from vppgen.solvers.statistics import Statistics

if TYPE_CHECKING:
    from vppgen.solvers.blocks.problem import BlockEngine, BlockProblem

BLOCK_MODULE = "vppgen.solvers.blocks.problem"
_LEAST_WORK_FOR_BLOCKS = 2_000_000
# In a day that links more steps, HiGHS is the faster from about this size of a meter's tableau.
_MOST_LINKED_STEPS, _MOST_ENTRIES_IN_A_DAY = 25, 1_000_000
_MOST_BINARIES_TO_RULE_OUT = 200
_GAVE_UP = (
    "some samples count as having no schedule, as only the relaxation was found to follow the "
    "baseline; that can only lower the offer"
)
_log = logging.getLogger(__name__)


class Cut(NamedTuple):
    """In every sample the objective is at least `constant + slope @ parameters`. For a
    feasibility cut, a sample has no solution where that is above 0."""

    is_feasibility: bool
    constant: float
    slope: Floats


def suits_blocks(columns: int, settings: SolverSettings, solves: int) -> bool:
    """Whether the work repays loading the block simplex, which takes about a second."""
    work = solves * (columns + 1000)
    return settings.solver == "highs" and work >= _LEAST_WORK_FOR_BLOCKS


def _in_highs(program: Program, goal: Goal, is_day: bool, time_limit_s: float | None) -> LazyEngine:
    # Over a whole day most limits bind, and substituted levels would make their rows dense.
    relaxed = Reduction(program, goal, integer=False, keep_levels=is_day)
    return LazyEngine(relaxed, Start(relaxed.first_limits()), time_limit_s, takes_long=is_day)


class FastPath:
    """What all sessions on one problem share. It can be sent to workers."""

    def __init__(
        self,
        program: Program,
        goal: Goal,
        settings: SolverSettings | None = None,
        tight: bool = False,
    ) -> None:
        """A `tight` relaxation has valid inequalities, and so other optima and prices."""
        self.program, self.goal, self.settings = program, goal, settings or SolverSettings()
        self.solved = tightened(program) if tight else program
        self.warnings: list[str] = []
        self._is_day = len(program.quantity_rows) > 1
        self._in_highs = partial(
            _in_highs, self.solved, goal, self._is_day, self.settings.time_limit_s
        )
        self._in_blocks: BlockEngine | None = None

    @cached_property
    def engine(self) -> Engine:
        return self._in_highs()

    def suits_blocks(self, solves: int) -> bool:
        return suits_blocks(self.program.matrix.shape[1], self.settings, solves)

    def use_blocks(self, extremes: Floats) -> None:
        """Change to the block simplex, unless it cannot be compiled or the blocks are too large
        for its tableaus."""
        from vppgen.solvers.blocks.jit import CompilerError
        from vppgen.solvers.blocks.layout import Layout
        from vppgen.solvers.blocks.problem import BlockEngine

        layout = Layout(self.solved, self.goal)
        is_long = (self.program.rows("reserve_held") >= 0).any(axis=1).sum() > _MOST_LINKED_STEPS
        is_wide = np.prod(layout.sizes, axis=0).max() > _MOST_ENTRIES_IN_A_DAY
        if self._is_day and is_long and is_wide:
            return
        if not layout.fits_tableaus:
            self.warnings.append(
                "HiGHS solved alone, which is slower: the period is too long, or a meter has too "
                "many devices, for the block simplex"
            )
            return
        try:
            self.engine = self._in_blocks = BlockEngine(layout, self._in_highs, extremes)
        except CompilerError as error:
            self.warnings.append(str(error))
            return
        _log.info("block simplex on %d blocks with %d columns", layout.blocks, len(layout.columns))

    @property
    def is_in_blocks(self) -> bool:
        return self._in_blocks is not None and self._in_blocks.has_kernels

    @property
    def dives_apart(self) -> bool:
        """Whether later dives leave the duals alone, as they hardly move in a large pool."""
        engine = self._in_blocks
        is_large = engine is not None and engine.has_kernels and engine.layout.is_large
        return is_large and bool(Binaries.of(self.program).exclusive.all())

    @property
    def only_dives(self) -> bool:
        """Whether a search with a node limit gives up a sample if brief dives find no schedule.
        A relaxed store can burn energy to keep a baseline, and ruling that out takes minutes."""
        has_many = len(self.program.switches.column) > _MOST_BINARIES_TO_RULE_OUT
        is_limited = self.goal == "capacity" and self.settings.node_limit is not None
        return has_many and is_limited and self.program.has_baseline

    @cached_property
    def integer(self) -> Reduction:
        # Branch and bound finds better cuts in the sparse level equations.
        return Reduction(self.solved, self.goal, integer=True, keep_levels=True)

    @cached_property
    def blocks(self) -> Blocks:
        """The capacity problem, decomposed by meter."""
        apart = FastPath(separated(self.solved), "capacity")
        if self.is_in_blocks:
            apart.use_blocks(np.zeros((1, apart.program.rhs.slope.shape[1])))
        return Blocks(apart.program, apart.engine, block_of_columns(apart.program))

    @cached_property
    def block_of_columns(self) -> Ints:
        return block_of_columns(self.solved)

    def session(self, parameters: Floats) -> "FastSession":
        return FastSession(self, parameters)


class FastSession:
    """Solves one sample after another, each from where the last one ended."""

    def __init__(self, path: FastPath, parameters: Floats) -> None:
        self.path = path
        self._parameters = parameters.copy()
        self.statistics = Statistics(warnings=path.warnings.copy())
        self._problem = path.engine.problem(parameters, self.statistics)

    @cached_property
    def _by_meter(self) -> LagrangianBound:
        return LagrangianBound(self.path.blocks, self.path.settings.node_limit, self.statistics)

    def keep_as_start(self) -> None:
        self._problem.keep_as_start()

    def load(self, parameters: Floats) -> None:
        self._parameters = parameters.copy()
        self._problem.patch(parameters)

    def set_quantity(self, quantity_kw: float | Floats) -> None:
        self._parameters[self.path.program.quantity_parameters] = quantity_kw
        self._problem.set_quantity(quantity_kw)

    def solve_relaxed(self) -> Answer | None:
        """The relaxation's optimum, or None if it is infeasible."""
        x = self._problem.solve()
        return None if x is None else self._answer(x, math.inf)

    def solve_parametric(self, quantities_kw: Floats) -> Floats:
        """Rows of (objective, price) for as many of the first quantities as need no remedy. Only
        for a path that `is_in_blocks`."""
        return cast("BlockProblem", self._problem).solve_parametric(quantities_kw)

    def solve_integer(
        self, gap: float, cutoff: float = -math.inf, proves: bool = True
    ) -> Answer | None:
        """An integer solution proven within `gap`, or one with a value below `cutoff`. Unless it
        `proves` that, the Lagrangian bound is left to `bound_under`.

        None means that there is no schedule.
        """
        relaxed = self.solve_relaxed()
        if relaxed is None:
            return None
        duals = self._capacity_duals(gap)
        best = self._dive(relaxed, duals, gap, cutoff)
        if proves and best and best.gap > gap and best.value >= cutoff:
            best = replace(best, bound=self._lagrangian_bound(best.value, relaxed, duals, gap))
        if best and (best.gap <= gap or best.value < cutoff or self.path.settings.node_limit == 0):
            return best
        if best is None and self.path.only_dives:
            self.statistics.warn(_GAVE_UP)
            return None
        return self._branch(gap, (best or relaxed).bound, best)

    def bound_under(self, value: float, gap: float) -> float:
        """For a sample that has a schedule of this value: within `gap` of it, if that can be shown
        without branching."""
        relaxed = self.solve_relaxed()
        assert relaxed is not None
        return self._lagrangian_bound(value, relaxed, self._capacity_duals(gap), gap)

    def dive(self, relaxed: Answer, gap: float, cutoff: float = -math.inf) -> Answer | None:
        """After `solve_relaxed`: the best integer solution that is found without branching."""
        return self._dive(relaxed, self._capacity_duals(gap), gap, cutoff)

    def _dive(
        self, relaxed: Answer, duals: Duals | None, gap: float, cutoff: float = -math.inf
    ) -> Answer | None:
        best: Answer | None = None
        found: Answer | None
        for rule in get_args(DivingRule):
            if best and adds_little(rule, self._problem):
                continue
            if best and duals and self.path.dives_apart:
                other = self._by_meter.dived(self._parameters, self._of_integers(duals), rule)
                found = best if other is None else self._crossed(best, other, duals, relaxed)
            elif (found := self.dive_by(rule, relaxed)) is None:
                continue
            elif best and duals:
                found = _better(found, self._crossed(best, found.x, duals, relaxed))
            best = _better(best, found)
            if best.gap <= gap or best.value < cutoff:
                break
        return best

    def _crossed(self, best: Answer, other: Floats, duals: Duals, relaxed: Answer) -> Answer:
        """Or `best`, if they cannot be crossed."""
        cost = priced(duals, self._parameters)
        x = crossed(self._problem, [best.x, other], cost, self.path.block_of_columns)
        found = best if x is None else self._answer(x, relaxed.bound)
        self._problem.release()
        return found

    def _of_integers(self, duals: Duals) -> Floats:
        """The `priced` costs of the blocks that have binaries."""
        block = self.path.block_of_columns
        has_binaries = np.isin(block, block[self.path.program.switches.column])
        return np.where(has_binaries, priced(duals, self._parameters), 0)

    def solve_fixed(self, values: Ints, bound: float = math.inf) -> Answer | None:
        """The best schedule whose binaries have these values."""
        binaries = self._problem.reduction.binaries
        self._problem.restrict(*binaries.bounds(np.arange(len(values)), values))
        x = self._problem.solve()
        found = None if x is None else self._answer(x, bound)
        self._problem.release()
        return found

    def has_schedule(self) -> bool | None:
        """Whether there is any integer solution; None if the node limit leaves that open."""
        if (relaxed := self.solve_relaxed()) is None:
            return False
        if self.dive(relaxed, math.inf):
            return True
        if self.path.settings.node_limit == 0 or self.path.only_dives:
            return None
        try:
            return self._branch(1.0, relaxed.bound, None) is not None
        except StoppedError:
            return None

    def relaxed_duals(self) -> tuple[Ints, Floats]:
        """After `solve_relaxed`: rows, or columns numbered on from them, and their duals."""
        duals = self._problem.duals()
        assert duals is not None
        sources = duals.reduction.limits.source[duals.limits]
        stated, solved = len(self.path.program.sense), len(self.path.solved.sense)
        is_stated = (sources < stated) | (sources >= solved)
        sources = np.where(sources < stated, sources, sources - solved + stated)
        return sources[is_stated], duals.values[is_stated]

    def priced_costs(self) -> Floats:
        """After `solve_relaxed`: the columns' costs, with the linking rows priced at the duals."""
        duals = self._problem.duals()
        assert duals is not None
        return priced(duals, self._parameters)

    def best_apart(self, parameters: Floats, cost: Floats) -> Floats | None:
        """What each meter would do in that sample at `priced_costs`, if all have schedules."""
        return self._by_meter.best_apart(parameters, cost)

    def cut(self, relaxed: Answer | None) -> Cut | None:
        """The Benders cut from the duals of `solve_relaxed`, which has just given this answer."""
        if (duals := self._problem.duals()) is None:
            return None
        cost = self.path.program.objectives[self.path.goal].at(self._parameters)
        if relaxed is None:
            cost = np.zeros_like(cost)
        bound = duals.reduction.dual_bound(duals.limits, duals.values, cost)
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

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        """An answer for the current sample, with a value for every column of the program."""
        reduction, program, x = self._problem.reduction, self.path.program, answer.x.copy()
        reduction.complete(x, reduction.equation_rhs.at(self._parameters))
        is_account = program.column_roles == Role.ACCOUNTING
        x[is_account] = np.maximum(x, program.lower.at(self._parameters))[is_account]
        binaries = reduction.binaries
        x[binaries.binary] = binaries.nearest(x) if integer else binaries.relaxed(x)
        reduction.settle_accounts(x, self._parameters)
        return x

    def dive_by(self, rule: DivingRule, relaxed: Answer) -> Answer | None:
        try:
            path = self.path
            x = dive(self._problem, relaxed.x, rule, path.block_of_columns, None, path.only_dives)
        except UndecidedError:
            # A dive may fail, and proves nothing by that.
            x = None
        # A solution that needed no dive is the relaxation's, and so are its duals.
        found = None if x is None else relaxed if x is relaxed.x else self._answer(x, relaxed.bound)
        self._problem.release()
        return found

    def _answer(self, x: Floats, bound: float) -> Answer:
        value = self._problem.objective()
        prices = self._problem.prices() if self.path.goal == "cost" else np.full(1, math.nan)
        return Answer(value, min(value, bound), prices, x)

    def _capacity_duals(self, gap: float) -> Duals | None:
        """The relaxation's duals, before a dive overwrites them, if there is a gap to close."""
        return self._problem.duals() if self.path.goal == "capacity" and gap < 1 else None

    def _lagrangian_bound(
        self, value: float, relaxed: Answer, duals: Duals | None, gap: float
    ) -> float:
        # Only the block simplex makes its many small solves cheap.
        if not (duals and self.path.is_in_blocks):
            return min(relaxed.bound, value)
        wanted = value / (1 - gap) - relaxed.value
        gain = self._by_meter.gain(self._parameters, relaxed.x, self._of_integers(duals), wanted)
        return min(relaxed.value + max(gain, 0.0), value)

    def _branch(self, gap: float, bound: float, best: Answer | None) -> Answer | None:
        settings, integer = replace(self.path.settings, gap=gap), self.path.integer
        # The search starts with those limits of the grid that have bound.
        start = Start(integer.first_limits(self._problem.grid_sources()))
        engine = LazyEngine(integer, start, settings.time_limit_s)
        for options in TRIES:
            incumbent = None if best is None else self.whole_solution(best, integer=True)
            mixed = engine.problem(self._parameters, self.statistics)
            try:
                binaries = branch_and_bound(mixed, incumbent, settings, options)
            except StoppedError:
                if best is None:
                    raise
                return best
            if binaries is None:
                continue
            proven = max(bound, mixed.highs.integer_bound())
            if exact := self.solve_fixed(binaries, bound):
                best = _better(best, exact)
            is_proven = best and proven_gap(best.value, min(proven, best.value)) <= gap
            if is_proven or (best and mixed.highs.stopped):
                break
        if binaries is None and best is None:
            return None
        if binaries is None or best is None:
            raise SolverError("HiGHS's branch and bound and its simplex disagree on feasibility")
        return replace(best, bound=min(proven, best.value))


def _better(best: Answer | None, found: Answer) -> Answer:
    return found if best is None or found.value < best.value else best
