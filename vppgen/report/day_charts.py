"""Charts of a day: its offers, and its plan against the spot prices."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from vppgen.case.presets import Preset
from vppgen.report.charts import BLUE, GREEN, INK, ORANGE, Chart, plain, single, stacked
from vppgen.report.day_clock import Clock
from vppgen.report.day_offers import Rows, grouped
from vppgen.report.words import DIRECTIONS, label

LEVEL_UNITS = {"energy_kwh": "kWh", "temperature_c": "°C"}
_LEVEL_TITLES = {"energy_kwh": "Stored energy", "temperature_c": "Mean temperature of the rooms"}
# A minimum further above the offers than this would flatten them.
_MOST_MINIMUM_RATIO = 3


def offers_chart(summary: Mapping[str, Any], preset: Preset | None) -> Chart:
    """Downward reserve hangs below the axis. A block with too few samples is hatched."""
    clock, (figure, panel) = Clock.of(summary), single(2.8)
    largest_kw = max(own["offer_kw"] or 0.0 for own in summary["offers"])
    minimum_kw = preset.minimum_kw if preset else np.inf
    keys: dict[str, Any] = {}
    for direction, lots in grouped(summary["offers"], "direction").items():
        sign, colour = (-1, ORANGE) if direction == "down" else (1, BLUE)
        edges = [0.0, *(clock.elapsed_hours(own["end"]) for own in lots)]
        offers_kw = np.array([own["offer_kw"] for own in lots], dtype=float)
        keys[DIRECTIONS[direction].capitalize()] = panel.stairs(
            sign * np.nan_to_num(offers_kw), edges, fill=True, color=colour, alpha=0.7
        )
        for at in np.flatnonzero(np.isnan(offers_kw)):
            keys["Too few samples"] = panel.axvspan(
                edges[at], edges[at + 1], fill=False, hatch="//", color="#9aa5b1", linewidth=0
            )
        if minimum_kw <= _MOST_MINIMUM_RATIO * largest_kw:
            keys["Minimum bid"] = panel.axhline(
                sign * minimum_kw, color=INK, linestyle="--", linewidth=1
            )
    panel.axhline(0, color=INK, linewidth=0.8)
    if not largest_kw:
        panel.set_yticks([0])
    panel.yaxis.set_major_formatter(FuncFormatter(lambda kw, _: f"{abs(kw):,.10g}"))
    panel.set_ylabel("Offer (kW)")
    _time_axis(panel, clock, summary["timezone"])
    figure.legend(
        keys.values(),
        keys,
        loc="outside upper center",
        ncols=2 if len(keys) > 3 else 3,
        frameon=False,
    )
    return figure


def plan_chart(summary: Mapping[str, Any]) -> Chart:
    clock, plan = Clock.of(summary), summary["plan"]
    series = {"export_kw": ("Indicative baseline: export (kW)", BLUE)}
    if summary["pricing"] is not None:
        title = f"Spot price ({plain(summary['currency'])}/MWh)"
        series = {"price_per_mwh": (title, INK)} | series
    levels = {
        key: rows for key in LEVEL_UNITS if (rows := [own for own in plan["levels"] if key in own])
    }
    figure, panels = stacked(
        [1.0] * (len(series) + len(levels)), above=0.3, between=0.45, beside=0.3, below=0.8
    )
    titles = [title for title, _ in series.values()]
    titles += [f"{_LEVEL_TITLES[key]} ({LEVEL_UNITS[key]})" for key in levels]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", y=1)
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)

    for panel, (key, (_, colour)) in zip(panels, series.items(), strict=False):
        values = [row[key] for row in plan["baseline"]]
        panel.stairs(values, clock.edges_hours(), baseline=None, color=colour, linewidth=1.6)
        _show_zero(panel)
    for panel, (key, rows) in zip(panels[len(series) :], levels.items(), strict=True):
        _draw_levels(panel, clock, key, rows)
    _time_axis(panels[-1], clock, summary["timezone"])
    return figure


def _draw_levels(panel: Axes, clock: Clock, key: str, rows: Rows) -> None:
    """As points, since the plan says nothing of the time between them."""
    looks = cycle(zip((GREEN, ORANGE, BLUE), "os^", strict=True))
    for (table, own), (colour, marker) in zip(grouped(rows, "table").items(), looks, strict=False):
        hours = [clock.elapsed_hours(row["time"]) for row in own]
        values = [row[key] for row in own]
        panel.plot(hours, values, marker, color=colour, markersize=4, label=label(table))
    panel.margins(y=0.15)
    if key == "energy_kwh":
        _show_zero(panel)
        style: dict[str, Any] = {"handletextpad": 0, "columnspacing": 0.4, "borderaxespad": 0}
        panel.legend(
            loc="lower right",
            bbox_to_anchor=(1.05, 1),
            ncols=2,
            frameon=False,
            fontsize="small",
            **style,
        )


def _show_zero(panel: Axes) -> None:
    panel.axhline(0, color=INK, linewidth=0.5)
    panel.update_datalim([(0, 0)])
    panel.margins(y=0.12)


def _time_axis(panel: Axes, clock: Clock, timezone: str) -> None:
    ticks = clock.ticks()
    panel.set_xticks(list(ticks), list(ticks.values()))
    panel.set(xlim=(0, clock.edges_hours()[-1]), xlabel=f"Time ({timezone})")
