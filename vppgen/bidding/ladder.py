"""From offers to ladders of bids: the rungs that a market's terms allow, and their prices.

One lot is priced on its supply curve, by the market's rule. A day's rungs are priced together, so
that all of them, each paid its own price, earn what following the plan costs.
"""

from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.bidding.asking import Tender
from vppgen.case.fields import Case
from vppgen.model.block import Boundaries
from vppgen.model.plant import compile_plant
from vppgen.settings import Settings
from vppgen.studies.bid_costs import following_costs, rung_costs
from vppgen.studies.curve import SupplyCurve
from vppgen.studies.day_answer import Day
from vppgen.studies.day_prices import basis_of
from vppgen.studies.offers import offers_of
from vppgen.studies.plan import Planner, forecast_levels
from vppgen.studies.rung_prices import ROUNDING_KW, rung_prices
from vppgen.studies.terms import Ladder, Terms, ladder_of


def curve_ladder(
    case: Case, supply: SupplyCurve, offer_kw: float | None, tender: Tender, settings: Settings
) -> tuple[Ladder, list[str]]:
    """Of one block in one direction, with warnings."""
    terms, auction, risk = tender.terms, tender.auction, settings.curve.risk
    quantities_kw = terms.quantities_kw(offer_kw)
    pay_per_kw = np.full(1, auction.expected_pay * tender.lot.hours / 1000) if auction else None
    quantities_kw = quantities_kw[quantities_kw <= supply._paying_kw(quantities_kw, pay_per_kw)]
    priced_kw = quantities_kw[quantities_kw <= supply.quantities_kw[-1] + ROUNDING_KW]
    prices = rung_prices(
        compile_plant(case), supply, priced_kw, terms.market, terms.adds_up, settings
    )
    ladder = Ladder(priced_kw[np.isfinite(prices)], prices[np.isfinite(prices)])
    if len(ladder.quantities_kw) == len(quantities_kw):
        return ladder, []
    why = "the curve ends there; run again with a higher --max-quantity"
    if len(ladder.quantities_kw) < len(priced_kw):
        why = f"over {1 - risk:.3g} of the outcomes cannot hold more; lower --risk"
        is_too_safe = risk > case.product.reliability
        why += " to the reliability" if is_too_safe else ", or run more --steps"
    return ladder, [f"no bid goes past {ladder.quantities_kw.max(initial=0):g} kW, as {why}"]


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
    return DayLadders(list(map(ladder_of, rungs_kw, parts, terms)), pricing, levels, warnings)
