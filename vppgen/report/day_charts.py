"""The charts of a market day: its bids, who supplies them, and its plan."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from vppgen.report.charts import BLUE, GREEN, INK, ORANGE, Chart, plain, stacked, titled
from vppgen.report.day_bids import Market, unit_of
from vppgen.report.day_clock import Clock
from vppgen.report.words import PowerUnit, Rows, grouped, label

LEVEL_UNITS = {"energy_kwh": "kWh", "temperature_c": "°C"}
LEVEL_TITLES = {"energy_kwh": "Stored energy", "temperature_c": "Mean temperature of the rooms"}
# A minimum further above the offers than this would flatten them.
_MOST_MINIMUM_RATIO = 3
_OFFERED, _AWARDED = "#c9d3dc", GREEN
_DEVICE_COLOURS = ("#e69f00", BLUE, GREEN, "#cc79a7", "#56b4e9", ORANGE)


def bids_chart(markets: Sequence[Market], summary: Mapping[str, Any]) -> Chart:
    """Bids stand on their awards. A block with too few samples is hatched."""
    clock, unit = Clock.of(summary), unit_of(markets)
    figure, panels = titled([market.title for market in markets], 2.8)
    keys: dict[str, Any] = {}
    for panel, market in zip(panels, markets, strict=True):
        largest_kw = max(row["offer_kw"] or 0.0 for row in market.offers)
        for direction, rows in market.directions.items():
            scale = (-1 if direction == "down" else 1) / unit.kw
            edges = [0.0, *(clock.elapsed_hours(row["end"]) for row in rows)]
            awards_kw = np.array([row["awarded_kw"] for row in rows])
            for name, key, colour, base_kw in (
                ("Offer", "offer_kw", _OFFERED, awards_kw),
                ("Bid", "bid_kw", BLUE, awards_kw),
                ("Awarded", "awarded_kw", _AWARDED, 0 * awards_kw),
            ):
                if (sizes_kw := np.array([row[key] or 0.0 for row in rows])).any():
                    top, base = scale * (base_kw + sizes_kw), scale * base_kw
                    panel.stairs(top, edges, baseline=base, fill=True, color=colour, label=name)
                    keys[name] = Patch(color=colour)
            for at in (at for at, row in enumerate(rows) if row["offer_kw"] is None):
                keys["Too few samples"] = panel.axvspan(
                    edges[at], edges[at + 1], fill=False, hatch="//", color="#9aa5b1", linewidth=0
                )
            is_missed = any(row["no_bid"] == "too small" and not row["awarded_kw"] for row in rows)
            if is_missed and 0 < market.lot.minimum_kw <= _MOST_MINIMUM_RATIO * largest_kw:
                keys["Minimum bid"] = panel.axhline(
                    scale * market.lot.minimum_kw, color=INK, linestyle="--", linewidth=1
                )
        _power_axis(panel, unit, list(market.directions))
    time_axis(panels[-1], clock, summary["timezone"])
    if keys:
        figure.legend(keys.values(), keys, loc="outside upper center", ncols=3, frameon=False)
    return figure


def suppliers_chart(summary: Mapping[str, Any], tables: Sequence[str], unit: PowerUnit) -> Chart:
    """A part that works against the reserve lies below the axis."""
    clock, colours = Clock.of(summary), dict(zip(tables, cycle(_DEVICE_COLOURS), strict=False))
    directions = grouped(summary["explanation"]["contributions"], "direction")
    edges = clock.edges_hours()
    figure, panels = titled([f"{direction.capitalize()}ward" for direction in directions], 2.2)
    for panel, rows in zip(panels, directions.values(), strict=True):
        above, below = np.zeros((2, len(edges) - 1))
        for table, colour in colours.items():
            part = np.zeros(len(edges) - 1)
            part[[row["step"] - 1 for row in rows]] = [row[f"{table}_kw"] / unit.kw for row in rows]
            base = np.where(part > 0, above, below)
            panel.stairs(base + part, edges, baseline=base, fill=True, color=colour)
            above, below = above + part.clip(min=0), below + part.clip(max=0)
        show_zero(panel)
        panel.set_ylabel(unit.name)
    time_axis(panels[-1], clock, summary["timezone"])
    keys = [Patch(color=colour, label=label(table)) for table, colour in colours.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _power_axis(panel: Axes, unit: PowerUnit, directions: Sequence[str]) -> None:
    """Downward reserve hangs below the axis."""
    if not panel.patches:
        panel.set_yticks([0])
    panel.use_sticky_edges = False
    show_zero(panel)
    panel.yaxis.set_major_formatter(FuncFormatter(lambda size, _: f"{abs(size):,.10g}"))
    panel.set_ylabel(
        f"down ← {unit.name} → up" if directions[1:] else f"{unit.name}, {directions[0]}"
    )


def plan_chart(summary: Mapping[str, Any]) -> Chart:
    clock, plan = Clock.of(summary), summary["plan"]
    kind = "Fixed" if "baseline_kw" in summary else "Indicative"
    series = {"export_kw": (f"{kind} baseline: export (kW)", BLUE)}
    if summary["pricing"] is not None:
        title = f"Spot price ({plain(summary['currency'])}/MWh)"
        series = {"price_per_mwh": (title, INK)} | series
    levels = {
        key: rows for key in LEVEL_UNITS if (rows := [row for row in plan["levels"] if key in row])
    }
    figure, panels = stacked(
        [1.0] * (len(series) + len(levels)), above=0.3, between=0.45, beside=0.3, below=0.8
    )
    titles = [title for title, _ in series.values()]
    titles += [f"{LEVEL_TITLES[key]} ({LEVEL_UNITS[key]})" for key in levels]
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", y=1)
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)

    for panel, (key, (_, colour)) in zip(panels, series.items(), strict=False):
        values = [row[key] for row in plan["baseline"]]
        panel.stairs(values, clock.edges_hours(), baseline=None, color=colour, linewidth=1.6)
        show_zero(panel)
    for panel, (key, rows) in zip(panels[len(series) :], levels.items(), strict=True):
        _draw_levels(panel, clock, key, rows)
    time_axis(panels[-1], clock, summary["timezone"])
    return figure


def _draw_levels(panel: Axes, clock: Clock, key: str, rows: Rows) -> None:
    """As points, since the plan says nothing of the time between them."""
    looks = cycle(zip((GREEN, ORANGE, BLUE), "os^", strict=True))
    for (table, of_table), (colour, marker) in zip(
        grouped(rows, "table").items(), looks, strict=False
    ):
        hours = [clock.elapsed_hours(row["time"]) for row in of_table]
        values = [row[key] for row in of_table]
        panel.plot(hours, values, marker, color=colour, markersize=4, label=label(table))
    panel.margins(y=0.15)
    if key == "energy_kwh":
        show_zero(panel)
        style: dict[str, Any] = {"handletextpad": 0, "columnspacing": 0.4, "borderaxespad": 0}
        panel.legend(
            loc="lower right",
            bbox_to_anchor=(1.05, 1),
            ncols=2,
            frameon=False,
            fontsize="small",
            **style,
        )


def show_zero(panel: Axes) -> None:
    panel.axhline(0, color=INK, linewidth=0.5)
    panel.update_datalim([(0, 0)])
    panel.margins(y=0.12)


def time_axis(panel: Axes, clock: Clock, timezone: str) -> None:
    ticks = clock.ticks()
    panel.set_xticks(list(ticks), list(ticks.values()))
    panel.set(xlim=(0, clock.edges_hours()[-1]), xlabel=f"Time ({timezone})")
