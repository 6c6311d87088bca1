"""The report of a simulation, for whoever pays for the plant: its charts and its page."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np

from vppgen.case.fields import Case, products_of
from vppgen.report import backtest_words, operation_words
from vppgen.report.charts import BLUE, GREEN, INK, ORANGE, Chart, single, stacked, svg
from vppgen.report.day_charts import show_zero
from vppgen.report.operation_words import SOURCES
from vppgen.report.page import rendered
from vppgen.report.schedule import BAND, draw_limits
from vppgen.report.words import grouped, money_decimals

# A longer run is shown by month.
_MOST_DAYS = 45
_MOST_TICKS = 6
_COLOURS = BLUE, "#e69f00", GREEN, "#9aa5b1", ORANGE
_MONEY = *SOURCES, "profit", "hindsight_profit", "energy_alone_profit"
_SUMMED = *_MONEY, "called_kwh", "missed_kwh", "awarded_s"


def periods_of(summary: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The totals of each day, or in a long run of each month. A skipped one has no `days`."""
    first, last = (date.fromisoformat(summary[key]) for key in ("first_day", "last_day"))
    dates = [str(first + timedelta(days)) for days in range((last - first).days + 1)]
    length = len("2025-03" if dates[_MOST_DAYS:] else "2025-03-03")
    by_name = grouped([row | {"name": row["date"][:length]} for row in summary["rows"]], "name")
    periods = {}
    for name in dict.fromkeys(day[:length] for day in dates):
        rows = by_name.get(name, [])
        totals = {key: sum(row[key] for row in rows) for key in _SUMMED}
        available_s = sum((row["available_share"] or 0.0) * row["awarded_s"] for row in rows)
        periods[name] = totals | {
            "days": len(rows),
            "cycles": sum(row["cycles"] or 0.0 for row in rows),
            "available_share": available_s / totals["awarded_s"] if totals["awarded_s"] else None,
        }
    return periods


def profit_chart(summary: Mapping[str, Any]) -> Chart:
    """What is earned stands above the axis, and what is paid hangs below it."""
    figure, panel = single(3.4)
    periods = periods_of(summary)
    places, totals = np.arange(len(periods)), list(periods.values())
    above, below = np.zeros((2, len(periods)))
    for (key, (name, sign)), colour in zip(SOURCES.items(), _COLOURS, strict=True):
        if (part := np.array([sign * total[key] for total in totals])).round(2).any():
            panel.bar(places, part, 0.8, np.where(part > 0, above, below), color=colour, label=name)
            above, below = above + part.clip(min=0), below + part.clip(max=0)
    size = min(6, 130 / len(periods))
    for key, name, marker, face, scale in (
        ("hindsight_profit", "In hindsight", "_", INK, 2),
        ("profit", "Profit", "o", "white", 1),
    ):
        values = [total[key] if total["days"] else np.nan for total in totals]
        looks: dict[str, Any] = {"markerfacecolor": face, "markersize": scale * size}
        panel.plot(places, values, marker, color=INK, label=name, **looks)
    panel.use_sticky_edges = False
    show_zero(panel)
    stride, is_daily = -(-len(periods) // _MOST_TICKS), _is_daily(periods)
    names = [
        f"{date.fromisoformat(name):%d %b}"
        if is_daily
        else date.fromisoformat(f"{name}-01").strftime("%b\n%Y")
        for name in periods
    ]
    panel.set_xticks(places[::stride], names[::stride])
    room = 0.6 + max(4 - len(periods), 0) / 2
    panel.set_xlim(-room, places[-1] + room)
    panel.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    panel.set_ylabel(
        f"{summary['currency']} per {'day' if is_daily else 'month'}", parse_math=False
    )
    figure.legend(
        loc="outside upper center", ncols=4, frameon=False, columnspacing=1, handlelength=1
    )
    return figure


def hour_chart(case: Case, hour: Mapping[str, Any], timezone: str) -> Chart:
    minutes, called_kw = hour["minutes"], np.array(hour["called_kw"])
    delivered_kw = np.subtract(hour["export_kw"], hour["baseline_kw"])
    titles = ["Reserve, positive upward (kW)", "Baseline: export (kW)"]
    titles += ["Stored in the batteries, with their limits (kWh)"] * bool(case.batteries)
    heights = [1.7, 0.7, 1.0][: len(titles)]
    figure, panels = stacked(heights, above=0.65, between=0.45, beside=0.3)
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", fontsize="medium", y=1)
        panel.ticklabel_format(axis="y", style="plain", useOffset=False)
    area: dict[str, Any] = {"step": "post", "linewidth": 0}
    panels[0].step(minutes, called_kw, where="post", color=INK, linewidth=0.8, label="Called")
    panels[0].fill_between(minutes, delivered_kw, color=BAND, label="Delivered", **area)
    if hour["missed_kwh"]:
        panels[0].fill_between(
            minutes, delivered_kw, called_kw, color=ORANGE, label="Missed", **area
        )
    panels[1].step(minutes, hour["baseline_kw"], where="post", color=BLUE)
    if case.batteries:
        panels[2].plot(minutes, hour["stored_kwh"], color=GREEN)
        draw_limits(panels[2], case)
    for panel in panels:
        show_zero(panel)
    start, ticks = datetime.fromisoformat(hour["start"]), range(0, 61, 15)
    panels[-1].set_xticks(ticks, [f"{start + timedelta(minutes=tick):%H:%M}" for tick in ticks])
    panels[-1].set(xlim=(0, 60), xlabel=f"{start:%Y-%m-%d} ({timezone})")
    figure.legend(loc="upper center", ncols=3, frameon=False)
    return figure


def simulation_html(case: Case, summary: Mapping[str, Any]) -> str:
    periods, hour = periods_of(summary), summary["worst_hour"]
    pay = dict.fromkeys((product.name for product in products_of(case)), 0.0)
    return rendered(
        "simulation.html.j2",
        case=case,
        summary=summary,
        says=operation_words,
        share=backtest_words.share,
        periods=periods,
        is_daily=_is_daily(periods),
        decimals=money_decimals(max(abs(summary[key]) for key in _MONEY)),
        pay=pay | summary["capacity_revenue_by_product"],
        profit_chart=svg(profit_chart(summary), "profit"),
        hour_chart=svg(hour_chart(case, hour, summary["timezone"]), "hour") if hour else "",
    )


def _is_daily(periods: Mapping[str, Any]) -> bool:
    return next(iter(periods)).count("-") == 2
