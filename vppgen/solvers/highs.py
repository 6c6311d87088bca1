"""HiGHS in process, with every return code checked."""

from dataclasses import dataclass
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import Any, TypeAlias, cast

import highspy
import numpy as np
from highspy import HighsModelStatus, HighsStatus
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.errors import SolverError
from vppgen.interrupts import interruptible
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.certificates import proves_infeasibility, proves_optimum, residuals, variables
from vppgen.solvers.statistics import Statistics

Options: TypeAlias = dict[str, bool | int | float | str]
_OPTIONS: Options = {
    "output_flag": False,
    "threads": 1,
    "small_matrix_value": TOLERANCES.smallest_coefficient,
}
# Devex pricing without scaling or perturbation is fastest over a few pivots. It can stall.
_WARM_OPTIONS: Options = {
    "presolve": "off",
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "dual_feasibility_tolerance": TOLERANCES.warm_highs.dual,
    "simplex_iteration_limit": 100_000,
}


class StoppedError(SolverError):
    """A limit was reached before there was an answer."""


class UndecidedError(SolverError):
    """The problem is too near the edge of feasibility to tell."""


@dataclass(frozen=True)
class Basis:
    """A simplex basis as plain numbers, which can be sent to a worker."""

    columns: tuple[int, ...]
    rows: tuple[int, ...]


class Highs:
    """One problem, kept in the solver between solves.

    After bound patches, a warm HiGHS has been known to call a wrong answer optimal. So a warm
    one keeps its own copy of the LP, to check answers against.
    """

    def __init__(
        self,
        warm: bool,
        time_limit_s: float | None = None,
        statistics: Statistics | None = None,
        takes_long: bool = False,
    ) -> None:
        """If each solve `takes_long`, it is left to HiGHS's careful defaults, and the first to its
        interior point method."""
        self._warm_options, self._is_first_of_long = {} if takes_long else _WARM_OPTIONS, takes_long
        # highspy's type stubs lack some of its methods.
        self._highs: Any = cast(Any, highspy).Highs()
        self._warm, self._time_limit_s, self._is_integer = warm, time_limit_s, False
        self.statistics = statistics or Statistics()
        self._cost, self._column_bounds, self._row_bounds = np.zeros(0), *np.zeros((2, 2, 0))
        self._matrix: Matrix = sparse.csr_array((0, 0))
        self._node_limits: tuple[int, int] | None = None
        self._values: Floats | None = None
        self._duals: Floats | None = None
        self.stopped = False
        """Whether the last solution is only the best that branch and bound had at its limit."""
        self.set_options(**_OPTIONS, **(self._warm_options if warm else {}))

    def set_options(self, **options: bool | int | float | str) -> None:
        for name, value in options.items():
            _check(self._highs.setOptionValue(name, value), f"the option {name}")

    def read(self, path: Path) -> None:
        _check(self._highs.readModel(str(path)), "the exported problem")
        self._is_integer = bool(self._highs.getLp().integrality_)

    def add_columns(self, lower: Floats, upper: Floats, cost: Floats) -> None:
        none = np.zeros(0, dtype=np.int32)
        status = self._highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))
        _check(status, "new columns")
        if self._warm:
            self._column_bounds = np.hstack([self._column_bounds, [lower, upper]])
            self._cost = np.append(self._cost, cost)

    def add_rows(self, lower: Floats, upper: Floats, rows: Matrix) -> None:
        starts, indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        status = self._highs.addRows(len(lower), lower, upper, rows.nnz, starts, indices, rows.data)
        _check(status, "new rows")
        if self._warm:
            self._row_bounds = np.hstack([self._row_bounds, [lower, upper]])
            old = self._matrix.data, self._matrix.indices, self._matrix.indptr
            wider: Matrix = sparse.csr_array(old, (self._matrix.shape[0], rows.shape[1]))
            self._matrix = sparse.vstack([wider, rows], format="csr")

    def set_column_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower, upper)
        _check(status, "column bounds")
        if self._warm:
            self._column_bounds[:, columns] = lower, upper

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        status = self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), lower, upper)
        _check(status, "row bounds")
        if self._warm:
            self._row_bounds[:, rows] = lower, upper

    def set_costs(self, cost: Floats) -> None:
        _check(self._highs.changeColsCost(len(cost), _all(cost), cost), "costs")
        self._cost = cost

    def set_offset(self, offset: float) -> None:
        _check(self._highs.changeObjectiveOffset(offset), "the objective's constant")

    def set_integer(self, integer: Flags) -> None:
        kinds, self._is_integer = integer.astype(np.uint8), bool(integer.any())
        _check(self._highs.changeColsIntegrality(len(kinds), _all(kinds), kinds), "integrality")

    def set_gap(self, gap: float) -> None:
        self.set_options(mip_rel_gap=gap, mip_abs_gap=TOLERANCES.integers.absolute_gap)

    def skip_heuristics(self) -> None:
        for heuristic in ("feasibility_jump", "rins", "rens", "root_reduced_cost"):
            self.set_options(**{f"mip_heuristic_run_{heuristic}": False})

    def limit_nodes(self, nodes: int, without_solution: int) -> None:
        """Unlike a time limit, this gives the same answer on every machine."""
        self._node_limits = nodes, max(nodes, without_solution)

    def suggest(self, values: Floats) -> None:
        _check(self._highs.setSolution(len(values), _all(values), values), "a starting schedule")

    def basis(self) -> Basis | None:
        basis = self._highs.getBasis()
        if not basis.valid:
            return None
        return Basis(tuple(map(int, basis.col_status)), tuple(map(int, basis.row_status)))

    def set_basis(self, saved: Basis) -> None:
        statuses = [highspy.HighsBasisStatus(code) for code in range(5)]
        basis = highspy.HighsBasis()
        basis.col_status = [statuses[code] for code in saved.columns]
        basis.row_status = [statuses[code] for code in saved.rows]
        basis.valid = True
        _check(self._highs.setBasis(basis), "a basis")

    def run(self) -> bool:
        """Whether there is an optimum. Any answer but that or infeasible is an error."""
        if self._node_limits is not None:
            self.set_options(mip_max_nodes=max(1, self._node_limits[0]))
        verdict = self._verdict_with("solver", "ipm") if self._is_first_of_long else self._verdict()
        self._is_first_of_long = False
        if verdict is not None and (not self._warm or self._is_proven(verdict)):
            return verdict
        self.statistics.fallbacks += 1
        return self._run_cold()

    def _is_proven(self, is_feasible: bool) -> bool:
        if (duals := self.row_duals() if is_feasible else self.dual_ray()) is None:
            return False
        x, cost = (self.values(), self._cost) if is_feasible else np.zeros((2, len(self._cost)))
        bounds = np.hstack([self._column_bounds, self._row_bounds])
        values, reduced_costs = variables(self._matrix, x, cost, duals)
        allowed = TOLERANCES.certificates.dual
        excess, gap = residuals(values, reduced_costs, bounds[0], bounds[1], allowed)
        if is_feasible:
            return proves_optimum(excess.max(), gap.sum(), (cost * x).sum())
        return proves_infeasibility(gap.sum(), duals)

    def _run_cold(self) -> bool:
        """With no basis, and the solver's own careful defaults."""
        self._highs.clearSolver()
        if self._warm:
            self._highs.resetOptions()
            self.set_options(**_OPTIONS)
        verdict = self._verdict()
        by_presolve = (
            self._highs.getModelPresolveStatus() == highspy.HighsPresolveStatus.kInfeasible
        )
        if self._warm and by_presolve:
            # It takes ranges as narrow as its tolerance for points, which may then conflict.
            self._highs.clearSolver()
            verdict = self._verdict_with("presolve", "off")
        if verdict is None:
            # The simplex can end undecided on a problem that is only just infeasible, and a
            # presolved integer answer can miss a row by a hair more than the tolerance.
            self._highs.clearSolver()
            option = ("presolve", "off") if self._is_integer else ("solver", "ipm")
            verdict = self._verdict_with(*option)
        if self._warm:
            self.set_options(**self._warm_options)
        if verdict is None:
            status = self._highs.modelStatusToString(self._highs.getModelStatus())
            raise UndecidedError(f"HiGHS stopped without an answer (status: {status})")
        return verdict

    def _verdict_with(self, option: str, value: str) -> bool | None:
        self.set_options(**{option: value})
        try:
            return self._verdict()
        finally:
            self.set_options(**{option: "choose"})

    def _verdict(self) -> bool | None:
        if self._time_limit_s is not None:
            # The clock of an LP runs on over the object's life; that of a MILP starts again.
            used_s = 0.0 if self._is_integer else self._highs.getRunTime()
            self.set_options(time_limit=used_s + self._time_limit_s)
        self._values = self._duals = None
        begun, outcome = perf_counter(), self._search() if self._is_integer else self._run_alone()
        method = "HiGHS branch and bound" if self._is_integer else "HiGHS simplex"
        _, iterations = self._highs.getInfoValue("simplex_iteration_count")
        self.statistics.count(method, max(0, iterations), begun)
        if outcome == HighsStatus.kError:
            return None
        status = self._highs.getModelStatus()
        self.stopped = status in (HighsModelStatus.kTimeLimit, HighsModelStatus.kSolutionLimit)
        if not self.stopped:
            return _VERDICTS.get(status)
        if self._is_integer and self._highs.getInfo().primal_solution_status == _FEASIBLE:
            return True
        if status == HighsModelStatus.kTimeLimit:
            raise StoppedError("highs stopped with no answer (time limit); raise --time-limit")
        if self._node_limits is None or self._node_limits[0] == self._node_limits[1]:
            raise StoppedError("highs stopped with no answer (node limit); raise --node-limit")
        # Any schedule is better than none, so the search goes on until the first.
        self._node_limits = self._node_limits[1], self._node_limits[1]
        self.set_options(mip_max_nodes=self._node_limits[0], mip_max_improving_sols=1)
        return self._verdict()

    def _run_alone(self) -> Any:
        # A thread's first solve fixes the number of threads for all later ones, the user's too.
        self._highs.resetGlobalScheduler(True)
        try:
            return self._highs.run()
        finally:
            self._highs.resetGlobalScheduler(True)

    def _search(self) -> Any:
        stop = Event()
        self._highs.cbMipInterrupt.clear()
        self._highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        return interruptible(self._run_alone, stop.set)

    def objective(self) -> float:
        return float(self._highs.getObjectiveValue())

    def values(self) -> Floats:
        if self._values is None:
            self._values = np.fromiter(self._highs.getSolution().col_value, dtype=float)
        return self._values

    def row_duals(self) -> Floats:
        if self._duals is None:
            solution = self._highs.getSolution()
            if not solution.dual_valid:
                raise SolverError("HiGHS returned no duals")
            self._duals = np.fromiter(solution.row_dual, dtype=float)
        return self._duals

    def dual_ray(self) -> Floats | None:
        """After an infeasible LP, multiples of the rows whose sum cannot hold."""
        status, found, ray = self._highs.getDualRay()
        return np.asarray(ray) if found and status != HighsStatus.kError else None

    def integer_bound(self) -> float:
        return float(self._highs.getInfo().mip_dual_bound)


_FEASIBLE = 2
_VERDICTS = {
    HighsModelStatus.kOptimal: True,
    HighsModelStatus.kInfeasible: False,
    # Every power has finite bounds, so no problem of ours is unbounded.
    HighsModelStatus.kUnboundedOrInfeasible: False,
}


def _all(entries: np.ndarray) -> np.typing.NDArray[np.int32]:
    return np.arange(len(entries), dtype=np.int32)


def _check(status: HighsStatus, what: str) -> None:
    # After a refused change HiGHS would quietly solve the old problem.
    if status == HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}; are the case's numbers in the right units?")
