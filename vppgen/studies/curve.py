"""Step 2: what each kW of reserve costs, under uncertainty."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame
from vppgen.case.fields import Case
from vppgen.compiled import Model
from vppgen.formats.batch import priced_quantities
from vppgen.model.plant import Plant
from vppgen.readers.loading import CaseSource
from vppgen.runtime.preparation import gap_warnings, prepared_route
from vppgen.runtime.running import expect_work, with_workers
from vppgen.runtime.samples import SampleSolver, Solved
from vppgen.settings import (
    FEWEST_PER_LEVEL,
    CapacitySettings,
    CurveSettings,
    Pricing,
    RunSettings,
    Settings,
    SolverSettings,
)
from vppgen.solvers.answers import Route
from vppgen.solvers.fast_path import BLOCK_MODULE, suits_blocks
from vppgen.studies.capacity import Capacity, capacity_of
from vppgen.studies.compiling import plant_for
from vppgen.studies.pricing import CURVE_PARTS
from vppgen.uncertainty.samples import Samples

_FAN_PERCENTS = (5, 25, 50, 75, 95)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SupplyCurve(Solved):
    """The answer of `supply_curve`."""

    quantities_kw: Floats
    prices_per_kw: Floats
    """Indexed [sample, quantity]; infinite where the sample cannot hold the quantity."""
    costs: Floats
    """The whole cost of dispatch, likewise."""
    history: dict[str, Any] | None = None
    """The past days that its samples replay, if any."""
    _risk: float
    _samples: Samples
    _currency: str
    _hours: float

    @cached_property
    def table(self) -> DataFrame:
        """One row per quantity."""
        return data_frame(self._columns())

    def _csv(self) -> str:
        """As `table.to_csv` gives it, which takes longer to import than to write."""
        rows = self.summary()["curve"]
        cells = [
            ["" if math.isnan(number) else repr(number) for number in row.values()] for row in rows
        ]
        return "".join(",".join(row) + "\n" for row in (rows[0], *cells))

    def plot(self) -> Figure:
        """The fan chart."""
        from vppgen.report.charts import fan_chart

        return fan_chart(self.summary()["curve"], self._currency, self._risk, hours=self._hours)

    def summary(self) -> dict[str, Any]:
        columns = self._columns()
        rows = np.column_stack(list(columns.values())).tolist()
        curve = [dict(zip(columns, row, strict=True)) for row in rows]
        return (
            {"curve": curve}
            | ({"history": self.history} if self.history else {})
            | super().summary()
        )

    def _gist(self) -> str:
        samples, points = self.prices_per_kw.shape
        return (
            f"of {samples:,} samples at {points} quantities up to {self.quantities_kw[-1]:.2f} kW"
        )

    def _paying_kw(self, quantities_kw: Floats, pay_per_kw: Floats | None) -> float:
        """Of these rising quantities and 0, the last with the most expected pay less mean cost."""
        quantities_kw = np.append(0.0, quantities_kw)
        if pay_per_kw is None:
            return float(quantities_kw[-1])
        profits = pay_per_kw * quantities_kw - self._mean_cost(quantities_kw)
        return float(quantities_kw[::-1][profits[::-1].argmax()]) if (pay_per_kw > 0).all() else 0.0

    def _mean_cost(self, quantities_kw: Floats) -> Floats:
        """Over the samples that hold them, and level past the last quantity that any does."""
        costs = np.append(0.0, self._columns()["total_cost_mean"][1:])
        is_known = np.isfinite(costs)
        return np.asarray(np.interp(quantities_kw, self.quantities_kw[is_known], costs[is_known]))

    def _after(self, first: Capacity) -> "SupplyCurve":
        """With the warnings and the statistics of both steps."""
        warnings = tuple(dict.fromkeys(first.warnings + self.warnings))
        statistics, history = first.statistics + self.statistics, first.history or self.history
        return replace(self, warnings=warnings, statistics=statistics, history=history)

    def _columns(self) -> dict[str, Floats]:
        quantile = partial(quantile_by_column, self.prices_per_kw)
        base = np.where(np.isfinite(self.costs[:, :1]), self.costs[:, :1], 0.0)
        return {
            "quantity_kw": self.quantities_kw,
            "price_mean": _finite_mean(self.prices_per_kw),
            **{f"price_p{percent:02}": quantile(percent / 100) for percent in _FAN_PERCENTS},
            "price_risk": quantile(self._risk),
            "total_cost_mean": _finite_mean(self.costs - base),
            "shortfall_share": np.isinf(self.prices_per_kw).mean(axis=0),
        }


def quantile_by_column(values: Floats, share: float) -> Floats:
    """The ⌈share · n⌉-th smallest."""
    return np.sort(values, axis=0)[max(math.ceil(share * len(values) - 1e-9), 1) - 1, :]


def _finite_mean(values: Floats) -> Floats:
    finite = (column[np.isfinite(column)] for column in values.T)
    return np.array([math.fsum(kept) / len(kept) if len(kept) else np.nan for kept in finite])


def supply_curve(
    case: CaseSource | Model,
    *,
    max_quantity_kw: float | None = None,
    steps: int = CurveSettings.steps,
    samples: int = CurveSettings.samples,
    risk: float = CurveSettings.risk,
    pricing: Pricing = "relaxed",
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> SupplyCurve:
    """The price of reserve at `steps + 1` quantities from 0, over Latin hypercube samples.

    Without `max_quantity_kw` the curve ends at `estimate_capacity`'s answer for these samples.
    Raises `InfeasibleError` if the forecast has no schedule.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    plant = plant_for(case, "`curve`")
    plant.require_market()
    curve = CurveSettings(max_quantity_kw, steps, samples, risk, pricing)
    first = CapacitySettings(samples=max(curve.samples, FEWEST_PER_LEVEL))
    with with_workers(Settings.of(first, curve, gap=gap, **options)) as settings:
        if curve.max_quantity_kw is not None:
            return curve_of(plant, settings, curve.max_quantity_kw)[0]
        expect_curve(plant, settings)
        capacity, _ = capacity_of(plant, settings)
        supply, _ = curve_of(plant, settings, capacity.capacity_kw)
    return supply._after(capacity)


def expect_curve(plant: Plant, settings: Settings) -> None:
    """Step 1 is mostly this process's own work, during which the workers can start."""
    chosen = settings.curve
    solves = chosen.samples * (chosen.steps + 2)
    in_blocks = suits_blocks(plant.program.matrix.shape[1], settings.solving, solves)
    expect_work(settings, chosen.samples, BLOCK_MODULE if in_blocks else __name__)


def curve_of(plant: Plant, settings: Settings, end_kw: float) -> tuple[SupplyCurve, Route]:
    chosen = settings.curve
    quantities_kw = np.linspace(0.0, end_kw, chosen.steps + 1)
    drawn = plant.space.latin_hypercube(chosen.samples, settings.running.seed)
    solves, pilot_kw = len(drawn) * (chosen.steps + 2), np.linspace(0.0, end_kw, 4).tolist()
    route = prepared_route(plant, "cost", settings, solves, len(drawn), pilot_kw)
    _, solved_kw = priced_quantities(quantities_kw)
    with SampleSolver(plant, route, settings, CURVE_PARTS, "curve", len(drawn)) as solver:
        order = plant.space.alike_in_a_row(drawn)
        found = solver(drawn[order], solved_kw, chosen.pricing, settings.solving.gap)
    supply = curve_from(found[order.argsort()], quantities_kw, drawn, settings, plant.case)
    if days := plant.space.past_days:
        supply = replace(
            supply, history=days.facts, warnings=(*supply.warnings, *days.replays.warnings)
        )
    warnings = (*supply.warnings, *solver.warnings)
    return replace(supply, statistics=solver.statistics, warnings=warnings), route


def curve_from(
    found: Floats, quantities_kw: Floats, drawn: Samples, settings: Settings, case: Case
) -> SupplyCurve:
    """`found` is indexed [sample, solved quantity, (cost, price, gap)]."""
    priced_kw, solved_kw = priced_quantities(quantities_kw)
    costs, _, gaps = np.moveaxis(found[:, np.searchsorted(solved_kw, quantities_kw)], 2, 0)
    return SupplyCurve(
        quantities_kw=quantities_kw,
        prices_per_kw=found[:, np.searchsorted(solved_kw, priced_kw), 1],
        costs=costs,
        warnings=tuple(gap_warnings(gaps.max(), settings.solving.gap)),
        _risk=settings.curve.risk,
        _samples=drawn,
        _currency=case.currency,
        _hours=case.product.duration_hours,
    )
