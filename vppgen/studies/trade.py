"""What a day's bids are expected to earn, and each one's price and chance to win."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings import Settings
from vppgen.solvers.statistics import Statistics
from vppgen.studies.bid_costs import Costs, following_costs, rung_costs
from vppgen.studies.curve import SupplyCurve
from vppgen.studies.day_prices import covering, without_noise
from vppgen.studies.offers import DayOffers
from vppgen.studies.plan import Planner
from vppgen.studies.rung_prices import rung_prices
from vppgen.uncertainty.auctions import auctions_of


class Trade(NamedTuple):
    facts: dict[str, Any]
    """More keys of the day."""
    rows: list[dict[str, Any]]
    """More keys of each offer."""
    costs: Costs | None
    warnings: list[str]


def trade_of(
    planner: Planner,
    offers: DayOffers,
    bids_kw: Floats,
    supply: SupplyCurve | None,
    settings: Settings,
) -> Trade:
    """`supply` has the costs of a single lot. With no expected prices there is nothing to say."""
    day, lots = planner.day, planner.day.lots
    if (auctions := auctions_of(day.period.timeline, lots)) is None:
        return Trade({"expected_profit": None}, [{} for _ in lots], None, [])
    costs, parts = None, np.zeros(len(lots))
    if supply is not None:
        costs = _on_curve(supply, float(bids_kw[0]))
        priced = replace(settings, curve=replace(settings.curve, risk=settings.day.risk))
        rung_kw = bids_kw[bids_kw > 0]
        price = rung_prices(day, supply, rung_kw, lots[0].pricing, True, priced).sum()
        # Where too many samples cannot hold it, `bid` ends its ladder early and says so.
        as_far_as_held = max(float(covering(costs.samples, settings.day.risk)), 0.0)
        parts[0] = price * bids_kw[0] if np.isfinite(price) else as_far_as_held
    elif bids_kw.any() and day.case.market is not None:
        costs = following_costs(
            planner, offers.planned.plan, bids_kw, settings, settings.day.price_samples
        )
        ends = rung_costs(planner, list(bids_kw[:, None]), costs, settings)
        parts = np.concatenate(ends)
    hours = np.array([lot.hours for lot in lots])
    per_mw_h = 1000 * without_noise(parts / np.maximum(bids_kw, 1e-9), hours) / hours
    pay, rows = planner.pay_per_kw * bids_kw, []
    for at, (auction, cost) in enumerate(zip(auctions, per_mw_h.tolist(), strict=True)):
        ask = auction.ask(cost)
        of_bid = {"cost_per_mw_h": cost, "ask_per_mw_h": ask, "win_chance": auction.chance(ask)}
        rows.append(
            {"expected_price_per_mw_h": auction.expected_pay, "expected_pay": float(pay[at])}
            | (of_bid if bids_kw[at] else dict.fromkeys(of_bid))
        )
    cost = max(float(costs.samples.mean()), 0.0) if costs else 0.0
    profit = float(pay.sum()) - cost
    facts: dict[str, Any] = {
        "expected_profit": profit,
        "expected_pay": float(pay.sum()),
        "expected_cost": cost,
    }
    if len(day.case.products) > 1:
        shares = planner.shares_of_profit(offers.margins)
        facts["expected_profit_alone"] = {name: share * profit for name, share in shares.items()}
    warnings = []
    if profit < 0:
        warnings.append(
            "at the expected prices these bids do not pay: following the plan costs more in the "
            "samples than at the forecast. Their asking prices still cover that"
        )
    return Trade(facts, rows, costs, warnings)


def _on_curve(supply: SupplyCurve, quantity_kw: float) -> Costs:
    """In each sample, as far as it holds the quantity."""
    held = [row[np.isfinite(row)] for row in supply.costs if np.isfinite(row[0])]
    costs = [np.interp(quantity_kw, supply.quantities_kw[: len(row)], row) - row[0] for row in held]
    return Costs(float(np.mean(costs)), np.array(costs), 0.0, Statistics())
