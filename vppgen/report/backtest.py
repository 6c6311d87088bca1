"""The report of a backtest: its verdict, its charts and its page."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.report import backtest_words
from vppgen.report.charts import BLUE, INK, ORANGE, Chart, single, svg, titled
from vppgen.report.page import rendered
from vppgen.report.words import Rows, grouped, percent


def offers_chart(rows: Rows) -> Chart:
    products = grouped(rows, "product")
    figure, panels = titled(list(products))
    for panel, of_product in zip(panels, products.values(), strict=True):
        _draw_offers(panel, of_product)
    keys = panels[0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw_offers(panel: Axes, rows: Rows) -> None:
    dates, day_of_row = np.unique([row["start"][:10] for row in rows], return_inverse=True)
    days = dates.astype("datetime64[D]")
    offer_kw, available_kw, held = (
        np.array([row[key] for row in rows]) for key in ("offer_kw", "available_kw", "held")
    )
    # Each day is a bar of its own, so that a skipped one shows as a gap.
    edges = np.arange(days[0], days[-1] + 2)
    for values_kw, colour, label in (
        (available_kw, "#c9d3dc", "Available"),
        (offer_kw, BLUE, "Offer"),
    ):
        heights = np.zeros(len(edges))
        means_kw = np.bincount(day_of_row, values_kw) / np.bincount(day_of_row)
        heights[(days - days[0]).astype(int)] = means_kw
        panel.fill_between(edges, heights, step="post", color=colour, linewidth=0, label=label)
    shown_kw = (np.bincount(day_of_row, available_kw) / np.bincount(day_of_row))[day_of_row]
    middles = days[day_of_row] + np.timedelta64(12, "h")
    style: dict[str, Any] = {
        "color": ORANGE,
        "markersize": 4,
        "markeredgecolor": "white",
        "markeredgewidth": 0.4,
        # With no failure, the layout would make room for a point at the figure's corner.
        "in_layout": False,
    }
    panel.plot(middles[~held], shown_kw[~held], "o", label="Failed", clip_on=False, **style)
    panel.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=7))  # type: ignore[no-untyped-call]
    panel.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    panel.set(
        ylabel="Reserve (kW),\nmean of the day's blocks"
        if len(rows) > len(days)
        else "Reserve (kW)",
        ylim=(0, None),
        xlim=(edges[0], edges[-1]),
    )


def calibration_chart(levels: Sequence[Mapping[str, Any]]) -> Chart:
    """Of the shares of failures, on a scale that shows the rare ones."""
    figure, panel = single(3.0)
    levels = [level for level in levels if level["periods"]]
    allowed, seen, most, least = (
        1 - np.array([level[key] for level in levels], dtype=float)
        for key in ("promised", "reliability", "lower_bound", "upper_bound")
    )
    places = np.arange(len(levels))
    panel.plot(
        places, allowed, "_", color=ORANGE, markersize=26, markeredgewidth=2, label="Allowed"
    )
    panel.vlines(places, least, most, color=INK, linewidth=1, label="95% interval")
    panel.plot(places, seen, "o", color=BLUE, label="Observed", clip_on=False)
    floor = 10 ** np.floor(np.log10(allowed.min(initial=0.01) + 1e-12))
    panel.set_yscale("symlog", linthresh=floor, linscale=0.5)
    panel.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
    panel.set_xticks(places, [percent(level["promised"]) for level in levels])
    panel.set(
        xlabel="Promised reliability",
        ylabel="Share of failures",
        ylim=(0, 1),
        xlim=(-0.5, len(levels) - 0.5),
    )
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def backtest_html(
    case: Case, summary: Mapping[str, Any], steps_held: Sequence[Sequence[bool]]
) -> str:
    timeline = Timeline.of(case)
    periods: dict[str, list[bool]] = defaultdict(list)
    steps: dict[tuple[str, int], list[bool]] = defaultdict(list)
    for row, held_by_step in zip(summary["rows"], steps_held, strict=True):
        start = datetime.fromisoformat(row["start"])
        if row["offer_kw"] > 0:
            periods[month := f"{start:%Y-%m}"].append(row["held"])
            for step, is_held in enumerate(held_by_step):
                moment = (start + timedelta(hours=step * timeline.step_hours)).astimezone(
                    timeline.local
                )
                steps[month, moment.hour].append(is_held)
    return rendered(
        "backtest.html.j2",
        case=case,
        summary=summary,
        verdict=backtest_words.verdict(summary),
        share=backtest_words.share,
        clock=[f"{timeline.edge(step):%H:%M}" for step in (0, timeline.steps)],
        months={month: (held.count(False), len(held)) for month, held in periods.items()},
        hours=sorted(
            {hour for _, hour in steps}, key=lambda hour: (hour - timeline.edge(0).hour) % 24
        ),
        days=len({row["start"][:10] for row in summary["rows"]}),
        failed={key: held.count(False) / len(held) for key, held in steps.items()},
        offers_chart=svg(offers_chart(summary["rows"]), "offers"),
        calibration_chart=svg(calibration_chart(summary["levels"]), "levels") if periods else "",
    )
