"""What a day's bids are expected to earn, and each one's price and chance to win."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.report.words import percent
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
    rows, chances = list[dict[str, Any]](), np.zeros(len(lots))
    for at, (auction, cost) in enumerate(zip(auctions, per_mw_h.tolist(), strict=True)):
        ask = auction.ask(cost)
        chances[at], pay = auction.chance(ask), auction.pay(ask) * bids_kw[at] * hours[at] / 1000
        of_bid = {"cost_per_mw_h": cost, "ask_per_mw_h": ask, "win_chance": float(chances[at])}
        rows.append(
            {"expected_price_per_mw_h": auction.expected_pay, "expected_pay": float(pay)}
            | (of_bid if bids_kw[at] else dict.fromkeys(of_bid))
        )
    # A bid that loses does not have its part of the cost.
    borne = float(chances @ parts / parts.sum()) if parts.any() else 0.0
    cost = borne * max(float(costs.samples.mean()), 0.0) if costs else 0.0
    pay = sum(row["expected_pay"] for row in rows)
    facts: dict[str, Any] = {
        "expected_profit": pay - cost,
        "expected_pay": pay,
        "expected_cost": cost,
    }
    if len(day.case.products) > 1:
        shares = planner.shares_of_profit(offers.margins)
        facts["expected_profit_alone"] = {
            name: share * (pay - cost) for name, share in shares.items()
        }
    warnings = []
    if parts.sum() > planner.pay_per_kw @ bids_kw:
        warnings.append(
            f"to cover their cost in {percent(settings.day.risk)} of outcomes, the bids must ask "
            "more than the markets are expected to pay; a lower --risk asks less"
        )
    return Trade(facts, rows, costs, warnings)


def _on_curve(supply: SupplyCurve, quantity_kw: float) -> Costs:
    """In each sample, as far as it holds the quantity."""
    held = [row[np.isfinite(row)] for row in supply.costs if np.isfinite(row[0])]
    costs = [np.interp(quantity_kw, supply.quantities_kw[: len(row)], row) - row[0] for row in held]
    return Costs(float(np.mean(costs)), np.array(costs), 0.0, Statistics())
