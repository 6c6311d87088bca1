"""The fan chart and the level histograms, and what all charts share."""

import io
import warnings
from collections.abc import Mapping, Sequence
from functools import partial

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import Level
from vppgen.report.words import kilowatts, per_mw_h, percent

# From Okabe and Ito's palette, which stays distinct in colour blindness.
BLUE, ORANGE, GREEN, INK = "#0072b2", "#d55e00", "#009e73", "#1b2733"
# Narrow, so that its text stays legible on a phone.
WIDTH_INCHES = 5.0
_LONGEST_TITLE = 40


class Chart(Figure):
    """Shows in a notebook without pyplot."""

    def _repr_svg_(self) -> str:
        return svg(self, "chart")


def stacked(
    heights: Sequence[float], above: float, between: float, beside: float = 0.1, below: float = 0.5
) -> tuple[Chart, list[Axes]]:
    """Sizes are in inches. Fixed margins draw in half the time of fitted ones."""
    count = len(heights)
    total = above + sum(heights) + between * (count - 1) + below
    margins = {"left": 0.15, "right": 1 - beside / WIDTH_INCHES}
    margins |= {"top": 1 - above / total, "bottom": below / total}
    layout = margins | {"height_ratios": heights, "hspace": between * count / sum(heights)}
    figure = Chart((WIDTH_INCHES, total))
    panels = list(figure.subplots(count, sharex=True, squeeze=False, gridspec_kw=layout)[:, 0])
    for panel in panels:
        tidy(panel)
    return figure, panels


def single(height: float = 3.4) -> tuple[Chart, Axes]:
    figure = Chart((WIDTH_INCHES, height), layout="constrained")
    tidy(panel := figure.subplots())
    return figure, panel


def titled(titles: Sequence[str], height: float = 3.4) -> tuple[Chart, list[Axes]]:
    """A panel for each product. `height` is that of a chart with one, which needs no title."""
    figure = Chart((WIDTH_INCHES, height + 1.7 * (len(titles) - 1)), layout="constrained")
    panels = list(figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0])
    for panel, title in zip(panels, titles, strict=True):
        tidy(panel)
        if titles[1:]:
            shown = title if len(title) <= _LONGEST_TITLE else f"{title[:_LONGEST_TITLE]}…"
            panel.set_title(plain(shown), loc="left", fontsize="medium", y=1)
    return figure, panels


def add_hourly_prices(panel: Axes, currency: str, hours: float) -> None:
    """A second scale, for a panel of prices per kW for these hours."""
    factor = per_mw_h(1.0, hours)
    scale = panel.secondary_yaxis(
        "right", functions=(partial(np.multiply, factor), partial(np.multiply, 1 / factor))
    )
    scale.set_ylabel(f"{currency} per MW and hour", parse_math=False)


def fan_chart(
    curve: Sequence[Mapping[str, float]],
    currency: str,
    risk: float,
    offer_kw: float | None = None,
    *,
    hours: float,
) -> Chart:
    columns = {key: _finite([row[key] for row in curve]) for key in curve[0]}
    quantity_kw, shortfall = columns["quantity_kw"], columns["shortfall_share"]
    shows_shortfall = shortfall.max() >= 0.01
    heights = [2.7, 0.8][: 1 + int(shows_shortfall)]
    figure, panels = stacked(heights, above=0.8, between=0.2, beside=0.75)

    fan = panels[0]
    for low, high, opacity in ((5, 95, 0.18), (25, 75, 0.36)):
        edges = columns[f"price_p{low:02}"], columns[f"price_p{high}"]
        label = f"{low}–{high}% of outcomes"
        fan.fill_between(quantity_kw, *edges, color=BLUE, alpha=opacity, linewidth=0, label=label)
    fan.plot(quantity_kw, columns["price_p50"], color=BLUE, linewidth=2, label="Median")
    fan.plot(quantity_kw, columns["price_mean"], color=INK, linestyle=":", label="Mean")
    risk_label = f"Risk price ({percent(risk)})"
    fan.plot(quantity_kw, columns["price_risk"], color=ORANGE, linestyle="--", label=risk_label)
    if offer_kw is not None and offer_kw <= quantity_kw[-1]:
        label = f"Offer, {kilowatts(offer_kw, down=True)}"
        fan.axvline(offer_kw, color=INK, linewidth=1, label=label)
    fan.set_ylabel(f"Price of the last kW ({currency}/kW)", parse_math=False)
    fan.set_ylim(0, max(fan.get_ylim()[1] * 1.05, 0.01))
    fan.set_xlim(0, quantity_kw[-1] * 1.01 or 1)
    add_hourly_prices(fan, currency, hours)
    figure.legend(loc="upper center", ncols=2, frameon=False)

    if shows_shortfall:
        panels[1].plot(quantity_kw, shortfall, color=ORANGE)
        panels[1].set_ylabel("Shortfall")
        panels[1].set_ylim(bottom=0)
        panels[1].yaxis.set_major_formatter(PercentFormatter(1))
    panels[-1].set_xlabel("Reserve (kW)")
    return figure


def level_histograms(levels: Sequence[Level]) -> Chart:
    figure, panels = stacked([0.85] * len(levels), above=0.3, between=0.45)
    values = np.concatenate([level.values for level in levels])
    margin = 0.0 if np.ptp(values) > 1e-3 else 0.5
    edges = np.linspace(max(values.min() - margin, 0), values.max() + margin, 62)
    for number, (panel, level) in enumerate(zip(panels, levels, strict=True), start=1):
        is_last = number == len(levels)
        panel.stairs(np.histogram(level.values, edges)[0], edges, fill=True, color=BLUE, alpha=0.7)
        panel.axvline(level.threshold, color=ORANGE, linestyle="-" if is_last else "--")
        which = "all outcomes" if number == 1 else f"the worst {level.probability * 100:.2g}%"
        # A given height spares the search for one.
        panel.set_title(f"Level {number}: {which}", loc="left", fontsize="medium", y=1)
        mark = f"{'Capacity' if is_last else 'Threshold'} {kilowatts(level.threshold)}"
        panel.set_title(mark, loc="right", fontsize="medium", color=ORANGE, y=1)
        panel.set_ylabel("Samples")
        panel.yaxis.set_major_locator(MaxNLocator(2, integer=True))
    panels[-1].set_xlabel("Reserve that a sample can deliver (kW)")
    return figure


def svg(figure: Figure, name: str) -> str:
    """The figure as an element for a page, the same bytes each time."""
    text = io.StringIO()
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    style = matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name})
    with style, warnings.catch_warnings():
        # The browser draws the text, so the glyphs that our font lacks do not matter.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(text, format="svg", metadata=no_metadata)
    document = text.getvalue().replace('<g id="', f'<g id="{name}-')
    return document[document.index("<svg") :]


def plain(text: str) -> str:
    """Matplotlib takes what stands between dollar signs for a formula."""
    return text.replace("$", r"\$")


def tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(axis="y", color="#e3e7eb")
    panel.set_axisbelow(True)


def _finite(values: list[float]) -> Floats:
    return np.where(np.isfinite(values), values, np.nan)
