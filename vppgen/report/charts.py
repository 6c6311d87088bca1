"""The fan chart and the level histograms."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from vppgen.arrays import Floats
from vppgen.report.words import kilowatts, percent
from vppgen.sampling.quantiles import Level

# From Okabe and Ito's palette, which stays distinct in colour blindness.
_BLUE, _ORANGE, _INK = "#0072b2", "#d55e00", "#1b2733"
_WIDTH_INCHES = 6.8


def fan_chart(summary: Mapping[str, Any]) -> Figure:
    columns = {key: _finite([row[key] for row in summary["curve"]]) for key in summary["curve"][0]}
    quantity_kw, shortfall = columns["quantity_kw"], columns["shortfall_share"]
    shows_shortfall = shortfall.max() >= 0.01
    figure = Figure((_WIDTH_INCHES, 5.0 if shows_shortfall else 4.0), layout="constrained")
    heights = [3, 1] if shows_shortfall else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]

    fan = panels[0]
    for low, high, opacity in ((5, 95, 0.18), (25, 75, 0.36)):
        edges = columns[f"price_p{low:02}"], columns[f"price_p{high}"]
        label = f"{low}–{high}% of samples"
        fan.fill_between(quantity_kw, *edges, color=_BLUE, alpha=opacity, linewidth=0, label=label)
    fan.plot(quantity_kw, columns["price_p50"], color=_BLUE, linewidth=2, label="Median")
    fan.plot(quantity_kw, columns["price_mean"], color=_INK, linestyle=":", label="Mean")
    risk_label = f"Risk price ({percent(summary['settings']['curve']['risk'])})"
    fan.plot(quantity_kw, columns["price_risk"], color=_ORANGE, linestyle="--", label=risk_label)
    if summary["offer_kw"] is not None and summary["offer_kw"] <= quantity_kw[-1]:
        label = f"Offer, {kilowatts(summary['offer_kw'], down=True)}"
        fan.axvline(summary["offer_kw"], color=_INK, linewidth=1, label=label)
    fan.set_ylabel(f"Price of the next kW ({summary['currency']}/kW)", parse_math=False)
    fan.set_ylim(0, max(fan.get_ylim()[1] * 1.05, 0.01))
    fan.set_xlim(0, quantity_kw[-1] * 1.01 or 1)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)

    if shows_shortfall:
        panels[1].plot(quantity_kw, shortfall, color=_ORANGE)
        panels[1].set_ylabel("Shortfall")
        panels[1].set_ylim(bottom=0)
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
    panels[-1].set_xlabel("Reserve (kW)")
    for panel in panels:
        _tidy(panel)
    return figure


def level_histograms(levels: Sequence[Level]) -> Figure:
    figure = Figure((_WIDTH_INCHES, 0.7 + 1.35 * len(levels)), layout="constrained")
    panels = figure.subplots(len(levels), sharex=True, squeeze=False)[:, 0]
    values = np.concatenate([level.values for level in levels])
    margin = 0.0 if np.ptp(values) > 1e-3 else 0.5
    edges = np.linspace(max(values.min() - margin, 0), values.max() + margin, 62).tolist()
    for number, (panel, level) in enumerate(zip(panels, levels, strict=True), start=1):
        is_last = number == len(levels)
        panel.hist(level.values, edges, color=_BLUE, alpha=0.7, rwidth=0.9)
        panel.axvline(level.threshold, color=_ORANGE, linestyle="-" if is_last else "--")
        which = "all outcomes" if number == 1 else f"the worst {level.probability * 100:.2g}%"
        panel.set_title(f"Level {number}: {which}", loc="left", fontsize="medium")
        mark = f"{'Capacity' if is_last else 'Threshold'} {kilowatts(level.threshold)}"
        panel.set_title(mark, loc="right", fontsize="medium", color=_ORANGE)
        panel.set_ylabel("Samples")
        panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
        _tidy(panel)
    panels[-1].set_xlabel("Reserve that a sample can deliver (kW)")
    return figure


def svg(figure: Figure, name: str) -> str:
    """The figure as an element for a page, the same bytes each time."""
    text = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with (
        matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}),
        warnings.catch_warnings(),
    ):
        # The browser draws the text, so the glyphs that our font lacks do not matter.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", metadata=no_metadata)
    document = text.getvalue().replace('<g id="', f'<g id="{name}-')
    return document[document.index("<svg") :]


def _finite(values: list[float]) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)


def _tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(axis="y", color="#e3e7eb")
    panel.set_axisbelow(True)
