"""One problem: a sample's capacity, or its cost at a quantity."""

import logging
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from vppgen.arrays import on_time_index
from vppgen.case.filling import rules_taken
from vppgen.cells import defused
from vppgen.compiled import Model, Quantity, question
from vppgen.errors import InfeasibleError, InputError
from vppgen.explanations.diagnosis import broken_limits
from vppgen.files import PathLike, staged_file
from vppgen.formats.batch import SMALLEST_PRICED_KW
from vppgen.readers.loading import CaseSource, SampleSource, load_sample
from vppgen.runtime.preparation import fallback_warnings, gap_warnings
from vppgen.runtime.samples import Solved
from vppgen.settings import CurveSettings, Pricing, SolverSettings
from vppgen.solvers.choice import route_for
from vppgen.solvers.fast_path import FastPath
from vppgen.studies.compiling import plant_for
from vppgen.studies.duals import Duals
from vppgen.studies.pricing import priced_answer

if TYPE_CHECKING:
    import pandas as pd

# One solve from cold is worth about this many warm ones.
_SOLVES_FROM_COLD = 40


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Solved):
    """The answer of `solve`. What was not asked for, or does not exist, is None."""

    status: Literal["optimal", "feasible", "infeasible"]
    """`optimal` means within the gap; `feasible`, that a limit ended the search before that."""
    quantity_kw: Quantity = None
    capacity_kw: float | None = None
    bound_kw: float | None = None
    cost: float | None = None
    cost_bound: float | None = None
    price_per_kw: float | None = None
    gap: float | None = None
    blocks: list[dict[str, Any]] | None = None
    """For a day, each block and direction. The capacity and the price are their sums."""
    reasons: tuple[str, ...] = ()
    """The limits that cannot be kept, if there is no schedule even without reserve."""
    rules: dict[str, Any] | None = None
    """Those that the product's preset took for this plant."""
    schedule: "pd.DataFrame | None" = None
    """One row per device, step and state."""
    values: "pd.Series[float] | None" = None
    """Every column of the model, by name."""
    _zone: tzinfo = UTC
    _duals: Duals | None = None

    @property
    def schedule_by_time(self) -> "pd.DataFrame | None":
        """`schedule`, indexed by each step's start."""
        return None if self.schedule is None else on_time_index(self.schedule, "time", self._zone)

    def duals(self, family: str | None = None) -> "pd.DataFrame":
        """The rows of a family, such as `constraint_at_most`, or all rows, by name. A `dual` is
        what one more on the row's right-hand side adds to `capacity_kw` or to `cost`. Binaries
        stay as this solution has them, unless it is relaxed."""
        if self._duals is None:
            raise InfeasibleError("an infeasible problem has no duals")
        return self._duals.table(family)

    def write_duals(self, path: PathLike) -> None:
        """Those that are not 0, as CSV."""
        table = self.duals().query("dual != 0")
        with staged_file(path) as file:
            ids = table["id"].map(defused, na_action="ignore")
            table.assign(id=ids).to_csv(file, compression=None)

    def summary(self) -> dict[str, Any]:
        cost_keys = ("quantity_kw", "cost", "cost_bound", "price_per_kw")
        keys = ("capacity_kw", "bound_kw") if self.quantity_kw is None else cost_keys
        numbers = {key: getattr(self, key) for key in ("status", *keys, "gap")}
        numbers |= {"blocks": self.blocks} if self.blocks else {}
        return numbers | {"reasons": list(self.reasons), "rules": self.rules} | super().summary()

    def _lead(self) -> str:
        return " ".join(self.reasons)

    def write_schedule(self, path: PathLike) -> None:
        """As CSV or, if the name ends in `.json`, as a list of objects."""
        if self.schedule is None:
            raise InfeasibleError("an infeasible problem has no schedule to write")
        if Path(path).suffix.lower() in (".xlsx", ".xls", ".h5", ".parquet"):
            raise InputError(f"cannot write {path}: a schedule is written as .csv or .json")
        with staged_file(path) as file:
            if file.suffix.lower() == ".json":
                self.schedule.to_json(file, orient="records", indent=1, double_precision=15)
            else:
                self.schedule.assign(id=self.schedule["id"].map(defused)).to_csv(
                    file, index=False, compression=None
                )


def solve(
    case: CaseSource | Model,
    sample: SampleSource = None,
    *,
    quantity_kw: Quantity = None,
    gap: float = SolverSettings.gap,
    relax: bool = False,
    pricing: Pricing = "relaxed",
    solver: str = "highs",
    time_limit_s: float | None = None,
    node_limit: int | None = None,
    **options: Any,
) -> Solution:
    """The most reserve that a sample allows or, given a quantity, the least cost of holding it.

    Without a sample this is the forecast. `relax` lets the binaries be fractional.
    """
    import pandas as pd

    from vppgen.model.schedule import schedule_table

    solving = SolverSettings(gap, solver, time_limit_s, node_limit, **options)
    pricing = CurveSettings(pricing=pricing).pricing
    plant = plant_for(case)
    goal, held_kw = question(plant, quantity_kw)
    sample = load_sample(sample, plant.case)
    plant = plant.taking(sample)
    parameters = plant.parameters_of(sample, held_kw)
    route = route_for(plant.program, goal, solving, relax)
    if isinstance(route, FastPath) and route.suits_blocks(_SOLVES_FROM_COLD):
        route.use_blocks(parameters[None, :])
    session = route.session(parameters)
    solution = partial(
        Solution,
        quantity_kw=np.array(quantity_kw).tolist(),
        rules=rules_taken(plant.case),
        statistics=session.statistics,
    )
    answer = session.solve_relaxed() if relax else session.solve_integer(gap)
    if answer is None:
        is_reserve_to_blame = held_kw.any() and priced_answer(session, 0.0, "relaxed", gap)
        reasons = () if is_reserve_to_blame else tuple(broken_limits(plant, parameters))
        return solution(status="infeasible", reasons=reasons)

    x = session.whole_solution(answer, integer=not relax)
    numbers: dict[str, Any]
    reserve_kw = held_kw if goal == "cost" else x[plant.program.reserve_columns]
    lots: list[dict[str, Any]] = [
        lot.labels() | {"reserve_kw": max(0.0, lot_kw)}
        for lot, lot_kw in zip(plant.period.lots, reserve_kw.tolist(), strict=True)
    ]
    if quantity_kw is None:
        numbers = {"capacity_kw": max(0.0, -answer.value), "bound_kw": max(0.0, -answer.bound)}
    else:
        pricing = "relaxed" if relax else pricing
        priced = priced_answer(
            session, np.where(held_kw, held_kw, SMALLEST_PRICED_KW), pricing, gap
        )
        prices = np.full(len(lots), np.inf) if priced is None else priced.prices
        for lot, lot_price in zip(lots, prices.tolist(), strict=True):
            lot["price_per_kw"] = lot_price
        price = sum(prices.tolist())
        numbers = {"cost": answer.value, "cost_bound": answer.bound, "price_per_kw": price}
    logging.getLogger(__name__).info("%s", session.statistics)
    return solution(
        status="optimal" if answer.gap <= gap else "feasible",
        gap=answer.gap,
        blocks=lots if lots[1:] else None,
        warnings=(
            *plant.warnings_in(plant.space.single(sample)),
            *gap_warnings(answer.gap, gap),
            *fallback_warnings(session.statistics, route),
        ),
        _zone=plant.period.timeline.local,
        _duals=Duals(plant, goal, parameters, None if relax else x),
        schedule=schedule_table(plant, x),
        values=pd.Series(x, index=plant.program.column_names),
        **numbers,
    )
