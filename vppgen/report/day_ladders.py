"""A day's prices as tables: a row for each block, and a column for each part of its offer.

Fifty ladders that climb steeply at their ends cannot be read from a chart.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from vppgen.report.day_clock import Clock
from vppgen.report.day_offers import Rows, grouped

# As many as fit on a phone, and closer together where the cost climbs.
_BAND_ENDS = (0.5, 0.75, 0.9, 0.96, 0.99, 1.0)
# So that a day on which reserve is next to free stays pale.
_LEAST_DARKEST_PER_MW_H = 10.0


def ladders(offers: Rows, curves: Rows, clock: Clock) -> dict[str, Any] | None:
    """None if nothing has a price. All ladders have their rungs at the same shares of the offer."""
    if not curves:
        return None
    rungs = {
        (direction, start): own
        for direction, rows in grouped(curves, "direction").items()
        for start, own in grouped(rows, "start").items()
    }
    first = next(iter(rungs.values()))
    shares = np.array([row["quantity_kw"] / first[-1]["quantity_kw"] for row in first])
    ends = sorted({int(abs(shares - end).argmin()) for end in _BAND_ENDS})
    bands = {lot: _band_prices(own, ends) for lot, own in rungs.items()}
    darkest = max(_LEAST_DARKEST_PER_MW_H, *map(max, bands.values()))

    def row(direction: str, start: str) -> dict[str, Any]:
        return {
            "start": clock.label(start),
            "rungs": rungs.get((direction, start), []),
            "bands": [
                (price, math.log1p(price) / math.log1p(darkest))
                for price in bands.get((direction, start), [])
            ],
        }

    return {
        "shares": shares.tolist(),
        "band_ends": ends,
        "shortfall_shares": [own["shortfall_share"] for own in first],
        "total_cost_mean": sum(own[-1]["total_cost_mean"] for own in rungs.values()),
        "directions": {
            direction: [row(direction, lot["start"]) for lot in lots]
            for direction, lots in grouped(offers, "direction").items()
        },
    }


def _band_prices(rungs: Rows, ends: Sequence[int]) -> list[float]:
    """Weighted by quantity, so that a band earns what its rungs do."""
    sizes_kw = np.diff([row["quantity_kw"] for row in rungs], prepend=0.0)
    prices = [row["price_risk_per_mw_h"] for row in rungs]
    return [
        float(np.average(prices[low:high], weights=sizes_kw[low:high]))
        for low, high in pairwise([0, *(end + 1 for end in ends)])
    ]
