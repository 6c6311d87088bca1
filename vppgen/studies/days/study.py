"""`day`: a plan, the offers of every block and direction under it, and their prices."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from vppgen.case.blocks import block_clock
from vppgen.case.filling import rules_taken
from vppgen.case.reading import CaseSource
from vppgen.compiled import Model, case_of
from vppgen.execution.running import with_workers
from vppgen.model.block import Edges, Plan
from vppgen.model.plant import Plant, compile_plant
from vppgen.report.results import provenance
from vppgen.report.words import basis_phrase
from vppgen.settings import (
    CapacitySettings,
    DaySettings,
    Method,
    SamplerName,
    Settings,
)
from vppgen.studies.capacity import with_sample_count
from vppgen.studies.days.answer import DAY_VERSION, Day
from vppgen.studies.days.offers import merged_warnings, offers_of, share_of
from vppgen.studies.days.planning import most_kw, plan_of
from vppgen.studies.days.ray import Ray, covering, ray_of, ray_points, rising_prices
from vppgen.studies.learnt import history_of_blocks

_OF_BLOCK = ("cov", "gap", "estimator", "evaluations", "infeasible_samples")


def day(
    case: CaseSource | Model,
    *,
    method: Method | None = None,
    samples: int | None = None,
    sampler: SamplerName | None = None,
    steps: int = DaySettings.steps,
    price_samples: int | None = None,
    risk: float = DaySettings.risk,
    gap: float = Settings.solving.gap,
    **options: Any,
) -> Day:
    """Offers for every block and direction that can be delivered together, each at the product's
    reliability; the plan under which they can; and, if the case has a market, their prices.

    `method`, `samples` and `sampler` are those of `estimate_capacity`, for each block.
    Raises `InfeasibleError` if the forecast has no schedule.
    """
    chosen = CapacitySettings(method, samples, sampler), DaySettings(steps, price_samples, risk)
    settings = Settings.of(*chosen, gap=gap, **options)
    loaded, notes = case_of(case)

    @cache
    def compiled() -> tuple[Plant, Edges]:
        plant = case._plant if isinstance(case, Model) else compile_plant(loaded)
        # Too many samples should show before the plan has taken its time.
        with_sample_count(plant, settings)
        return plant, Edges.of(plant)

    with with_workers(settings, loaded) as running:
        planned = plan_of(loaded, compiled, running)
        plant, edges = compiled()
        settings, running = (with_sample_count(plant, own) for own in (settings, running))
        lots = plant.period.lots
        blocks, statistics = offers_of(plant, edges, planned.plan, most_kw(plant, planned), running)
        plan = replace(planned.plan, shares=np.array([own["shares"] for own in blocks]))
        offers = [
            lot.labels()
            | {key: share_of(blocks[lot.block][key], share) for key in ("offer_kw", "capacity_kw")}
            | {key: blocks[lot.block][key] for key in _OF_BLOCK}
            for lot, share in zip(lots, plan.shares.ravel().tolist(), strict=True)
        ]
        ray, statistics = None, statistics + planned.statistics
        if plant.case.market is not None:
            ends_kw = np.array([own["offer_kw"] or 0.0 for own in offers])
            shares = ray_points(settings.day.steps)
            ray = ray_of(plant.case, plant.identity, planned.reserve_kw, ends_kw, shares, running)
            statistics += ray.statistics

    acting, levels = list(plant.errors_that_act), _forecast_levels(plant, edges, plan)
    history = history_of_blocks([block["history"] for block in blocks])
    facts = provenance(
        DAY_VERSION,
        name=plant.case.name,
        currency=plant.case.currency,
        reliability=plant.case.product.reliability,
        preset=plant.case.product.preset,
        rules=rules_taken(plant.case),
        timezone=str(plant.period.timeline.local),
        block_clock=str(block_clock(plant.period.timeline)),
        case_hash=plant.identity,
        seed=settings.running.seed,
        settings=settings.stored() | {"day": vars(settings.day)},
        offers=offers,
        curves=_curves(plant, ray, settings.day.risk) if ray else [],
        pricing=ray and ray.basis,
        plan=_plan(plant, levels, [kw for own in blocks for kw in own["baseline_kw"]]),
        errors_that_act=acting,
        history=history,
        basis=basis_phrase(acting, history),
    )
    return Day(
        case=plant.case,
        warnings=(*notes, *merged_warnings(plant, blocks)),
        statistics=statistics,
        _facts=facts,
        _plan=plan,
        _stores=edges.stores.labels,
        _levels=levels,
        _planned_kw=planned.reserve_kw,
    )


def _curves(plant: Plant, ray: Ray, risk: float) -> list[dict[str, Any]]:
    """Each price is that of the stretch which ends at the row's quantity."""
    covered = zip(ray.ends_kw, ray.covering_costs(risk)[1:].T, strict=True)
    prices = {
        "price_mean": ray.prices_per_kw.mean(axis=0),
        "price_p05": covering(ray.prices_per_kw, 0.05),
        "price_p50": np.median(ray.prices_per_kw, axis=0),
        "price_risk": np.column_stack(
            [rising_prices(ray.shares[1:] * (kw or 1), own) for kw, own in covered]
        ),
    }
    costs, short = ray.costs().mean(axis=0), 1 - ray.is_held.mean(axis=0)
    return [
        lot.labels()
        | {"quantity_kw": float(share * ray.ends_kw[at])}
        | {key: float(own[stretch, at]) for key, own in prices.items()}
        | {
            "price_risk_per_mw_h": float(1000 * prices["price_risk"][stretch, at] / lot.hours),
            "total_cost_mean": float(costs[stretch + 1, at]),
            "shortfall_share": float(short[stretch]),
        }
        for at, lot in enumerate(plant.period.lots)
        for stretch, share in enumerate(ray.shares[1:])
        if ray.ends_kw[at]
    ]


def _forecast_levels(plant: Plant, edges: Edges, plan: Plan) -> list[dict[str, Any]]:
    """Each store in dispatch, at each edge between blocks."""
    forecast, stores = plant.space.single(plant.usual_sample), edges.stores
    levels = edges.levels(plan, forecast, plant.parameters(forecast), len(edges.steps))[0]
    times = [plant.period.timeline.edge(step + 1).isoformat() for step in edges.steps.tolist()]
    return [
        {"time": time, "table": table, "id": name, unit: round(level, 6)}
        for time, at_edge in zip(times, levels.T.tolist(), strict=True)
        for (table, name, state), unit, level in zip(
            stores.labels, stores.units, at_edge, strict=True
        )
        if state == "disp"
    ]


def _plan(plant: Plant, levels: list[dict[str, Any]], baseline_kw: list[float]) -> dict[str, Any]:
    timeline, market = plant.period.timeline, plant.case.market
    prices = timeline.values(market.price_per_mwh) if market else [None] * timeline.steps
    by_edge: dict[tuple[str, str, str], list[float]] = {}
    for row in levels:
        (_, time), (_, table), _, (unit, level) = row.items()
        by_edge.setdefault((time, table, unit), []).append(level)
    return {
        "baseline": [
            {"time": timeline.edge(step).isoformat(), "export_kw": kw, "price_per_mwh": price}
            for step, (kw, price) in enumerate(zip(baseline_kw, prices, strict=True))
        ],
        # Energy adds up, and temperatures are averaged.
        "levels": [
            {"time": time, "table": table, "count": len(own)}
            | {unit: round(sum(own) / (1 if unit.endswith("kwh") else len(own)), 6)}
            for (time, table, unit), own in by_edge.items()
        ],
    }
