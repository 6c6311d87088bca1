"""The relaxation kept in the block simplex. HiGHS answers wherever that leaves any doubt."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from time import perf_counter

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.program.radial import RadialSweep
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.blocks import checks, crash, simplex
from vppgen.solvers.blocks.checks import GridScreen
from vppgen.solvers.blocks.jit import CompilerError, guarded
from vppgen.solvers.blocks.layout import Layout
from vppgen.solvers.blocks.state import State, first_state, refactored, with_rows
from vppgen.solvers.blocks.tableau import (
    ALL,
    BOUNDS,
    FAILED,
    INFEASIBLE_IN_BLOCKS,
    ITERATIONS,
    LINKING_BOUNDS,
    OPTIMAL,
    OUT_OF_ROOM,
    Tableau,
)
from vppgen.solvers.certificates import proves_infeasibility, proves_optimum
from vppgen.solvers.relaxation import Conflict, Duals, LazyEngine, LazyProblem, Relaxation
from vppgen.solvers.statistics import Statistics

_SIMPLEX = TOLERANCES.block_simplex
_ITERATIONS_PER_ROW = 200
_FEW_PIVOTS_PER_BLOCK = 3
# More would fit the sample's own noise.
_SAMPLE_STEPS_PER_ROW = 3
_FAINTER = 0.03, 0.001


class BlockEngine:
    def __init__(
        self, layout: Layout, in_highs: Callable[[], LazyEngine], extremes: Floats
    ) -> None:
        """`extremes` are parameters between which nearly all samples lie."""
        self.layout, self._in_highs = layout, in_highs
        self.has_kernels = True
        """Until Numba fails, which it may do first on a worker, or for a kernel used late."""
        self.start = first_state(layout)
        self.sweep = RadialSweep(layout.reduction.program)
        least, most = extremes.min(axis=0), extremes.max(axis=0)
        # The quantity means nothing to the grid.
        quantity = layout.reduction.program.quantity_parameters
        least[quantity], most[quantity] = 0.0, 1e13
        self.screen = GridScreen(layout, self.sweep, least, most)
        self.position = np.full(len(layout.reduction.free), -1)
        self.position[layout.columns] = np.arange(len(layout.columns))

    @cached_property
    def fallback(self) -> LazyEngine:
        return self._in_highs()

    def problem(self, parameters: Floats, statistics: Statistics) -> Relaxation:
        try:
            return BlockProblem(self, parameters, statistics)
        except CompilerError as error:
            self.give_up(error, statistics)
            return self.fallback.problem(parameters, statistics)

    def give_up(self, error: CompilerError, statistics: Statistics) -> None:
        self.has_kernels = False
        statistics.warn(str(error))


class BlockProblem:
    def __init__(self, engine: BlockEngine, parameters: Floats, statistics: Statistics) -> None:
        self._engine, self._layout, self._screen = engine, engine.layout, engine.screen
        self.reduction = engine.layout.reduction
        self._statistics, self._change, self._status = statistics, ALL, FAILED
        self._state: State = engine.start.copy()
        self._count = len(self._layout.columns)
        self._cost: Floats = np.empty(0)
        self._room = np.empty((3, 0))
        """For the check, which leaves the reduced costs in its first row."""
        quantity_rows = self.reduction.quantity_places(self._state.rows.source)
        self._quantity_slacks = self._count + quantity_rows
        self._highs: LazyProblem | None = None
        """Holds the last answer, if the block simplex did not give it."""
        self.patch(parameters)

    def keep_as_start(self) -> None:
        try:
            self._engine.start = self._state.copy(has_room=False)
        except CompilerError as error:
            self._engine.give_up(error, self._statistics)
            if self._highs is not None:
                self._highs.keep_as_start()

    def patch(self, parameters: Floats) -> None:
        self._parameters, self._perturbation_share = parameters.copy(), 1.0
        self._restriction: tuple[Ints, Floats, Floats] | None = None
        if not self._screen.covers(parameters):
            least = np.minimum(self._screen.least, parameters)
            most = np.maximum(self._screen.most, parameters)
            self._screen = GridScreen(self._layout, self._engine.sweep, least, most)
            self._engine.screen = self._screen
        self._screened = self._screen.numbers.at(parameters)
        cost, self._constant_cost = self.reduction.objective(parameters)
        may_hold = self._layout.is_large and self.reduction.goal == "cost" and self._change < ALL
        last_cost, self._cost = self._cost, cost[self._layout.columns]
        self._fill_tableau()
        if may_hold and np.array_equal(last_cost, self._cost) and self._is_still_optimal():
            # Pricing afresh would undo the shifts that partial pricing has made among the ties.
            self._change = BOUNDS

    def set_quantity(self, quantity_kw: float | Floats) -> None:
        self._parameters[self.reduction.program.quantity_parameters] = quantity_kw
        self._state.tableau.lower[self._quantity_slacks] = quantity_kw

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.release()
        self._restriction = columns, lower, upper
        at, tableau = self._engine.position[columns], self._state.tableau
        # A column that the layout lacks is fixed at 0, which every restriction allows.
        used = at >= 0
        np.maximum.at(tableau.lower, at[used], lower[used])
        np.minimum.at(tableau.upper, at[used], upper[used])

    def release(self) -> None:
        tableau, self._restriction = self._state.tableau, None
        self._change = max(self._change, BOUNDS)
        tableau.lower[: self._count], tableau.upper[: self._count] = self._column_bounds

    def solve(self) -> Floats | None:
        warm = self._highs
        try:
            return self._solve_in_blocks()
        except CompilerError as error:
            self._engine.give_up(error, self._statistics)
            return self._solve_in_highs(warm)

    def _solve_in_blocks(self) -> Floats | None:
        self._highs, is_retry, fainter = None, False, iter(_FAINTER)
        self._crash()
        while True:
            self._run(simplex.solve, self._state.tableau, is_counted=True)
            if self._status == OUT_OF_ROOM:
                self._restart(self._state.with_more_room())
            elif self._is_proven() or self._is_proven_by_clipped_duals():
                if self._status != OPTIMAL:
                    return None
                if not self._takes_on_violated_limits():
                    return self._solution()
            elif self._status == OPTIMAL and (share := next(fainter, None)):
                # Over many columns the perturbation can add up to more than the check allows, and
                # over thousands of updates reduced costs drift. The basis is nearly right.
                self._perturbation_share = share
                self._restart(self._without_rounding_errors())
            else:
                # Tableaus gather rounding errors, which the first basis is free of.
                self._perturbation_share, fainter = _FAINTER[0], iter(_FAINTER[1:])
                self._restart(self._engine.start.copy())
                if (self._bounds[0] - self._bounds[1]).max() > TOLERANCES.certificates.primal:
                    # An empty range is its own proof, which no ray of duals can give.
                    self._status = FAILED
                    return None
                if is_retry:
                    return self._solve_cold()
                is_retry = True
                self._crash()

    def solve_parametric(self, quantities_kw: Floats) -> Floats:
        """Of a single product: the optimum's objective and price at each of the first quantities,
        as far as that needs none of `solve`'s remedies. The quantity is to be set afresh."""
        (slack,), tableau, begun = self._quantity_slacks, self._state.tableau, perf_counter()
        check = simplex.Check(
            self._cost,
            self._bounds,
            self._room,
            self._screen.sweep,
            self._screened,
            *self._screen.room(tableau.value[: self._count]),
            duals=np.empty(len(tableau.value) - self._count),
        )
        found, tableau.counters[ITERATIONS] = np.empty((len(quantities_kw), 2)), 0
        try:
            count, status = guarded(
                simplex.solve_parametric,
                tableau,
                self._next_solve(),
                check,
                slack,
                quantities_kw,
                found,
            )
        except CompilerError:
            return found[:0]  # `solve` meets it next, and hands over.
        self._count_work(count, begun)
        if status == FAILED:
            self._restart(self._engine.start.copy())
        found[:count, 0] += self._constant_cost
        return found[:count]

    def objective(self) -> float:
        return (
            self._objective + self._constant_cost
            if self._highs is None
            else self._highs.objective()
        )

    def prices(self) -> Floats:
        if self._highs is not None:
            return self._highs.prices()
        return np.maximum(self._state.tableau.multiplier[self._quantity_slacks], 0.0)

    def duals(self) -> Duals | None:
        if self._highs is not None:
            return self._highs.duals()
        limits = self.reduction.limits_of(self._state.rows.source)
        local = len(self._state.tableau.basic)
        values = self._state.tableau.multiplier[self._count :].copy()
        values[local:] *= [self.reduction.explicit_row(at).scale for at in limits[local:].tolist()]
        return Duals(self.reduction, limits, values)

    def conflict(self) -> Conflict:
        if self._highs is None and self._status == FAILED:
            self._solve_cold()
        if self._highs is not None:
            return self._highs.conflict()
        blame = np.zeros(len(self.reduction.free))
        cause = np.zeros(len(blame), dtype=np.int64)
        blame[self._layout.columns] = -self._room[0, : self._count]
        if self._status == INFEASIBLE_IN_BLOCKS:
            cause[self._layout.columns] = self._layout.block_of_column
        return Conflict(blame, cause)

    def grid_sources(self) -> Ints:
        return self._state.rows.source[len(self._state.tableau.basic) :]

    def _solution(self) -> Floats:
        x = self.reduction.fixed_values.copy()
        x[self._layout.columns] = self._state.tableau.value[: self._count]
        self._layout.repeats.fill_in(x)
        return x

    def _takes_on_violated_limits(self) -> bool:
        violated = self._screen.violated(self._state.tableau.value[: self._count], self._screened)
        if violated is None:
            return False
        limits, excess = violated
        is_new = ~np.isin(self.reduction.limits.source[limits], self.grid_sources())
        if is_new.any():
            worst = self.reduction.worst_of_groups(limits[is_new], excess[is_new])
            self._restart(with_rows(self._layout, self._state, self._layout.linking_rows(worst)))
        return bool(is_new.any())

    def _crash(self) -> None:
        """For a large pool's new problem, find a basis near the optimum. Any will do, so it is no
        matter if a sample finds none."""
        if self._change != ALL or not self._layout.is_large or self._solve_at_duals() is None:
            return
        for weights in crash.sample_weights(self._state.tableau):
            sample = crash.weighted(self._state.tableau, weights)
            steps = _SAMPLE_STEPS_PER_ROW * len(sample.working)
            if not self._run(simplex.solve, sample, steps) and self._status == OPTIMAL:
                return
            few = 0 if self._status == OUT_OF_ROOM else _FEW_PIVOTS_PER_BLOCK * self._layout.blocks
            if (pivots := self._solve_at_duals()) is None or pivots < few:
                return

    def _solve_at_duals(self) -> int | None:
        """The number of pivots, or None if the solve is to begin afresh."""
        pivots = self._run(crash.solve_at_duals, self._state.tableau)
        if self._status == OUT_OF_ROOM:
            self._restart(self._state.with_more_room())
            more = self._solve_at_duals()
            return None if more is None else pivots + more
        if self._status != OPTIMAL:
            self._change = ALL
            return None
        return pivots

    def _run(
        self, kernel: Callable[..., int], tableau: Tableau, most: int = 0, is_counted: bool = False
    ) -> int:
        """Returns the kernel's iterations, and keeps its status."""
        tableau.counters[ITERATIONS], begun = 0, perf_counter()
        *how, most_iterations = self._next_solve()
        self._status = guarded(kernel, tableau, *how, most or most_iterations)
        return self._count_work(int(is_counted and self._status != OUT_OF_ROOM), begun)

    def _next_solve(self) -> tuple[int, float, float, int]:
        """What `simplex.solve` takes besides the tableau."""
        tableau, change, self._change = self._state.tableau, self._change, LINKING_BOUNDS
        most_iterations = _ITERATIONS_PER_ROW * len(tableau.working) + len(tableau.basic)
        return change, self._big_m, self._tolerance, most_iterations

    def _count_work(self, solves: int, begun: float) -> int:
        iterations = int(self._state.tableau.counters[ITERATIONS])
        self._statistics.count("block simplex", iterations, begun, solves)
        return iterations

    def _fill_tableau(self) -> None:
        tableau, count = self._state.tableau, self._count
        self._bounds = self._state.bounds.at(self._parameters).reshape(2, -1)
        if self._room.shape[1] != len(tableau.value):
            self._room = np.empty((3, len(tableau.value)))
        self._column_bounds = self._bounds[:, :count].copy()
        tableau = tableau._replace(lower=self._bounds[0], upper=self._bounds[1])
        self._state = replace(self._state, tableau=tableau)
        tableau.cost[:count] = self._cost
        perturbation = self._perturbation_share * self._state.perturbation
        tableau.perturbed_cost[:count] = self._cost + perturbation
        sizes = np.abs(self._column_bounds[np.isfinite(self._column_bounds)])
        self._big_m = 1e3 + 4 * float(sizes.sum())
        self._tolerance = max(_SIMPLEX.primal, _SIMPLEX.rounding * self._big_m)
        self._change = ALL

    def _restart(self, state: State) -> None:
        self._state = state
        self._fill_tableau()
        if self._restriction is not None:
            self.restrict(*self._restriction)

    def _without_rounding_errors(self) -> State:
        """After a failed check: with fresh tableaus for the blocks whose values or duals do not
        fit their own rows."""
        layout, tableau, (reduced_cost, excess, _) = self._layout, self._state.tableau, self._room
        block = np.append(layout.block_of_column, layout.block_of_row)
        is_off = excess[: len(block)] > 2 * self._tolerance
        is_off[tableau.basic] |= abs(reduced_cost[tableau.basic]) > _SIMPLEX.dual
        blocks = np.unique(block[is_off])
        return refactored(layout, self._state, blocks) if len(blocks) else self._state

    def _is_still_optimal(self) -> bool:
        # If Numba has failed, `solve` meets that next.
        with suppress(CompilerError):
            return self._status == OPTIMAL and self._is_proven()
        return False

    def _is_proven(self) -> bool:
        if self._status == FAILED:
            return False
        tableau, is_optimal = self._state.tableau, self._status == OPTIMAL
        x, duals = tableau.value[: self._count], tableau.multiplier[self._count :]
        point = (x, self._cost) if is_optimal else (np.zeros(len(x)),) * 2
        # A ray may have any length, and its rounding errors grow with that.
        noise = _SIMPLEX.dual if is_optimal else _SIMPLEX.dual * max(1.0, float(abs(duals).max()))
        violation, gap, self._objective = guarded(
            checks.measure, tableau.rows, *point, duals, self._bounds, noise, self._room
        )
        if is_optimal:
            return proves_optimum(violation, gap, self._objective)
        return proves_infeasibility(gap, duals)

    def _is_proven_by_clipped_duals(self) -> bool:
        """Where true costs die away along the steps, the perturbation outweighs them, and a dual
        may press lightly on an infinite bound. Any duals can prove an optimum, so 0 may do."""
        if self._status != OPTIMAL:
            return False
        duals, (lower, upper) = (
            self._state.tableau.multiplier[self._count :],
            self._bounds[:, self._count :],
        )
        duals[np.isinf(np.where(duals > 0, lower, upper))] = 0.0
        return self._is_proven()

    def _solve_cold(self) -> Floats | None:
        self._statistics.fallbacks += 1
        return self._solve_in_highs(None)

    def _solve_in_highs(self, warm: LazyProblem | None) -> Floats | None:
        if warm is not None:
            warm.patch(self._parameters)
        self._highs = warm or self._engine.fallback.problem(self._parameters, self._statistics)
        if self._restriction is not None:
            self._highs.restrict(*self._restriction)
        return self._highs.solve()
