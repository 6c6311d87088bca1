"""From what each rung costs to the price that it asks, and its lasting id."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vppgen.case.bid_ids import bid_id
from vppgen.case.blocks import Lot
from vppgen.settings.checks import Number
from vppgen.studies.terms import Ladder, Terms, asking
from vppgen.uncertainty.auctions import Auction

MARGIN, FLOOR = Number(0, 1000, "a share, as 0.2"), Number(0, 1e9, "per MW and hour")
EXPECTED_KEYS = "cost_per_mw_h", "win_chance"
"""Of a bid, where prices are expected."""


@dataclass(frozen=True)
class Tender:
    """A lot, as it is bid."""

    lot: Lot
    terms: Terms
    auction: Auction | None
    digits: str
    """With which the ids of its bids begin."""

    @classmethod
    def of(cls, lot: Lot, terms: Terms, auction: Auction | None, digits: str) -> "Tender":
        """The terms say how the auction pays."""
        is_paid_as_bid = terms.market == "pay-as-bid"
        return cls(lot, terms, auction and replace(auction, is_paid_as_bid=is_paid_as_bid), digits)


def rows_of(
    tender: Tender, costs: Ladder, margin: float, floor_per_mw_h: float
) -> list[dict[str, Any]]:
    """One for each rung."""
    lot, auction, quantities_kw = tender.lot, tender.auction, costs.quantities_kw
    sizes_kw, cost, asks = asking(lot, tender.terms, auction, costs)
    prices = np.maximum(asks * (1 + margin), floor_per_mw_h)
    return [
        {"quantity_kw": float(quantities_kw[at]), "price_per_kw": price * lot.hours / 1000}
        | {"price_per_mw_h": price}
        | lot.labels()
        | {"product": lot.product.name, "bid_kw": float(sizes_kw[at])}
        | {"id": bid_id(tender.digits, at + 1)}
        | (
            {"cost_per_mw_h": float(cost[at]), "win_chance": auction.chance(price)}
            if auction
            else {}
        )
        for at, price in enumerate(prices.tolist())
    ]


def hopeless(rows: Sequence[dict[str, Any]]) -> list[str]:
    if not (count := sum(row.get("win_chance") == 0 for row in rows)):
        return []
    return [
        f"{count:,} of {len(rows):,} bids ask more than their auction is expected to give; "
        "--risk, --margin and --floor raise a price"
    ]


def unearning(
    tenders: Sequence[Tender], rows: Sequence[dict[str, Any]], margin: float, floor_per_mw_h: float
) -> list[str]:
    """Warnings of bids that would win no more than they cost."""
    paid_as_bid = {
        tender.lot.product.name for tender in tenders if tender.terms.market == "pay-as-bid"
    }
    rows = [row for row in rows if row["product"] in paid_as_bid]
    free = sum(row["price_per_mw_h"] <= 0 for row in rows)
    if rows and not (margin or floor_per_mw_h or tenders[0].auction):
        return [
            f"{len(rows):,} bids ask only their cost{f', {free:,} of them 0' if free else ''}, and "
            "paid as bid they would earn nothing; give the product `results` or `price_per_mw_h` "
            "and run it again, or raise the prices with --margin or --floor"
        ]
    if free:
        return [f"{free:,} bids ask 0, and paid as bid they would earn nothing; use --floor"]
    return []
