"""Charts of sweeps, verifications and bids."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import cycle
from os.path import commonpath
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from vppgen.arrays import Floats, Ints
from vppgen.report.charts import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    Chart,
    add_hourly_prices,
    plain,
    single,
    titled,
)
from vppgen.report.words import PowerUnit, Rows, grouped

_COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9", INK)
_MARKERS = "os^Dv<>P"
_MOST_LINES_NAMED = 12
_UPRIGHT: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "rotation": 90, "ha": "center"}


def sweep_chart(paths: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Chart:
    """Numbers that are spread about evenly stand to scale; other values stand side by side."""
    values = list({str(row[paths[0]]): row[paths[0]] for row in rows}.values())
    labels = _labels(values)
    is_scaled = len(values) > 1 and all(type(value) in (int, float) for value in values)
    is_scaled = is_scaled and np.diff(np.sort(values)).min() * 30 > np.ptp(values)
    place = dict(zip(map(str, values), values if is_scaled else range(len(values)), strict=True))

    lines = defaultdict(list)
    for row in rows:
        lines[", ".join(f"{path} = {row[path]}" for path in paths[1:])].append(row)
    figure, panel = single(3.6 + 0.2 * min(len(lines), _MOST_LINES_NAMED))
    looks = zip(cycle(_COLOURS), cycle(_MARKERS))
    for (label, points), (colour, marker) in zip(lines.items(), looks, strict=False):
        points.sort(key=lambda row: place[str(row[paths[0]])])
        x = np.array([place[str(row[paths[0]])] for row in points])
        found = [(row["capacity_kw"], row["cov"] or 0) for row in points]
        capacity_kw, cov = np.array(found, dtype=float).T
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 4, "capsize": 3}
        panel.errorbar(x, capacity_kw, 1.96 * cov * capacity_kw, label=plain(label), **style)
        for position in x[np.isnan(capacity_kw)]:
            panel.annotate("infeasible", (position, 0.03), color=colour, **_UPRIGHT)
    if not is_scaled:
        rotation, alignment = (30, "right") if sum(map(len, labels)) > 45 else (0, "center")
        panel.set_xticks(range(len(labels)), labels, rotation=rotation, ha=alignment)
    panel.update_datalim([(position, 0) for position in place.values()])
    panel.autoscale_view()
    panel.set_ylim(0, panel.get_ylim()[1])
    panel.set(xlabel=plain(paths[0]), ylabel="Capacity (kW), with any 95% interval")
    if 1 < len(lines) <= _MOST_LINES_NAMED:
        figure.legend(loc="outside upper center", frameon=False, fontsize="small")
    return figure


def _labels(values: Sequence[object]) -> list[str]:
    """Times on one day show as hours."""
    texts = [str(value) for value in values]
    if re.match(r"\d{4}-\d\d-\d\dT", commonpath(texts)):
        return [text[11:16] for text in texts]
    return [plain(text[:24]) for text in texts]


def verification_chart(counts: Ints, shares: Floats, bounds: Floats, allowed: float) -> Chart:
    figure, panel = single()
    panel.plot(counts, shares, color=BLUE, label="Observed")
    panel.plot(counts, bounds, color=BLUE, linestyle=":", label="95% upper bound")
    panel.axhline(allowed, color=ORANGE, linestyle="--", label="Allowed")
    panel.set(xlabel="Samples", ylabel="Share of failures", ylim=(0, None))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def ladder_chart(
    quantities_kw: Floats, prices_per_kw: Floats, currency: str, *, hours: float
) -> Chart:
    figure, panel = single()
    if len(quantities_kw):
        panel.stairs(prices_per_kw, np.append(0, quantities_kw), fill=True, color=BLUE, alpha=0.7)
    panel.set(xlabel="Reserve (kW)", ylabel=f"Bid price ({plain(currency)}/kW)", xlim=(0, None))
    add_hourly_prices(panel, currency, hours)
    return figure


def ladders_chart(rows: Rows, currency: str) -> Chart:
    """A panel for each product, with a line for each block and direction. A dot ends each."""
    products, lines = grouped(rows, "product") or {"": []}, {}
    unit = PowerUnit.of(max((row["quantity_kw"] for row in rows), default=0.0))
    figure, panels = titled(list(products))
    for panel, of_product in zip(panels, products.values(), strict=True):
        for direction, of_direction in grouped(of_product, "direction").items():
            colour = {"up": BLUE, "down": ORANGE}.get(direction, GREEN)
            for rungs in grouped(of_direction, "start").values():
                edges = [0, *(row["quantity_kw"] / unit.kw for row in rungs)]
                prices = [row["price_per_mw_h"] for row in rungs]
                lines[direction] = panel.stairs(
                    prices, edges, baseline=None, color=colour, alpha=0.7
                )
                panel.plot(edges[-1], prices[-1], "o", color=colour, markersize=3)
        panel.update_datalim([(0, 0)])
        panel.set_ylabel(f"Bid price ({plain(currency)}/MW/h)")
    panels[-1].set(xlabel=f"Reserve ({unit.name})", xlim=(0, None))
    if lines:
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=3, frameon=False)
    return figure
