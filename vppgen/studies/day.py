"""`day`: a plan, the offers of every block and direction under it, and their prices."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.baseline import baseline_of, has_baseline
from vppgen.case.blocks import block_clock
from vppgen.case.fields import products_of
from vppgen.case.filling import rules_taken
from vppgen.compiled import Model, plant_of
from vppgen.model.block import Block, Boundaries
from vppgen.model.plant import Plant
from vppgen.readers.awards import AwardsSource, read_awards
from vppgen.readers.loading import CaseSource
from vppgen.report.results import provenance
from vppgen.report.words import basis_phrase
from vppgen.runtime.chunks import CHUNK_SAMPLES
from vppgen.runtime.running import expect_work, with_workers
from vppgen.runtime.samples import total_statistics
from vppgen.settings import (
    SAMPLES,
    CapacitySettings,
    CurveSettings,
    DaySettings,
    Method,
    RunSettings,
    SamplerName,
    Settings,
    SolverSettings,
)
from vppgen.solvers.answers import Route
from vppgen.studies.bid_costs import forecast_cost
from vppgen.studies.capacity import Capacity, with_sample_count
from vppgen.studies.choosing import Chooser, lattice_of
from vppgen.studies.curve import SupplyCurve, curve_of
from vppgen.studies.day_answer import DAY_VERSION, Day
from vppgen.studies.day_prices import (
    SharingPath,
    covering,
    path_of_curve,
    path_points,
    relative_error,
    rising_prices,
    sharing_path,
    without_noise,
)
from vppgen.studies.explain import (
    capacity_explanation,
    constraints_of_day,
    cost_explanation,
    joined_explanation,
)
from vppgen.studies.fixed_baseline import settled, unfixed
from vppgen.studies.following import Followed, followed
from vppgen.studies.learnt import history_of_blocks
from vppgen.studies.offers import DIGITS_KW, DayOffers, offers_of, require_awards
from vppgen.studies.plan import Planner, coarseness_warnings, forecast_levels, solved_whole
from vppgen.studies.trade import stated_terms, trade_of

# With more, solving each block again for its meters' limits would take as long as its offer.
_MOST_METERS_EASED = 25


class _UsualSteps(int):
    """The default, which yields to the curve's where there is one lot. A caller's 10 does not."""


_STEPS = _UsualSteps(DaySettings.steps)


def day(
    case: CaseSource | Model,
    *,
    awards: "AwardsSource | None" = None,
    method: Method | None = None,
    samples: int | None = None,
    sampler: SamplerName | None = None,
    steps: int | None = _STEPS,
    price_samples: int | None = None,
    risk: float = DaySettings.risk,
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Day:
    """Offers for every product, block and direction that can be delivered together, each at the
    reliability; the whole bids among them that earn most; the plan under which they hold; and, if
    the case has a market, their prices.

    `awards` are files or tables of what earlier auctions gave. The plan holds that, and the offers
    are what is left. `method`, `samples` and `sampler` are those of `estimate_capacity`, for each
    block. One block in one direction is priced as by `run`, and so gives the same bids.
    Raises `InfeasibleError` if the forecast has no schedule, or the awards cannot be held.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    plant = plant_of(case)
    if steps is None or steps is _STEPS:
        steps = DaySettings.steps if plant.lots[1:] else CurveSettings.steps
    chosen = CapacitySettings(method, samples, sampler), DaySettings(steps, price_samples, risk)
    settings = Settings.of(*chosen, gap=gap, **options)
    notes = list(plant.notes)
    awarded_kw = read_awards([] if awards is None else awards, plant.period.timeline, None, notes)
    return day_of(replace(plant, notes=tuple(notes)), awarded_kw, settings)


def day_of(plant: Plant, awarded_kw: Floats, settings: Settings) -> Day:
    plant = settled(plant, awarded_kw)
    curve_samples = settings.day.price_samples or settings.capacity.samples or SAMPLES
    settings, boundaries = with_sample_count(plant, settings), Boundaries.of(plant)
    planner = Planner(plant, boundaries, awarded_kw, settings.solving)
    with with_workers(settings, plant.case) as running:
        # They start while the plan is made.
        expect_work(running, CHUNK_SAMPLES * (len(boundaries.steps) + 1), __name__)
        found = offers_of(planner, running, _explanation)
        require_awards(planner, found)
        why = joined_explanation(plant.lots, [block.answer for block in found.blocks])
        ends_kw = np.array([row["offer_kw"] or 0.0 for row in found.rows])
        plan, sharing, supply = found.planned.plan, None, None
        if plant.case.market is None:
            chosen = followed(planner, found, running)
        elif plant.lots[1:] or awarded_kw.any():
            chosen, sharing = _followed_and_shared(planner, found, ends_kw, running)
        else:
            curve = CurveSettings(None, settings.day.steps, curve_samples, settings.day.risk)
            end_kw = found.blocks[0].facts["capacity_kw"]
            supply, route = curve_of(plant, replace(running, curve=curve), end_kw)
            sharing = path_of_curve(plant.case, supply, float(ends_kw[0]))
            why |= cost_explanation(plant, float(ends_kw[0]), supply, route)
            most_kw = _paying_on_curve(planner, supply, float(ends_kw[0]))
            chosen = followed(planner, found, running, most_kw)
        bids_kw = lattice_of(plant.lots).floor(chosen.bids_kw)
        trade = trade_of(planner, found, bids_kw, supply, running)
        free_rows = _free_rows(plant, awarded_kw, running)
    if "constraints" not in why:
        why["constraints"] = constraints_of_day(plant, awarded_kw + chosen.bids_kw, settings)

    offers = [
        row | {"product": lot.product.name, "bid_kw": bid_kw, "awarded_kw": award_kw} | prices
        for row, lot, bid_kw, award_kw, prices in zip(
            found.rows, plant.lots, bids_kw.tolist(), awarded_kw.tolist(), trade.rows, strict=True
        )
    ]
    offers = [row | free for row, free in zip(offers, free_rows, strict=True)]
    acting, levels = list(plant.errors_that_act), forecast_levels(plant, boundaries, plan)
    history = history_of_blocks([block.facts["history"] for block in found.blocks])
    products = products_of(plant.case)
    facts = provenance(
        DAY_VERSION,
        name=plant.case.name,
        currency=plant.case.currency,
        reliability=plant.case.product.reliability,
        preset=None if products[1:] else products[0].preset,
        rules=rules_taken(plant.case),
        timezone=str(plant.period.timeline.local),
        block_clock=str(block_clock(plant.period.timeline)),
        case_hash=plant.identity,
        seed=settings.running.seed,
        settings=settings.stored() | {"day": vars(settings.day)},
        offers=offers,
        **trade.facts,
        curves=_curves(plant, sharing, settings.day.risk) if sharing else [],
        pricing=sharing and sharing.basis,
        plan=_plan(plant, levels, chosen.x),
        explanation=why,
        errors_that_act=acting,
        history=history,
        basis=basis_phrase(acting, history),
    )
    if has_baseline(plant.case):
        facts["baseline_kw"] = baseline_of(plant.case)
    statistics = total_statistics(filter(None, [planner, found, chosen, sharing, trade.costs]))
    warnings = [
        *plant.notes,
        *found.warnings,
        *(supply.warnings if supply else ()),
        *trade.warnings,
        *coarseness_warnings(plant),
    ]
    return Day(
        case=plant.case,
        warnings=tuple(dict.fromkeys([*warnings, *statistics.warnings])),
        statistics=statistics,
        _facts=facts,
        _plan=plan,
        _stores=boundaries.stores.labels,
        _levels=levels,
        _planned_kw=chosen.bids_kw,
        _awarded_kw=awarded_kw,
        _costs=trade.costs,
        _supply=supply,
    )


def _free_rows(plant: Plant, awarded_kw: Floats, settings: Settings) -> list[dict[str, Any]]:
    """With a baseline, what each lot would offer if each outcome could have its own."""
    if not has_baseline(plant.case):
        return [{} for _ in plant.lots]
    planner = Planner(free := unfixed(plant), Boundaries.of(free), awarded_kw, settings.solving)
    return [{"free_offer_kw": row["offer_kw"]} for row in offers_of(planner, settings).rows]


def _explanation(block: Block, capacity: Capacity, route: Route) -> dict[str, Any]:
    if len(block.boundaries.steps) and len(block.case.meters) > _MOST_METERS_EASED:
        block = replace(block, meter_limits=())
    return capacity_explanation(block, capacity, route)


def _followed_and_shared(
    planner: Planner, offers: DayOffers, ends_kw: Floats, settings: Settings
) -> tuple[Followed, SharingPath]:
    """The path is scaled to what real schedules cost at its end, in the case's own steps. Where
    the day is too large for that they follow the plan, and the change counts as an error."""
    day, awarded_kw, points = planner.day, planner.awarded_kw, path_points(settings.day.steps)
    path = cache(partial(sharing_path, day, awarded_kw, ends_kw, points, settings))
    if solved_whole(day) is not day and ends_kw.any():
        chosen = followed(planner, offers, settings, priced_kw=ends_kw, meanwhile=path)
        cost, work = forecast_cost(planner, chosen.spent, ends_kw, settings)
        error = relative_error(cost, path().forecast_cost)
        return chosen, path().scaled_to(cost, work, {"stand_in_error": error})
    chosen = followed(planner, offers, settings, meanwhile=path)
    if not ends_kw.any():
        return chosen, path()
    chooser = Chooser(day, day.program, day.parameters_of(day.usual_sample), settings.solving)
    first, last = (chooser.holding(awarded_kw + kw) for kw in (0 * ends_kw, ends_kw))
    if not (first and last and np.allclose(last.reserve_kw, awarded_kw + ends_kw, rtol=0.01)):
        return chosen, path()
    return chosen, path().scaled_to(last.cost - first.cost, chooser.statistics, {})


def _paying_on_curve(planner: Planner, supply: SupplyCurve, offer_kw: float) -> Floats:
    (lot,), case = planner.day.lots, planner.day.case
    # With no whole bid, the plan is for one of any size.
    terms = stated_terms(
        case, lot if lot.whole_kw(offer_kw) else lot._replace(minimum_kw=0, step_kw=0)
    )
    candidates_kw = terms.quantities_kw(offer_kw)
    pay_per_kw = planner.pay_per_kw if planner.expects_prices else None
    return np.full(1, supply._paying_kw(candidates_kw, pay_per_kw))


def _curves(plant: Plant, sharing: SharingPath, risk: float) -> list[dict[str, Any]]:
    """Each price is that of the stretch which ends at the row's quantity."""
    covered = zip(sharing.ends_kw, sharing.covering_costs(risk)[1:].T, strict=True)
    prices = {
        "price_mean": sharing.prices_per_kw.mean(axis=0),
        "price_p05": covering(sharing.prices_per_kw, 0.05),
        "price_p50": np.median(sharing.prices_per_kw, axis=0),
        "price_risk": np.column_stack(
            [rising_prices(sharing.shares[1:] * (kw or 1), lot_costs) for kw, lot_costs in covered]
        ),
    }
    hours = np.array([lot.hours for lot in plant.period.lots])
    prices = {key: without_noise(by_stretch, hours) for key, by_stretch in prices.items()}
    costs, short = sharing.costs().mean(axis=0), 1 - sharing.is_held.mean(axis=0)
    return [
        lot.labels()
        | {"quantity_kw": float(share * sharing.ends_kw[at])}
        | {key: float(by_stretch[stretch, at]) for key, by_stretch in prices.items()}
        | {
            "price_risk_per_mw_h": float(1000 * prices["price_risk"][stretch, at] / lot.hours),
            "total_cost_mean": float(costs[stretch + 1, at]),
            "shortfall_share": float(short[stretch]),
        }
        for at, lot in enumerate(plant.period.lots)
        for stretch, share in enumerate(sharing.shares[1:])
        if sharing.ends_kw[at]
    ]


def _plan(plant: Plant, levels: list[dict[str, Any]], x: Floats) -> dict[str, Any]:
    baseline_kw = (x[plant.export_kw[0, 0, :, 0]].round(DIGITS_KW) + 0.0).tolist()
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
            {"time": time, "table": table, "count": len(of_stores)}
            | {unit: round(sum(of_stores) / (1 if unit.endswith("kwh") else len(of_stores)), 6)}
            for (time, table, unit), of_stores in by_edge.items()
        ],
    }
