"""The ladder of a run: one block in one direction."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.errors import InputError
from vppgen.markets.real_costs import real_costs
from vppgen.markets.terms import ROUNDING_KW, Ladder, Terms
from vppgen.model.plant import compile_plant
from vppgen.settings import Settings
from vppgen.solvers.answers import ABSOLUTE_GAP
from vppgen.studies.curve import SupplyCurve, quantile_by_column

_TRIED_SAMPLES = 20


def curve_ladder(
    case: Case, supply: SupplyCurve, offer_kw: float | None, terms: Terms, settings: Settings
) -> tuple[Ladder, list[str]]:
    """Of one block in one direction, with warnings."""
    quantities_kw, risk = terms.quantities_kw(offer_kw), settings.curve.risk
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
