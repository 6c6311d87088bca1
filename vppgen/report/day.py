"""The page of a market day."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from vppgen.case.baseline import is_one_block
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.estimators.quantiles import TIE
from vppgen.report.charts import svg
from vppgen.report.day_bids import NO_BID, Market, lead, markets_of, unit_of
from vppgen.report.day_charts import LEVEL_UNITS, bids_chart, plan_chart, suppliers_chart
from vppgen.report.day_clock import Clock
from vppgen.report.page import rendered, rounded_together, shared_content
from vppgen.report.words import Rows, grouped

# As many as fit on a phone, and closer together where the cost climbs.
_BAND_ENDS = (0.5, 0.75, 0.9, 0.96, 0.99, 1.0)
# So that a day on which reserve is next to free stays pale.
_LEAST_DARKEST_PER_MW_H = 10.0


def day_html(case: Case, summary: Mapping[str, Any]) -> str:
    clock, markets = Clock.of(summary), markets_of(case, summary)
    offers, unit = [row for market in markets for row in market.offers], unit_of(markets)
    parts = summary.get("explanation", {}).get("contributions", [])
    tables = [
        table
        for table in DEVICE_TABLES
        if any(abs(row.get(f"{table}_kw", 0.0)) > TIE for row in parts)
    ]
    has_profile = clock.edges[2:] and any(row["offer_kw"] or row["awarded_kw"] for row in offers)
    return rendered(
        "day.html.j2",
        **shared_content(case, summary) | {"bars": None},
        lead=lead(case, summary, offers),
        clock=clock,
        is_one_block=is_one_block(case),
        markets=markets,
        offers=offers,
        unit=unit,
        no_bid=NO_BID,
        suppliers=supplier_percents(parts, tables, offers, clock),
        ladders=ladders(markets, summary["curves"]),
        is_risk_shown=_is_risk_shown(summary),
        levels=grouped(summary["plan"]["levels"], "time"),
        level_units=LEVEL_UNITS,
        bids_chart=svg(bids_chart(markets, summary), "bids") if has_profile and offers[1:] else "",
        suppliers_chart=svg(suppliers_chart(summary, tables, unit), "parts") if tables[1:] else "",
        plan_chart=svg(plan_chart(summary), "plan"),
    )


def supplier_percents(
    parts: Rows, tables: Sequence[str], offers: Rows, clock: Clock
) -> dict[str, dict[str, float]]:
    """By direction and kind of device, the largest first. If anything is sold, only the steps and
    directions in which it is count."""
    sold = [
        (row["direction"], clock.elapsed_hours(row["start"]), clock.elapsed_hours(row["end"]))
        for row in offers
        if row["bid_kw"] or row["awarded_kw"]
    ]

    def counts(part: Mapping[str, Any]) -> bool:
        hours, ways = clock.elapsed_hours(part["time"]), (part["direction"], "symmetric")
        return not sold or any(way in ways and start <= hours < end for way, start, end in sold)

    percents = {}
    for direction, rows in grouped(list(filter(counts, parts)), "direction").items():
        sums_kw = [sum(row[f"{table}_kw"] for row in rows) for table in tables]
        if (total_kw := sum(sums_kw)) > TIE:
            shares = rounded_together([100 * kw / total_kw for kw in sums_kw], 0)
            ranked = sorted(zip(shares, tables, strict=True), reverse=True)
            percents[direction] = {table: share for share, table in ranked if share}
    return percents


def ladders(markets: Sequence[Market], curves: Rows) -> dict[str, Any] | None:
    """The costs as tables, since fifty steep ladders cannot be read from a chart; None if nothing
    has a price. All ladders have their rungs at the same shares of the offer."""
    if not curves:
        return None
    # Rows name their product only if the case has `products`.
    rungs = {
        (product or markets[0].lot.product.name, direction, start): of_lot
        for product, of_product in grouped(curves, "product").items()
        for direction, rows in grouped(of_product, "direction").items()
        for start, of_lot in grouped(rows, "start").items()
    }
    first = next(iter(rungs.values()))
    shares = np.array([row["quantity_kw"] / first[-1]["quantity_kw"] for row in first])
    ends = sorted({int(abs(shares - end).argmin()) for end in _BAND_ENDS})
    bands = {lot: _band_prices(of_lot, ends) for lot, of_lot in rungs.items()}
    darkest = max(_LEAST_DARKEST_PER_MW_H, *map(max, bands.values()))
    tables: dict[tuple[str, str], dict[str, list[tuple[float, float]]]] = {}
    for (product, direction, start), prices in bands.items():
        tables.setdefault((product, direction), {})[start] = [
            (price, math.log1p(price) / math.log1p(darkest)) for price in prices
        ]
    return {
        "shares": shares[ends].tolist(),
        "total_cost_mean": sum(of_lot[-1]["total_cost_mean"] for of_lot in rungs.values()),
        "tables": tables,
    }


def _band_prices(rungs: Rows, ends: Sequence[int]) -> list[float]:
    """Weighted by quantity, so that a band earns what its rungs do."""
    sizes_kw = np.diff([row["quantity_kw"] for row in rungs], prepend=0.0)
    prices = [row["price_risk_per_mw_h"] for row in rungs]
    return [
        float(np.average(prices[low:high], weights=sizes_kw[low:high]))
        for low, high in pairwise([0, *(end + 1 for end in ends)])
    ]


def _is_risk_shown(summary: Mapping[str, Any]) -> bool:
    """The dearest of n samples covers only the share n / (n + 1) of outcomes."""
    if summary["pricing"] is None:
        return False
    samples: int = summary["pricing"]["samples"]
    return bool(summary["settings"]["day"]["risk"] <= samples / (samples + 1))
