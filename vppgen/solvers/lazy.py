"""A reduced problem kept warm in the solver, which takes on limits as they are violated."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints
from vppgen.solvers.highs import Basis, Highs
from vppgen.solvers.reduction import ExplicitRows, Reduction

_VIOLATION = 1e-9
# Below this, heuristics take up to thirty times as long as plain branching.
_FEW_BINARIES = 200


@dataclass(frozen=True)
class Start:
    """A solver's state. The same start and the same samples give the same answers."""

    rows: ExplicitRows
    columns: Ints | None = None
    basis: Basis | None = None


class LazyProblem:
    """Columns enter with the first row that needs them. Until then they rest at their best bound."""

    def __init__(self, reduction: Reduction, start: Start, parameters: Floats) -> None:
        self.reduction = reduction
        self.highs = Highs(warm=not reduction.integer)
        self.columns = np.zeros(0, dtype=np.int64)
        self._position = np.full(len(reduction.free), -1)
        self.rows = start.rows
        self._evaluate(parameters)
        if start.columns is not None:
            self._add_columns(start.columns)
        self._add_rows(start.rows)
        if start.basis is not None:
            self.highs.set_basis(start.basis)
        is_quantity = reduction.limits.source[start.rows.limit] == reduction.program.quantity_row
        self._quantity_row = np.flatnonzero(is_quantity)
        self.patch(parameters)

    def start(self) -> Start:
        return Start(self.rows, self.columns, self.highs.basis())

    def patch(self, parameters: Floats) -> None:
        """Move to another sample."""
        self._evaluate(parameters)
        self.highs.set_row_bounds(np.arange(len(self.rows.limit)), *self._row_bounds(self.rows))
        self.release()
        self.highs.set_costs(self._cost[self.columns])

    def set_quantity(self, quantity_kw: float) -> None:
        self.highs.set_row_bounds(self._quantity_row, np.array([quantity_kw]), np.array([np.inf]))

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace all restrictions: these columns keep to these bounds as well as their own."""
        tight_lower, tight_upper = self.lower.copy(), self.upper.copy()
        np.maximum.at(tight_lower, columns, lower)
        np.minimum.at(tight_upper, columns, upper)
        self._set_column_bounds(tight_lower, tight_upper)

    def release(self) -> None:
        self._set_column_bounds(self.lower, self.upper)

    def solve(self, known: Floats | None = None) -> Floats | None:
        """An optimum over all limits, as values of the whole program's columns, or None.

        A `known` solution gives branch and bound something to beat.
        """
        while True:
            if self.reduction.integer:
                self._prepare_branching(known)
            if not self.highs.run():
                return None
            x = self._resting.copy()
            x[self.columns] = self.highs.values()
            self.reduction.complete(x, self._law_rhs)
            violated = self._most_violated(x)
            if not len(violated):
                return x
            rows = self.reduction.explicit_rows(violated)
            self._add_rows(rows)
            self.rows = ExplicitRows.join([self.rows, rows])

    def conflict(self) -> Floats:
        """After an infeasible solve, per column: positive where its upper bound is to blame,
        negative where its lower bound is."""
        ray = self.highs.conflicting_rows()
        return np.zeros(len(self.lower)) if ray is None else self.rows.matrix.T @ ray

    def price(self) -> float:
        """The dual of the quantity row in the last solve."""
        return max(0.0, self.highs.row_dual(self._quantity_row.item()))

    def objective(self, x: Floats) -> float:
        # Not a dot product, whose last digits depend on the number of BLAS threads.
        return float((self._whole_cost * x).sum())

    def _prepare_branching(self, known: Floats | None) -> None:
        integer = self.reduction.program.integer[self.columns]
        self.highs.set_integer(integer)
        if integer.sum() < _FEW_BINARIES:
            self.highs.skip_heuristics()
        # The gap is relative to the whole objective, so the solver must know its constant part.
        x = self._resting.copy()
        x[self.columns] = 0.0
        self.reduction.complete(x, self._law_rhs)
        self.highs.set_offset(self.objective(x))
        if known is not None:
            self.highs.suggest(np.clip(known, self.lower, self.upper)[self.columns])

    def _evaluate(self, parameters: Floats) -> None:
        reduction, program = self.reduction, self.reduction.program
        self._parameters = parameters
        self.lower, self.upper = program.lower.at(parameters), program.upper.at(parameters)
        self._whole_cost = program.objectives[reduction.goal].at(parameters)
        self._cost = reduction.objective.at(parameters)
        cheapest = np.select([self._cost > 0, self._cost < 0], [-np.inf, np.inf], 0.0)
        self._resting = np.clip(cheapest, self.lower, self.upper)
        self._law_rhs = reduction.law_rhs(parameters)
        self._limit_lower = reduction.limits.lower.at(parameters)
        self._limit_upper = reduction.limits.upper.at(parameters)

    def _most_violated(self, x: Floats) -> Ints:
        activity = self.reduction.limits.matrix @ x
        excess = np.maximum(activity - self._limit_upper, self._limit_lower - activity)
        excess[self.rows.limit] = 0.0
        violated = np.flatnonzero(excess > _VIOLATION)
        if not len(violated):
            return violated
        # Neighbours on a feeder fail together, and one of them usually settles the rest.
        violated = violated[np.argsort(-excess[violated], kind="stable")]
        _, worst = np.unique(self.reduction.group[violated], return_index=True)
        return np.sort(violated[worst])

    def _row_bounds(self, rows: ExplicitRows) -> tuple[Floats, Floats]:
        shift = rows.shift.at(self._parameters)
        return (
            (self._limit_lower[rows.limit] - shift) * rows.scale,
            (self._limit_upper[rows.limit] - shift) * rows.scale,
        )

    def _set_column_bounds(self, lower: Floats, upper: Floats) -> None:
        everything = np.arange(len(self.columns))
        self.highs.set_column_bounds(everything, lower[self.columns], upper[self.columns])

    def _add_columns(self, columns: Ints) -> None:
        self._position[columns] = len(self.columns) + np.arange(len(columns))
        self.columns = np.concatenate([self.columns, columns])
        self.highs.add_columns(self.lower[columns], self.upper[columns], self._cost[columns])

    def _add_rows(self, rows: ExplicitRows) -> None:
        matrix = rows.matrix
        needed = np.unique(matrix.indices[self._position[matrix.indices] < 0])
        if len(needed):
            self._add_columns(needed.astype(np.int64))
        placed = sparse.csr_array(
            (matrix.data, self._position[matrix.indices], matrix.indptr),
            shape=(matrix.shape[0], len(self.columns)),
        )
        self.highs.add_rows(*self._row_bounds(rows), placed)
