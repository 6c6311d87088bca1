"""The relaxation kept in the block simplex. HiGHS answers wherever that leaves any doubt."""

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.solvers.lp.blocks import proof, simplex
from vppgen.solvers.lp.blocks.layout import Layout
from vppgen.solvers.lp.blocks.screening import Sweep, Watch
from vppgen.solvers.lp.blocks.state import State, compacted, first_state, with_rows
from vppgen.solvers.lp.lazy import LazyEngine, LazyProblem
from vppgen.solvers.lp.relaxation import Conflict, Duals, is_infeasibility_proven, is_optimum_proven

_TOLERANCE = 1e-9
_STEPS_PER_ROW = 200


class BlockEngine:
    def __init__(self, layout: Layout, fallback: LazyEngine, extremes: Floats) -> None:
        """`extremes` are parameters between which nearly all samples lie."""
        self.layout, self.fallback = layout, fallback
        self.start = first_state(layout)
        self.sweep = Sweep(layout.reduction)
        least, most = extremes.min(axis=0), extremes.max(axis=0)
        # The quantity means nothing to the grid.
        quantity = layout.reduction.program.quantity_parameter
        least[quantity], most[quantity] = 0.0, 1e13
        self.watch = Watch(layout.reduction, self.sweep, least, most)
        self.position = np.full(len(layout.reduction.free), -1)
        self.position[layout.columns] = np.arange(len(layout.columns))

    def problem(self, parameters: Floats) -> "BlockProblem":
        return BlockProblem(self, parameters)


class BlockProblem:
    def __init__(self, engine: BlockEngine, parameters: Floats) -> None:
        self._engine, self._layout, self._watch = engine, engine.layout, engine.watch
        self.reduction = engine.layout.reduction
        self.doubts, self._is_new = 0, True
        self._state: State = engine.start.copy()
        self._count = len(self._layout.columns)
        sources = self.reduction.limits.source[self._state.rows.limits]
        is_quantity = sources == self.reduction.program.quantity_row
        self._quantity_slack = self._count + np.flatnonzero(is_quantity).item()
        self._cold: LazyProblem | None = None
        """Holds the last answer, if the block simplex did not give it."""
        self.patch(parameters)

    def keep_as_start(self) -> None:
        self._engine.start = compacted(self._state)

    def patch(self, parameters: Floats) -> None:
        self._parameters = parameters.copy()
        self._restriction: tuple[Ints, Floats, Floats] | None = None
        if not self._watch.covers(parameters):
            least = np.minimum(self._watch.least, parameters)
            most = np.maximum(self._watch.most, parameters)
            self._watch = Watch(self.reduction, self._engine.sweep, least, most)
        self._watched = self._watch.numbers.at(parameters)
        self._origin = self._layout.origin.at(parameters)
        whole_cost = self.reduction.program.objectives[self.reduction.goal].at(parameters)
        self._offset = float((whole_cost * self._origin).sum())
        self._fill_tableau()

    def set_quantity(self, quantity_kw: float) -> None:
        self._parameters[self.reduction.program.quantity_parameter] = quantity_kw
        self._state.tableau.lower[self._quantity_slack] = quantity_kw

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
        tableau.lower[: self._count], tableau.upper[: self._count] = self._column_bounds

    def solve(self) -> Floats | None:
        self._cold = None
        while True:
            tableau = self._state.tableau
            most_steps = _STEPS_PER_ROW * len(tableau.masters) + len(tableau.basic)
            self._status = simplex.solve(
                tableau, self._is_new, self._far, self._tolerance, most_steps
            )
            self._is_new = False
            if not self._is_proven():
                return self._solve_cold()
            if self._status != simplex.OPTIMAL:
                return None
            x = self._origin.copy()
            x[self._layout.columns] = tableau.value[: self._count]
            if (violated := self._watch.violated(x, self._watched)) is None:
                return x
            limits, excess = violated
            is_new = ~np.isin(limits, self._state.rows.limits[len(tableau.basic) :])
            if not is_new.any():
                return x
            worst = self.reduction.worst_of_groups(limits[is_new], excess[is_new])
            self._restart(with_rows(self._layout, self._state, self._layout.coupling_rows(worst)))

    def objective(self) -> float:
        return self._objective + self._offset if self._cold is None else self._cold.objective()

    def price(self) -> float:
        if self._cold is not None:
            return self._cold.price()
        return max(0.0, float(self._state.tableau.multiplier[self._quantity_slack]))

    def duals(self) -> Duals | None:
        if self._cold is not None:
            return self._cold.duals()
        limits, local = self._state.rows.limits, len(self._state.tableau.basic)
        values = self._state.tableau.multiplier[self._count :].copy()
        values[local:] *= [self.reduction.explicit_row(at).scale for at in limits[local:].tolist()]
        return Duals(self.reduction, limits, values)

    def conflict(self) -> Conflict:
        if self._cold is not None:
            return self._cold.conflict()
        blame, cause = np.zeros(len(self._origin)), np.zeros(len(self._origin), dtype=np.int64)
        blame[self._layout.columns] = -self._reduced_cost[: self._count]
        if self._status == simplex.INFEASIBLE_IN_BLOCKS:
            cause[self._layout.columns] = self._layout.block_of_column
        return Conflict(blame, cause)

    def grid_sources(self) -> Ints:
        coupled = self._state.rows.limits[len(self._state.tableau.basic) :]
        return self.reduction.limits.source[coupled]

    def _fill_tableau(self) -> None:
        tableau, count = self._state.tableau, self._count
        bounds = self._state.bounds.at(self._parameters)
        tableau.lower[:], tableau.upper[:] = bounds.reshape(2, -1)
        self._column_bounds = bounds.reshape(2, -1)[:, :count]
        tableau.cost[:count] = self._layout.cost.at(self._parameters)
        tableau.nudged_cost[:count] = tableau.cost[:count] + self._state.nudges
        sizes = np.abs(self._column_bounds[np.isfinite(self._column_bounds)])
        self._far = 1e3 + 4 * float(sizes.sum())
        self._tolerance = max(_TOLERANCE, 1e-14 * self._far)
        self._reduced_cost, self._is_new = np.empty(len(tableau.cost)), True

    def _restart(self, state: State) -> None:
        self._state = state
        self._fill_tableau()
        if self._restriction is not None:
            self.restrict(*self._restriction)

    def _is_proven(self) -> bool:
        if self._status == simplex.FAILED:
            return False
        tableau, is_optimal = self._state.tableau, self._status == simplex.OPTIMAL
        violation, self._objective, bound = proof.measure(
            self._state.matrix,
            tableau.lower,
            tableau.upper,
            tableau.cost if is_optimal else np.zeros_like(tableau.cost),
            tableau.value,
            tableau.multiplier,
            self._reduced_cost,
        )
        if is_optimal:
            return is_optimum_proven(violation, self._objective, bound)
        return is_infeasibility_proven(bound, tableau.multiplier)

    def _solve_cold(self) -> Floats | None:
        self.doubts += 1
        self._restart(self._engine.start.copy())
        self._cold = self._engine.fallback.problem(self._parameters)
        if self._restriction is not None:
            self._cold.restrict(*self._restriction)
        return self._cold.solve()
