"""From offers to ladders of bids: the rungs that a market's terms allow, and their prices.

One lot is priced on its supply curve, by the market's rule. A day's rungs are priced together, so
that all of them, each paid its own price, earn what following the plan costs.
"""

from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.bidding.terms import ROUNDING_KW, Ladder, Terms
from vppgen.case.blocks import lots_of
from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError
from vppgen.model.block import Boundaries
from vppgen.model.plant import Plant, compile_plant
from vppgen.runtime.preparation import prepared_route
from vppgen.runtime.samples import SampleSolver
from vppgen.settings import Settings
from vppgen.solvers.answers import ABSOLUTE_GAP, Session
from vppgen.studies.bid_costs import following_costs, rung_costs
from vppgen.studies.curve import SupplyCurve, quantile_by_column
from vppgen.studies.day import Day
from vppgen.studies.day_prices import basis_of, rising_prices
from vppgen.studies.offers import offers_of
from vppgen.studies.plan import Planner, forecast_levels
from vppgen.uncertainty.auctions import expected_pay_per_kw
from vppgen.uncertainty.samples import Samples

_FEW_BINARIES = 100
_TRIED_SAMPLES = 20


def real_costs(
    plant: Plant, samples: Samples, quantities_kw: Floats, room: float, settings: Settings
) -> tuple[Floats, Floats]:
    """Of each rising quantity, over the cost with no reserve: at most, and in the relaxation.
    Both are indexed [sample, quantity], and infinite where it cannot be held.

    The relaxation can be much cheaper: at a negative price its batteries burn energy.
    Most of a cost is there without any reserve, so the gap is an amount of money: `room`.
    """
    _, first, copy_of = np.unique(samples.as_rows(), axis=0, return_index=True, return_inverse=True)
    pilot_kw = np.linspace(0.0, quantities_kw[-1], 4).tolist()
    solves = 3 * len(first) * len(quantities_kw)
    route = prepared_route(plant, "cost", settings, solves, len(first), pilot_kw)
    # A dear schedule with no reserve would make the reserve look cheap.
    idle_room = 0.0 if plant.program.integer.sum() <= _FEW_BINARIES else room
    with SampleSolver(plant, route, settings, _extra_costs, "real costs", len(first)) as solver:
        found = solver(samples[first], quantities_kw, room, idle_room)
    real, relaxed = found[copy_of.ravel()].swapaxes(0, 1)
    # A schedule that holds more holds less as well.
    return np.minimum.accumulate(real[:, ::-1], axis=1)[:, ::-1], relaxed


def _extra_costs(
    session: Session, _: int, quantities_kw: Floats, room: float, idle_room: float
) -> Floats:
    found, idle = np.full((2, len(quantities_kw)), np.inf), _costs(session, 0.0, idle_room)
    for at, quantity_kw in enumerate(quantities_kw):
        if idle is None or (held := _costs(session, quantity_kw, room)) is None:
            break
        found[:, at] = held - idle
    return found


def _costs(session: Session, quantity_kw: float, room: float) -> Floats | None:
    session.set_quantity(quantity_kw)
    relaxed = session.solve_relaxed()
    real = relaxed and session.solve_integer(room / max(abs(relaxed.value), room, 1e-9))
    return np.array([real.value, relaxed.value]) if real and relaxed else None


def curve_ladder(
    case: Case, supply: SupplyCurve, offer_kw: float | None, terms: Terms, settings: Settings
) -> tuple[Ladder, list[str]]:
    """Of one block in one direction, with warnings."""
    quantities_kw, risk = terms.quantities_kw(offer_kw), settings.curve.risk
    pay_per_kw = expected_pay_per_kw(timeline := Timeline.of(case), lots_of(timeline))
    quantities_kw = quantities_kw[quantities_kw <= supply._paying_kw(quantities_kw, pay_per_kw)]
    priced_kw = quantities_kw[quantities_kw <= supply.quantities_kw[-1] + ROUNDING_KW]
    prices = _prices(case, supply, priced_kw, terms, settings)
    ladder = Ladder(priced_kw[np.isfinite(prices)], prices[np.isfinite(prices)])
    if len(ladder.quantities_kw) == len(quantities_kw):
        return ladder, []
    why = "the curve ends there; run again with a higher --max-quantity"
    if len(ladder.quantities_kw) < len(priced_kw):
        why = f"over {1 - risk:.3g} of the outcomes cannot hold more; lower --risk"
        is_too_safe = risk > case.product.reliability
        why += " to the reliability" if is_too_safe else ", or run more --steps"
    return ladder, [f"no bid goes past {ladder.quantities_kw.max(initial=0):g} kW, as {why}"]


def _prices(
    case: Case, supply: SupplyCurve, quantities_kw: Floats, terms: Terms, settings: Settings
) -> Floats:
    """Whichever rungs are taken, they earn what real schedules cost in the share `risk`."""
    plant, risk, adds_up = compile_plant(case), settings.curve.risk, terms.adds_up
    if not len(quantities_kw):
        return quantities_kw
    above = np.searchsorted(supply.quantities_kw, quantities_kw - ROUNDING_KW)
    ladder_cost = np.nanmax([0.0, *supply.table.total_cost_mean[: above[-1] + 1]])
    room = settings.solving.gap * float(ladder_cost)
    if terms.market == "cleared":
        prices = quantile_by_column(supply.prices_per_kw, risk)[above]
        # Marginal prices cover a convex cost. Most plants' cost is near enough to that.
        if plant.program.integer.any():
            some = supply._samples[:_TRIED_SAMPLES]
            real, relaxed = real_costs(plant, some, quantities_kw, room, settings)
            if (real > relaxed + 2 * room + ABSOLUTE_GAP).any():
                real, _ = real_costs(plant, supply._samples, quantities_kw, room, settings)
                prices = np.maximum(prices, quantile_by_column(real, risk) / quantities_kw)
        return np.maximum.accumulate(prices) if adds_up else prices

    if len(supply.costs) * len(quantities_kw) > 10**8:
        raise InputError("there are too many bids for pay-as-bid prices; use a larger step")
    costs = real_costs(plant, supply._samples, quantities_kw, room, settings)[0].clip(min=0)
    needed = quantile_by_column(costs, risk)
    if not adds_up:
        return needed / quantities_kw
    rungs_kw, is_held = np.diff(quantities_kw, prepend=0.0), np.isfinite(costs)
    rises = np.where(is_held, np.diff(np.where(is_held, costs, 0.0), prepend=0.0), np.inf)
    prices, earned = quantile_by_column(rises, risk) / rungs_kw, 0.0
    for at in np.flatnonzero(np.isfinite(prices)):
        # A market takes the cheapest rungs first, so none may undercut the one below it. And
        # samples may leap at different rungs, too few at each to show in its own quantile.
        covering = (needed[at] - earned) / rungs_kw[at]
        prices[at] = max(prices[max(at - 1, 0) : at + 1].max(), covering)
        earned += prices[at] * rungs_kw[at]
    return prices


class DayLadders(NamedTuple):
    ladders: list[Ladder]
    """One for each offer."""
    pricing: dict[str, Any] | None
    """What the prices rest on."""
    levels: list[dict[str, Any]] | None
    """Of the bids' own plan, if they are not priced under the day's."""
    warnings: list[str]


def day_ladders(
    day: Day, rungs_kw: list[Floats], terms: list[Terms], settings: Settings, may_plan: bool
) -> DayLadders:
    """With `may_plan`, other bids than the day's get a plan of their own, if that holds them."""
    ends_kw = np.array([lot_kw.max(initial=0.0) for lot_kw in rungs_kw])
    if not ends_kw.any():
        return DayLadders([Ladder(none_kw, none_kw) for none_kw in rungs_kw], None, None, [])
    plant, risk = compile_plant(day.case), settings.day.risk
    boundaries, are_its_own = Boundaries.of(plant), np.array_equal(ends_kw, day._planned_kw)
    planner = Planner(plant, boundaries, day._awarded_kw, settings.solving)
    plan, levels = day._plan_for(boundaries), None
    if may_plan and not are_its_own and plan.offsets.size:
        for_bids = Planner(plant, boundaries, day._awarded_kw + ends_kw, settings.solving)
        found = offers_of(for_bids, settings, may_bid=False)
        if (found.held_kw >= for_bids.awarded_kw).all():
            plan, levels = (
                found.planned.plan,
                forecast_levels(plant, boundaries, found.planned.plan),
            )
    if (costs := day._costs) is None or not are_its_own:
        costs = following_costs(planner, plan, ends_kw, settings, settings.day.price_samples)
    parts, warnings = rung_costs(planner, rungs_kw, costs, settings), []
    if costs.short_share > 1 - risk and plant.has_errors:
        warnings.append(
            f"{costs.short_share:.0%} of the priced samples fall short in some block, as the "
            "reliability is that of each block; what they hold gives the price of the rest"
        )
    total = float(sum(part.max(initial=0.0) for part in parts))
    correction = total / costs.forecast - 1 if costs.forecast > 0 else None
    pricing = basis_of(day.case, costs.samples, risk) | {
        "correction": correction,
        "day_cost": total,
    }
    return DayLadders(list(map(_ladder, rungs_kw, parts, terms)), pricing, levels, warnings)


def _ladder(quantities_kw: Floats, costs: Floats, terms: Terms) -> Ladder:
    if not terms.adds_up or not len(costs):
        return Ladder(quantities_kw, costs / quantities_kw)
    return Ladder(quantities_kw, rising_prices(quantities_kw, costs))
