"""What the fast path asks of a solver of the relaxation, and HiGHS as one: it keeps the reduced
problem warm, and takes on limits as they are violated (lazy constraints)."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.highs import Basis, Highs
from vppgen.solvers.presolve.reduction import Reduction
from vppgen.solvers.statistics import Statistics

# Below this, heuristics take up to thirty times as long as plain branching.
_FEW_BINARIES = 200


class Conflict(NamedTuple):
    """Why a problem is infeasible, by column of the program."""

    blame: Floats
    """Above 0 where the upper bound is to blame, below 0 where the lower one is."""
    cause: Ints
    """Numbers the causes, each of which would be enough alone."""


class Duals(NamedTuple):
    """Of an optimum or, after an infeasible problem, the multiples of rows that prove that."""

    reduction: Reduction
    limits: Ints
    values: Floats


class Relaxation(Protocol):
    """One problem, kept warm from sample to sample."""

    reduction: Reduction

    def keep_as_start(self) -> None:
        """Let the engine's later problems begin with the limits and the basis found so far."""

    def patch(self, parameters: Floats) -> None:
        """Move to another sample."""

    def set_quantity(self, quantity_kw: float | Floats) -> None: ...

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace all restrictions: these columns keep to these bounds as well as their own."""

    def release(self) -> None: ...

    def solve(self) -> Floats | None:
        """An optimum over all limits, or None. Of the program's columns, the devices' are set."""

    def objective(self) -> float: ...

    def prices(self) -> Floats:
        """The duals of the quantity rows."""

    def duals(self) -> Duals | None:
        """The duals of the optimum or a Farkas ray; None if the solver gave no proof."""

    def conflict(self) -> Conflict: ...

    def grid_sources(self) -> Ints:
        """The `Limits.source` of the rows that it has taken on."""


class Engine(Protocol):
    """Starts problems, all from the same state. It can be sent to workers."""

    def problem(self, parameters: Floats, statistics: Statistics) -> Relaxation: ...


@dataclass(frozen=True)
class Start:
    """A solver's state. The same start and the same samples give the same answers."""

    limits: Ints
    columns: Ints | None = None
    basis: Basis | None = None


@dataclass
class LazyEngine:
    reduction: Reduction
    start: Start
    time_limit_s: float | None
    takes_long: bool = False

    def problem(self, parameters: Floats, statistics: Statistics) -> "LazyProblem":
        return LazyProblem(self, parameters, statistics)


class LazyProblem:
    """Columns enter with the first row that needs them, and rest at their best bound till then."""

    def __init__(self, engine: LazyEngine, parameters: Floats, statistics: Statistics) -> None:
        reduction, start = engine.reduction, engine.start
        self._engine, self.reduction = engine, reduction
        self.highs = Highs(
            not reduction.integer, engine.time_limit_s, statistics, engine.takes_long
        )
        self.columns = self.limits = np.zeros(0, dtype=np.int64)
        self._row_scale = np.zeros(0)
        self._position = np.full(len(reduction.free), -1)
        self._evaluate(parameters)
        if start.columns is not None:
            self._add_columns(start.columns)
        self._add_limits(start.limits)
        if start.basis is not None:
            self.highs.set_basis(start.basis)
        self._quantity_rows = reduction.quantity_places(self.grid_sources())

    def keep_as_start(self) -> None:
        self._engine.start = Start(self.limits, self.columns, self.highs.basis())

    def patch(self, parameters: Floats) -> None:
        self._evaluate(parameters)
        rows = np.arange(len(self.limits))
        self.highs.set_row_bounds(rows, *self._row_bounds(rows))
        bounds = self._lower[self.columns], self._upper[self.columns]
        self.highs.set_column_bounds(np.arange(len(self.columns)), *bounds)
        self.highs.set_costs(self._cost[self.columns])

    def set_quantity(self, quantity_kw: float | Floats) -> None:
        ones = np.ones(len(self._quantity_rows))
        self.highs.set_row_bounds(self._quantity_rows, quantity_kw * ones, np.inf * ones)

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        tight_lower, tight_upper = self._lower.copy(), self._upper.copy()
        np.maximum.at(tight_lower, columns, lower)
        np.minimum.at(tight_upper, columns, upper)
        self._move_bounds(tight_lower, tight_upper)

    def release(self) -> None:
        self._move_bounds(self._lower, self._upper)

    def solve(self, known: Floats | None = None) -> Floats | None:
        """A `known` solution gives branch and bound something to beat."""
        while True:
            if self.reduction.integer:
                self._prepare_branching(known)
            self._is_feasible = self.highs.run()
            if not self._is_feasible:
                return None
            self._x = self._whole(self.highs.values())
            violated = self._most_violated(self._x)
            if not len(violated):
                return self._x
            self._add_limits(violated)

    def conflict(self) -> Conflict:
        blame = np.zeros(len(self._lower))
        if (ray := self.highs.dual_ray()) is not None:
            rows, _ = self.reduction.explicit_rows(self.limits[ray != 0])
            blame += rows.T @ ray[ray != 0]
        return Conflict(blame, np.zeros(len(blame), dtype=np.int64))

    def prices(self) -> Floats:
        return np.maximum(self.highs.row_duals()[self._quantity_rows], 0.0)

    def duals(self) -> Duals | None:
        found = self.highs.row_duals() if self._is_feasible else self.highs.dual_ray()
        if found is None:
            return None
        return Duals(self.reduction, self.limits, found * self._row_scale)

    def objective(self) -> float:
        return self._cost_of(self._x)

    def grid_sources(self) -> Ints:
        return self.reduction.limits.source[self.limits]

    def _cost_of(self, x: Floats) -> float:
        # Not a dot product, whose last digits depend on the number of BLAS threads.
        return float((self._cost * x).sum()) + self._constant_cost

    def _evaluate(self, parameters: Floats) -> None:
        reduction, program = self.reduction, self.reduction.program
        self._lower, self._upper = program.lower.at(parameters), program.upper.at(parameters)
        self._bounds_in_solver = self._lower, self._upper
        self._cost, self._constant_cost = reduction.objective(parameters)
        cheapest = np.select([self._cost > 0, self._cost < 0], [-np.inf, np.inf], 0.0)
        self._resting: Floats = np.clip(cheapest, self._lower, self._upper)
        self._equation_rhs = reduction.equation_rhs.at(parameters)
        self._limit_lower = reduction.limits.lower.at(parameters)
        self._limit_upper = reduction.limits.upper.at(parameters)
        # Explicit rows leave out what a limit's activity is with all free columns at 0.
        origin = np.where(reduction.free, 0.0, self._resting)
        reduction.complete(origin, self._equation_rhs)
        self._activity_at_origin = reduction.limits.matrix @ origin

    def _whole(self, values: Floats) -> Floats:
        x = self._resting.copy()
        x[self.columns] = values
        self.reduction.complete(x, self._equation_rhs)
        return x

    def _prepare_branching(self, known: Floats | None) -> None:
        integer = self.reduction.program.integer[self.columns]
        self.highs.set_integer(integer)
        if integer.sum() < _FEW_BINARIES:
            self.highs.skip_heuristics()
        # The gap is relative to the whole objective, so the solver must know its constant part.
        self.highs.set_offset(self._cost_of(self._whole(np.zeros(len(self.columns)))))
        if known is not None:
            self.highs.suggest(np.clip(known, self._lower, self._upper)[self.columns])

    def _most_violated(self, x: Floats) -> Ints:
        activity = self.reduction.limits.matrix @ x
        excess = np.maximum(activity - self._limit_upper, self._limit_lower - activity)
        excess[self.limits] = 0.0
        violated = np.flatnonzero(excess > TOLERANCES.presolve.violation)
        if not len(violated):
            return violated
        return self.reduction.worst_of_groups(violated, excess[violated])

    def _row_bounds(self, rows: Ints) -> tuple[Floats, Floats]:
        limits, scale = self.limits[rows], self._row_scale[rows]
        lower, upper = self._limit_lower[limits], self._limit_upper[limits]
        shift = self._activity_at_origin[limits]
        return (lower - shift) * scale, (upper - shift) * scale

    def _move_bounds(self, lower: Floats, upper: Floats) -> None:
        old_lower, old_upper = self._bounds_in_solver
        moved = np.flatnonzero(((lower != old_lower) | (upper != old_upper))[self.columns])
        columns = self.columns[moved]
        self.highs.set_column_bounds(moved, lower[columns], upper[columns])
        self._bounds_in_solver = lower, upper

    def _add_columns(self, columns: Ints) -> None:
        self._position[columns] = len(self.columns) + np.arange(len(columns))
        self.columns = np.concatenate([self.columns, columns])
        lower, upper = self._bounds_in_solver
        self.highs.add_columns(lower[columns], upper[columns], self._cost[columns])

    def _add_limits(self, limits: Ints) -> None:
        matrix, scale = self.reduction.explicit_rows(limits)
        columns = matrix.indices.astype(np.int64)
        if len(needed := np.unique(columns[self._position[columns] < 0])):
            self._add_columns(needed)
        added = len(self.limits) + np.arange(len(limits))
        self.limits = np.concatenate([self.limits, limits])
        self._row_scale = np.concatenate([self._row_scale, scale])
        self.highs.add_rows(*self._row_bounds(added), matrix[:, self.columns])
