"""What a day's bids are expected to earn, and each one's price and chance to win."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import Lot
from vppgen.case.fields import Case, preset_of
from vppgen.model.plant import Plant
from vppgen.report.words import kilowatts, percent
from vppgen.settings import Settings
from vppgen.studies.bid_costs import Costs, following_costs, rung_costs
from vppgen.studies.curve import SupplyCurve, quantile_by_column
from vppgen.studies.fixed_baseline import baseline_costs
from vppgen.studies.offers import DayOffers
from vppgen.studies.plan import Planner
from vppgen.studies.rung_prices import ROUNDING_KW, rung_prices, with_baseline_cost
from vppgen.studies.terms import Ladder, Terms, asking, ladder_of
from vppgen.uncertainty.auctions import auctions_of

_MOST_RUNGS_SOLVED = 5


class Trade(NamedTuple):
    facts: dict[str, Any]
    """More keys of the day."""
    rows: list[dict[str, Any]]
    """More keys of each offer."""
    costs: Costs | None
    warnings: list[str]


def stated_terms(case: Case, lot: Lot) -> Terms:
    """Those by which a day bids. A lot with no step takes any size."""
    return replace(Terms.of(lot, preset_of(case, lot.product)), takes_any_size=not lot.step_kw)


def trade_of(
    planner: Planner,
    offers: DayOffers,
    bids_kw: Floats,
    supply: SupplyCurve | None,
    settings: Settings,
) -> Trade:
    """Rung by rung, as `bid` will ask. `supply` has the costs of a single lot. With no expected
    prices there is nothing to say."""
    day, lots = planner.day, planner.day.lots
    if (auctions := auctions_of(day.period.timeline, lots)) is None:
        return Trade({"expected_profit": None}, [{} for _ in lots], None, [])
    terms = [stated_terms(day.case, lot) for lot in lots]
    rungs_kw = list(map(Terms.quantities_kw, terms, bids_kw.tolist()))
    costs, whole_cost, ladders = None, 0.0, [Ladder(kw, 0 * kw) for kw in rungs_kw]
    if supply is not None:
        whole_cost = float(supply._mean_cost(bids_kw)[0])
        whole_cost += float(baseline_costs(day, supply._samples).mean())
        ladders = [_on_curve(day, supply, rungs_kw[0], terms[0], settings)]
    elif bids_kw.any() and day.case.market is not None:
        plan, samples = offers.planned.plan, settings.day.price_samples
        costs = following_costs(planner, plan, bids_kw, settings, samples)
        parts, whole_cost = rung_costs(planner, rungs_kw, costs, settings), costs.forecast
        ladders = list(map(ladder_of, rungs_kw, parts, terms))

    rows, (asked_cost, won_cost, hopeless_kw) = list[dict[str, Any]](), np.zeros(3)
    for lot, of_lot, auction, ladder in zip(lots, terms, auctions, ladders, strict=True):
        # Of alternatives, the largest counts.
        sizes_kw, per_mw_h, asks = asking(lot, of_lot, auction, ladder)[
            :, 0 if of_lot.adds_up else -1 :
        ]
        chances, paid = (
            np.array([*map(of, asks.tolist())]) for of in (auction.chance, auction.pay)
        )
        mwh = sizes_kw * lot.hours / 1000
        asked_cost, won_cost = asked_cost + mwh @ per_mw_h, won_cost + mwh @ (chances * per_mw_h)
        hopeless_kw += sizes_kw[chances == 0].sum()
        of_bid = {"cost_per_mw_h": per_mw_h, "ask_per_mw_h": asks, "win_chance": chances}
        rows.append(
            {"expected_price_per_mw_h": auction.expected_pay, "expected_pay": float(mwh @ paid)}
            | {
                key: float(np.average(of, weights=mwh)) if len(mwh) else None
                for key, of in of_bid.items()
            }
        )
    # A rung that loses does not have its part of the cost.
    cost = float(max(whole_cost, 0.0) * won_cost / asked_cost) if asked_cost else 0.0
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
    if hopeless_kw:
        warnings.append(
            f"{kilowatts(hopeless_kw)} of the bids ask more than their auction is expected to give "
            f"and earn nothing, as they cover their cost in {percent(settings.day.risk)} of "
            "outcomes; a lower --risk asks less"
        )
    return Trade(facts, rows, costs, warnings)


def _on_curve(
    plant: Plant, supply: SupplyCurve, rungs_kw: Floats, terms: Terms, settings: Settings
) -> Ladder:
    """Many rungs take the curve's own prices, as real schedules for each would take long."""
    risk = settings.day.risk
    if len(rungs_kw) <= _MOST_RUNGS_SOLVED:
        settings = replace(settings, curve=replace(settings.curve, risk=risk))
        prices = rung_prices(plant, supply, rungs_kw, terms.market, terms.adds_up, settings)
    else:
        above = np.searchsorted(supply.quantities_kw, rungs_kw - ROUNDING_KW)
        prices = quantile_by_column(supply.prices_per_kw, risk)[above]
        prices = with_baseline_cost(plant, supply, rungs_kw, prices, terms.adds_up, risk)
    # Where too many samples cannot hold a rung, `bid` ends its ladder and says so.
    return Ladder(rungs_kw[np.isfinite(prices)], prices[np.isfinite(prices)])
