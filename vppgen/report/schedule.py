"""The report of a schedule: its chart and its page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from vppgen.arrays import DataFrame, Floats
from vppgen.case.fields import Case
from vppgen.report import operation_words
from vppgen.report.charts import BLUE, GREEN, INK, ORANGE, Chart, plain, stacked, svg
from vppgen.report.day_charts import LEVEL_TITLES, LEVEL_UNITS, show_zero, time_axis
from vppgen.report.day_clock import Clock
from vppgen.report.limit_words import constraint_phrases
from vppgen.report.page import rendered
from vppgen.report.words import grouped, label

BAND = "#c9d3dc"


def band_kw(summary: Mapping[str, Any], clock: Clock, key: str) -> Floats:
    """The awards' `key` added up, as [upward or downward, step]."""
    starts = np.array(clock.edges_hours()[:-1])
    found = np.zeros((2, len(starts)))
    for award in summary["awards"]:
        first, end = (clock.elapsed_hours(award[edge]) for edge in ("start", "end"))
        ways = [award["direction"] != "down", award["direction"] != "up"]
        found += award[key] * np.outer(ways, (first <= starts) & (starts < end))
    return found


def levels_of(table: DataFrame) -> dict[tuple[str, str], Floats]:
    """By column and kind of store, at each step's end. Energy is summed, temperatures averaged."""
    steps = np.unique(table["step"])
    return {
        (key, str(name)): rows.groupby("step")[key].agg(how).reindex(steps).to_numpy()
        for key, how in (("energy_kwh", "sum"), ("temperature_c", "mean"))
        for name, rows in table.dropna(subset=key).groupby("table", sort=False)
    }


def draw_limits(panel: Axes, case: Case) -> None:
    """Of all batteries together."""
    for limit in ("soc_min", "soc_max"):
        limit_kwh = sum(getattr(row, limit) * row.capacity_kwh for row in case.batteries)
        panel.axhline(limit_kwh, color=INK, linestyle=":", linewidth=1)


def schedule_chart(case: Case, summary: Mapping[str, Any], table: DataFrame) -> Chart:
    clock, levels = operation_words.clock_of(summary), levels_of(table)
    edges, steps = clock.edges_hours(), summary["baseline"]
    titles = ["Export (kW)"]
    titles += [
        f"{label(name)}: {LEVEL_TITLES[key].lower()} ({LEVEL_UNITS[key]})" for key, name in levels
    ]
    titles += [f"Spot price ({plain(summary['currency'])}/MWh)"] * (case.market is not None)
    heights = [2.0] + [0.9] * len(titles[1:])
    figure, panels = stacked(heights, above=0.65, between=0.45, beside=0.3, below=0.8)
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", y=1)
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)
        panel.use_sticky_edges = False

    export_kw = np.array([row["export_kw"] for row in steps])
    line: dict[str, Any] = {"baseline": None, "linewidth": 1.6}
    panels[0].stairs(export_kw, edges, color=BLUE, label="Baseline", zorder=3, **line)
    awarded_kw, short_kw = (band_kw(summary, clock, key) for key in ("awarded_kw", "shortfall_kw"))
    # The band that holds is drawn over the whole, which leaves what is missing.
    for is_there, (up_kw, down_kw), colour, name in (
        (short_kw.any(), awarded_kw, ORANGE, "Missing"),
        (awarded_kw.any(), awarded_kw - short_kw, BAND, "May be called"),
    ):
        if is_there:
            top_kw, base_kw = export_kw + up_kw, export_kw - down_kw
            panels[0].stairs(top_kw, edges, baseline=base_kw, fill=True, color=colour, label=name)
    show_zero(panels[0])
    figure.legend(loc="upper center", ncols=3, frameon=False)

    for panel, ((_, name), ends) in zip(panels[1:], levels.items(), strict=False):
        first = np.nan
        if name == "batteries":
            first = sum(row.soc_initial * row.capacity_kwh for row in case.batteries)
            draw_limits(panel, case)
        if name == "buffers":
            first = sum(row.level_initial * row.capacity_kwh for row in case.buffers)
        panel.plot(edges, [first, *ends], ".-", color=GREEN, markersize=3)
        panel.margins(y=0.12)
    if case.market:
        panels[-1].stairs([row["price_per_mwh"] for row in steps], edges, color=INK, **line)
        show_zero(panels[-1])
    time_axis(panels[-1], clock, summary["timezone"])
    return figure


def schedule_html(case: Case, summary: Mapping[str, Any], table: DataFrame) -> str:
    clock = operation_words.clock_of(summary)
    awards = sorted(summary["awards"], key=lambda row: clock.elapsed_hours(row["start"]))
    return rendered(
        "schedule.html.j2",
        case=case,
        summary=summary,
        says=operation_words,
        constraints=constraint_phrases(summary.get("constraints", []), case.currency),
        clock=clock,
        short=[award for award in awards if award["shortfall_kw"]],
        products=grouped(summary["awards"], "product"),
        band_kw=band_kw(summary, clock, "awarded_kw"),
        levels=levels_of(table),
        level_units=LEVEL_UNITS,
        chart=svg(schedule_chart(case, summary, table), "schedule"),
    )
