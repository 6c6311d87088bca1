"""The report of a market day: its offers against the market's sizes, its prices, and its page."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from vppgen.case.fields import Case, preset_of, products_of
from vppgen.case.filling import departures
from vppgen.case.presets import Preset
from vppgen.report import words
from vppgen.report.charts import BLUE, GREEN, INK, ORANGE, Chart, plain, single, stacked, svg
from vppgen.report.day_clock import Clock
from vppgen.report.page import rendered, shared_content
from vppgen.report.words import DIRECTIONS, label

Rows = Sequence[Mapping[str, Any]]
# As many as fit on a phone, and closer together where the cost climbs.
_BAND_ENDS = (0.5, 0.75, 0.9, 0.96, 0.99, 1.0)
# So that a day on which reserve is next to free stays pale.
_LEAST_DARKEST_PER_MW_H = 10.0
LEVEL_UNITS = {"energy_kwh": "kWh", "temperature_c": "°C"}
_LEVEL_TITLES = {"energy_kwh": "Stored energy", "temperature_c": "Mean temperature of the rooms"}
# A minimum further above the offers than this would flatten them.
_MOST_MINIMUM_RATIO = 3


def grouped(rows: Rows, key: str) -> dict[str, list[Mapping[str, Any]]]:
    """In the order in which they come."""
    groups: dict[str, list[Mapping[str, Any]]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups


def offer_rows(offers: Rows, clock: Clock, preset: Preset | None) -> list[dict[str, Any]]:
    return [
        {
            "block": clock.span(start, lots[0]["end"]),
            "lots": [{**offer, **_sizes(offer["offer_kw"], preset)} for offer in lots],
        }
        for start, lots in grouped(offers, "start").items()
    ]


def _sizes(offer_kw: float | None, preset: Preset | None) -> dict[str, float | None]:
    """As shown, the offer and what it lacks add up to the minimum."""
    if offer_kw is None:
        return {"shown_kw": None}
    shown_kw = words.floored_kw(offer_kw)
    if preset is None:
        return {"shown_kw": shown_kw}
    short_kw = max(preset.minimum_kw - shown_kw, 0.0)
    return {"shown_kw": shown_kw, "bid_kw": _whole_kw(offer_kw, preset), "short_kw": short_kw}


def _whole_kw(offer_kw: float, preset: Preset) -> float:
    whole_kw = math.floor(offer_kw / preset.step_kw + 1e-9) * preset.step_kw
    return whole_kw if whole_kw >= preset.minimum_kw else 0.0


def lead(case: Case, summary: Mapping[str, Any], preset: Preset | None) -> str:
    """The offers, their reliability, and how many the market takes, in one sentence."""
    offers, period = summary["offers"], f"from {words.period_phrase(case)}"
    known = [offer for offer in offers if offer["offer_kw"] is not None]
    blocks, reliability = len(grouped(offers, "start")), words.percent(summary["reliability"])
    if not summary["errors_that_act"]:
        terms = "if the forecast holds"
    else:
        terms = f"{'each block ' if blocks > 1 else ''}at {reliability} reliability"
    if not known:
        return f"The samples or past errors are too few to support an offer {period}, {terms}."

    ends = []
    if len(known) < len(offers):
        lacking = blocks - len(grouped(known, "start"))
        ends.append(f"in {lacking} of {blocks} blocks the samples or past errors are too few")
    if not any(offer["offer_kw"] for offer in known):
        start = f"The plant can promise no reserve {period}"
        if summary["errors_that_act"]:
            start += f", {terms}"
        return "; ".join([start, *ends]) + "."
    if preset is not None:
        ends.append(_against_minimum(offers, preset))
    sizes = " and ".join(
        f"{_range([offer['offer_kw'] for offer in lots])} of {words.DIRECTIONS[direction]}"
        for direction, lots in grouped(known, "direction").items()
    )
    return "; ".join([f"The plant can promise {sizes} reserve {period}, {terms}", *ends]) + "."


def _range(offers_kw: Sequence[float]) -> str:
    low, high = (words.kilowatts(end(offers_kw), down=True) for end in (min, max))
    return high if low == high else f"{low.removesuffix(' kW')} to {high}"


def _against_minimum(offers: Rows, preset: Preset) -> str:
    count = sum(_whole_kw(offer["offer_kw"] or 0.0, preset) > 0 for offer in offers)
    which = {0: "no offer reaches", len(offers): "every offer reaches"}.get(
        count, f"{count} of {len(offers)} offers {'reaches' if count == 1 else 'reach'}"
    )
    return f"{which} the market's minimum of {preset.minimum_kw:,g} kW"


def ladders(offers: Rows, curves: Rows, clock: Clock) -> dict[str, Any] | None:
    """The prices as tables, since fifty steep ladders cannot be read from a chart; None if nothing
    has a price. All ladders have their rungs at the same shares of the offer."""
    if not curves:
        return None
    rungs = {
        (direction, start): of_lot
        for direction, rows in grouped(curves, "direction").items()
        for start, of_lot in grouped(rows, "start").items()
    }
    first = next(iter(rungs.values()))
    shares = np.array([row["quantity_kw"] / first[-1]["quantity_kw"] for row in first])
    ends = sorted({int(abs(shares - end).argmin()) for end in _BAND_ENDS})
    bands = {lot: _band_prices(of_lot, ends) for lot, of_lot in rungs.items()}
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
        "shortfall_shares": [rung["shortfall_share"] for rung in first],
        "total_cost_mean": sum(of_lot[-1]["total_cost_mean"] for of_lot in rungs.values()),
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


def offers_chart(summary: Mapping[str, Any], preset: Preset | None) -> Chart:
    """Downward reserve hangs below the axis. A block with too few samples is hatched."""
    clock, (figure, panel) = Clock.of(summary), single(2.8)
    largest_kw = max(offer["offer_kw"] or 0.0 for offer in summary["offers"])
    minimum_kw = preset.minimum_kw if preset else np.inf
    keys: dict[str, Any] = {}
    for direction, lots in grouped(summary["offers"], "direction").items():
        sign, colour = (-1, ORANGE) if direction == "down" else (1, BLUE)
        edges = [0.0, *(clock.elapsed_hours(lot["end"]) for lot in lots)]
        offers_kw = np.array([lot["offer_kw"] for lot in lots], dtype=float)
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
        key: rows for key in LEVEL_UNITS if (rows := [row for row in plan["levels"] if key in row])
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
    for (table, of_table), (colour, marker) in zip(
        grouped(rows, "table").items(), looks, strict=False
    ):
        hours = [clock.elapsed_hours(row["time"]) for row in of_table]
        values = [row[key] for row in of_table]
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


def day_html(case: Case, summary: Mapping[str, Any]) -> str:
    clock, offers = Clock.of(summary), summary["offers"]
    product = products_of(case)[0]
    preset = preset_of(case, product)
    blocks = offer_rows(offers, clock, preset)
    has_profile = len(blocks) > 1 and any(offer["offer_kw"] for offer in offers)
    return rendered(
        "day.html.j2",
        **shared_content(case, summary),
        lead=lead(case, summary, preset),
        clock=clock,
        preset=preset,
        departures=departures(case, product, preset) if preset else {},
        blocks=blocks,
        ladders=ladders(offers, summary["curves"], clock),
        is_risk_shown=_is_risk_shown(summary),
        levels=grouped(summary["plan"]["levels"], "time"),
        level_units=LEVEL_UNITS,
        offers_chart=svg(offers_chart(summary, preset), "offers") if has_profile else "",
        plan_chart=svg(plan_chart(summary), "plan"),
    )


def _is_risk_shown(summary: Mapping[str, Any]) -> bool:
    """The dearest of n samples covers only the share n / (n + 1) of outcomes."""
    if summary["pricing"] is None:
        return False
    samples: int = summary["pricing"]["samples"]
    return bool(summary["settings"]["day"]["risk"] <= samples / (samples + 1))
