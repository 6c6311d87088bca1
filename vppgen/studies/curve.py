"""Step 2: what each kW of reserve costs, under uncertainty."""

import math
from dataclasses import asdict, astuple, dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from vppgen import settings
from vppgen.arrays import Floats
from vppgen.case.reading import CaseSource
from vppgen.compiled import Model, plant_of
from vppgen.execution.preparation import fallback_warnings, gap_warnings, prepared_route
from vppgen.execution.running import Running, Runtime, runtime
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import SolverChoice
from vppgen.studies.capacity import CapacitySettings, capacity_of
from vppgen.studies.pricing import Pricing, PricingTask
from vppgen.uncertainty.samples import Samples

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FAN_PERCENTS = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class CurveSettings:
    max_quantity_kw: float | None
    steps: int
    samples: int
    risk: float
    pricing: Pricing
    gap: float
    solver: str = "highs"
    time_limit_s: float | None = None
    node_limit: int | None = None

    @classmethod
    def checked(
        cls,
        max_quantity_kw: float | None,
        steps: int,
        samples: int,
        risk: float,
        pricing: Pricing,
        gap: float,
        solver: SolverChoice,
    ) -> "CurveSettings":
        if max_quantity_kw is not None:
            settings.check_quantity("max-quantity", max_quantity_kw)
            max_quantity_kw = float(max_quantity_kw)
        settings.check_curve_size(samples, steps)
        settings.check_risk(risk)
        settings.check_choice("pricing", pricing, settings.PRICINGS)
        settings.check_gap(gap)
        return cls(
            max_quantity_kw,
            int(steps),
            int(samples),
            float(risk),
            pricing,
            float(gap),
            *astuple(solver),
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class SupplyCurve:
    """The answer of `supply_curve`."""

    quantities_kw: Floats
    prices_per_kw: Floats = field(repr=False)
    """Indexed [sample, quantity]; infinite where the sample cannot hold the quantity."""
    costs: Floats = field(repr=False)
    """The whole cost of dispatch, likewise."""
    warnings: tuple[str, ...]
    cold_resolves: int = 0
    """Warm answers that failed their check, and were solved again from cold."""
    _settings: CurveSettings = field(repr=False)
    _samples: Samples = field(repr=False)
    _currency: str = field(repr=False)

    @cached_property
    def table(self) -> "pd.DataFrame":
        """One row per quantity."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def plot(self) -> "Figure":
        """The fan chart."""
        from vppgen.report.charts import fan_chart

        return fan_chart(self.summary()["curve"], self._currency, self._settings.risk)

    def _repr_html_(self) -> str:
        from vppgen.report.notebook import card

        return card({"warnings": self.warnings}, self.table, self.plot())

    def summary(self) -> dict[str, Any]:
        columns = self._columns()
        rows = np.column_stack(list(columns.values())).tolist()
        curve = [dict(zip(columns, row, strict=True)) for row in rows]
        return {
            "curve": curve,
            "cold_resolves": self.cold_resolves,
            "warnings": list(self.warnings),
        }

    def _columns(self) -> dict[str, Floats]:
        quantile = partial(quantile_by_column, self.prices_per_kw)
        base = np.where(np.isfinite(self.costs[:, :1]), self.costs[:, :1], 0.0)
        return {
            "quantity_kw": self.quantities_kw,
            "price_mean": _finite_mean(self.prices_per_kw),
            **{f"price_p{percent:02}": quantile(percent / 100) for percent in _FAN_PERCENTS},
            "price_risk": quantile(self._settings.risk),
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
    steps: int = settings.STEPS,
    samples: int = settings.SAMPLES,
    risk: float = settings.RISK,
    pricing: Pricing = "relaxed",
    gap: float = settings.GAP,
    **running: Unpack[Running],
) -> SupplyCurve:
    """The price of reserve at `steps + 1` quantities from 0, over Latin hypercube samples.

    Without `max_quantity_kw` the curve ends at `estimate_capacity`'s answer for these samples.
    Raises `InfeasibleError` if the forecast has no schedule.
    """
    plant = plant_of(case)
    plant.require_market()
    with runtime(**running) as how:
        chosen = CurveSettings.checked(
            max_quantity_kw, steps, samples, risk, pricing, gap, how.choice
        )
        if max_quantity_kw is not None:
            return curve_of(plant, chosen, max_quantity_kw, how)[0]
        per_level = max(samples, settings.FEWEST_SAMPLES)
        first = CapacitySettings.checked(plant, "subset", per_level, "adaptive", gap, how.choice)
        capacity, _ = capacity_of(plant, first, how)
        supply, _ = curve_of(plant, chosen, capacity.capacity_kw, how)
    return replace(
        supply,
        warnings=tuple(dict.fromkeys(capacity.warnings + supply.warnings)),
        cold_resolves=capacity.cold_resolves + supply.cold_resolves,
    )


def curve_of(
    plant: Plant, chosen: CurveSettings, end_kw: float, how: Runtime
) -> tuple[SupplyCurve, Route]:
    quantities_kw = np.linspace(0.0, end_kw, chosen.steps + 1)
    drawn = plant.space.latin_hypercube(chosen.samples, how.seed)
    solves, pilot_kw = len(drawn) * (chosen.steps + 2), np.linspace(0.0, end_kw, 4).tolist()
    route = prepared_route(plant, "cost", how, solves, len(drawn), pilot_kw)
    task = PricingTask(plant, route, quantities_kw, chosen.pricing, chosen.gap)
    with how.pool(task, plant.case, asdict(chosen), end_kw) as pool:
        found, doubts = zip(*pool.map(drawn, on_done=how.counter("curve", len(drawn))), strict=True)
    supply = curve_from(np.concatenate(found), quantities_kw, drawn, chosen, plant.case.currency)
    warnings = (*supply.warnings, *fallback_warnings(route, int(sum(doubts))))
    return replace(supply, cold_resolves=int(sum(doubts)), warnings=warnings), route


def curve_from(
    found: Floats, quantities_kw: Floats, drawn: Samples, chosen: CurveSettings, currency: str
) -> SupplyCurve:
    """`found` is indexed [sample, quantity, (cost, price, gap)]."""
    costs, prices, gaps = np.moveaxis(found, 2, 0)
    return SupplyCurve(
        quantities_kw=quantities_kw,
        prices_per_kw=prices,
        costs=costs,
        warnings=tuple(gap_warnings(gaps.max(), chosen.gap)),
        _settings=chosen,
        _samples=drawn,
        _currency=currency,
    )
