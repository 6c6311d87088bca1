"""A day's bids by market, why a lot has none, and the sentences that sum them up."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vppgen.case.blocks import Lot, lots_of
from vppgen.case.fields import Case, preset_of, products_of
from vppgen.case.filling import departures
from vppgen.case.presets import Preset
from vppgen.case.products import ProductRow
from vppgen.case.timeline import Timeline
from vppgen.report import words
from vppgen.report.words import PowerUnit, Rows, grouped

_OF_LOT = "start", "direction", "product"
NO_BID = {
    "too small": "the offer is less than the market takes",
    "does not pay": "a bid could be held, but would cost more than it is expected to earn",
    "used elsewhere": "the plan gives what the plant has in these hours to another product or "
    "direction",
    "all awarded": "the plan holds the award, and nothing on top",
    "no reserve": "the plan holds none in these hours",
    "unknown": "the samples or past errors are too few to support an offer",
}


@dataclass(frozen=True)
class Market:
    lot: Lot
    """Its first, for the product and the terms that all share."""
    preset: Preset | None
    departures: dict[str, tuple[Any, Any]]
    """By field, the case's value and the preset's."""
    offers: Rows
    """The day's rows, each with `bid_kw`, `awarded_kw` and `no_bid`, a key of `NO_BID` or None."""

    @property
    def title(self) -> str:
        product = self.lot.product
        if self.preset is None:
            return product.name if isinstance(product, ProductRow) else "Reserve"
        title = self.preset.title
        return title if product.name == self.preset.name else f"{product.name} ({title})"

    @property
    def directions(self) -> dict[str, list[Mapping[str, Any]]]:
        return grouped(self.offers, "direction")

    def sizes(self, key: str, unit: PowerUnit) -> str:
        """Of its bids or its awards; empty if it has none."""
        return ", and ".join(
            f"{_range(sizes_kw, unit)} {words.DIRECTIONS[direction]}"
            + (f" in {len(sizes_kw)} of {len(rows)} blocks" if rows[1:] else "")
            for direction, rows in self.directions.items()
            if (sizes_kw := [row[key] for row in rows if row[key]])
        )

    def advice(self, unit: PowerUnit) -> str:
        if bids := self.sizes("bid_kw", unit):
            return f"bid {bids}"
        reasons = {row["no_bid"] for row in self.offers}
        if "does not pay" in reasons:
            return "no bid, as none pays"
        if largest_kw := max(row["offer_kw"] or 0.0 for row in self.offers):
            least = unit.exact(max(self.lot.minimum_kw, self.lot.step_kw))
            return (
                f"no bid, as the plan offers at most {unit.floored(largest_kw)} {unit.name} and "
                f"the market takes no less than {least} {unit.name}"
            )
        if "used elsewhere" in reasons:
            return "no bid, as the plan uses the plant for other reserve"
        return "no bid"


def markets_of(case: Case, summary: Mapping[str, Any]) -> list[Market]:
    """Days of version 1 have neither bids nor awards."""
    lots = lots_of(Timeline.of(case))
    offers = [
        {"bid_kw": lot.whole_kw(row["offer_kw"] or 0.0), "awarded_kw": 0.0} | row
        for lot, row in zip(lots, summary["offers"], strict=True)
    ]
    pairs = list(zip(lots, with_reasons(lots, offers, summary), strict=True))
    markets = []
    for product in products_of(case):
        of_product = [(lot, row) for lot, row in pairs if lot.product.name == product.name]
        first, preset = of_product[0][0], preset_of(case, product)
        changed = _departures(case, first, preset) if preset else {}
        markets.append(Market(first, preset, changed, [row for _, row in of_product]))
    return markets


def with_reasons(
    lots: Sequence[Lot], offers: Rows, summary: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """The offers with `no_bid`. The `summary` has their curves."""
    pairs = list(zip(lots, offers, strict=True))
    used = {
        step for lot, row in pairs if row["offer_kw"] or row["awarded_kw"] for step in lot.steps
    }
    first_prices = {
        tuple(map(row.get, _OF_LOT)): row["price_mean"] or 0.0
        for row in summary.get("curves", [])[::-1]
    }
    found = []
    for lot, row in pairs:
        price_per_kw = first_prices.get(tuple(map(lot.labels().get, _OF_LOT)), 0.0)
        # Where even the first kW would not pay, the offer's size is not the cause.
        expected = row.get("expected_price_per_mw_h", math.inf)
        is_dear = expected <= words.per_mw_h(price_per_kw, lot.hours)
        found.append({**row, "no_bid": _no_bid(lot, row, not used.isdisjoint(lot.steps), is_dear)})
    return found


def _no_bid(lot: Lot, row: Mapping[str, Any], is_plant_used: bool, is_dear: bool) -> str | None:
    if row["bid_kw"]:
        return None
    if row["offer_kw"] is None:
        return "unknown"
    if lot.whole_kw(row["offer_kw"]) or (is_dear and row["offer_kw"]):
        return "does not pay"
    if row["offer_kw"]:
        return "too small"
    if row["awarded_kw"]:
        return "all awarded"
    return "used elsewhere" if is_plant_used else "no reserve"


def _departures(case: Case, lot: Lot, preset: Preset) -> dict[str, tuple[Any, Any]]:
    usual = departures(case, lot.product, preset)
    values = {name: (getattr(lot.product, name), value) for name, value in usual.items()} | {
        "minimum_kw": (lot.minimum_kw, preset.minimum_kw),
        "step_kw": (lot.step_kw, preset.step_kw),
        "pricing": (lot.pricing, preset.market),
    }
    return {name: pair for name, pair in values.items() if pair[0] != pair[1]}


def unit_of(markets: Sequence[Market]) -> PowerUnit:
    """By the bids and awards, or with none by the offers."""
    rows = [row for market in markets for row in market.offers]
    largest_kw = max(max(row["bid_kw"], row["awarded_kw"]) for row in rows)
    largest_kw = largest_kw or max(row["offer_kw"] or 0.0 for row in rows)
    return PowerUnit.of(largest_kw, [market.lot.step_kw for market in markets])


def _range(sizes_kw: Sequence[float], unit: PowerUnit) -> str:
    ends = dict.fromkeys(unit.floored(end(sizes_kw)) for end in (min, max))
    return f"{' to '.join(ends)} {unit.name}"


def lead(case: Case, summary: Mapping[str, Any], offers: Rows) -> str:
    period = f"from {words.period_phrase(case)}"
    further = "further " if any(row["awarded_kw"] for row in offers) else ""
    if count := sum(bool(row["bid_kw"]) for row in offers):
        bids = f"Make {count} {further}{'bid' if count == 1 else 'bids'} for delivery {period}"
        if (profit := summary.get("expected_profit")) is None:
            return f"{bids}."
        outcome = "loss" if profit < 0 else "profit"
        money = words.amount(abs(profit), words.money_decimals(profit))
        return f"{bids}, for an expected {outcome} of {money} {case.currency}."
    if any(row["offer_kw"] for row in offers):
        return f"There is no {further}bid to make for delivery {period}."
    if all(row["offer_kw"] is None for row in offers):
        return f"The samples or past errors are too few to support an offer {period}."
    return f"The plant can promise no {further}reserve {period}."
