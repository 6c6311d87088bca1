"""The chart of a day's bids."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from vppgen.report.charts import BLUE, ORANGE, Chart, plain, single


def ladders_chart(rows: Sequence[Mapping[str, Any]], currency: str) -> Chart:
    """One line for each block and direction."""
    figure, panel = single()
    lines = {}
    for (_, direction), group in groupby(rows, lambda row: (row["start"], row["direction"])):
        rungs = list(group)
        edges_kw = [0, *(row["quantity_kw"] for row in rungs)]
        prices = [row["price_per_mw_h"] for row in rungs]
        colour = ORANGE if direction == "down" else BLUE
        lines[direction] = panel.stairs(prices, edges_kw, baseline=None, color=colour, alpha=0.7)
    panel.set(xlabel="Reserve (kW)", ylabel=f"Bid price ({plain(currency)}/MW/h)", xlim=(0, None))
    if lines:
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=2, frameon=False)
    return figure
