"""The report: one HTML file that needs nothing else."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from vppgen.case.blocks import is_day
from vppgen.case.fields import DEVICE_TABLES, Case, products_of, readings_of, table_counts
from vppgen.case.slips import slip_warnings
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS
from vppgen.files import shipped
from vppgen.report import charts, limit_words, words
from vppgen.report.grid_map import grid_map

_MOST_LIMITS = 8
_MOST_STEPS = 24
_TONES = 6


def rendered(template: str, **content: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(shipped("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(amount=words.amount, kw=words.kilowatts, percent=words.percent)
    environment.globals.update(readings_of=readings_of)
    return environment.get_template(template).render(words=words, **content)


def shared_content(case: Case, summary: Mapping[str, Any]) -> dict[str, Any]:
    """What a run's page and a day's share: their warnings, explanation and assumptions."""
    errors = {kind: getattr(case.uncertainty, kind) for kind in ERROR_KINDS}
    why = summary.get("explanation", {})
    limits = why.get("grid_limits", [])[:_MOST_LIMITS]
    return {
        "case": case,
        "summary": summary,
        "is_day": is_day(case),
        "product": products_of(case)[0],
        "warnings": [*summary["warnings"], *readings_of(case).warnings, *slip_warnings(case)],
        "counts": table_counts(case),
        "errors": {kind: error for kind, error in errors.items() if error is not None},
        "why": why,
        "bars": _bars(why.get("contributions", [])),
        "costs": _cost_rows(why.get("cost_split"), case.product.duration_hours),
        "limits": limits,
        "limit_words": limit_words,
        "constraints": limit_words.constraint_phrases(why.get("constraints", []), case.currency),
        "map": grid_map(case, limits) if why else None,
    }


def report_html(case: Case, summary: Mapping[str, Any], fan: Figure, histograms: Figure) -> str:
    return rendered(
        "report.html.j2",
        **shared_content(case, summary),
        timeline=Timeline.of(case),
        fan_chart=charts.svg(fan, "fan"),
        histograms=charts.svg(histograms, "levels"),
    )


def _cost_rows(split: Mapping[str, float] | None, hours: float) -> list[dict[str, Any]]:
    """Each part in money, per MW and hour, and in percent, rounded so that each column adds up."""
    if not split:
        return []
    names = [name for name in split if name not in ("quantity_kw", "samples", "total")]
    money, total = [split[name] for name in names], split["total"]
    hourly = [words.per_mw_h(cost / split["quantity_kw"], hours) for cost in money]
    percents = [100 * cost / total if total > 1e-6 else 0.0 for cost in money]
    columns = rounded_together(money, 2), rounded_together(hourly, 2), rounded_together(percents, 0)
    return [
        dict(zip(("part", "money", "per_mw_h", "percent"), (name, *figures), strict=True))
        for name, *figures in zip(names, *columns, strict=True)
        if any(figures) or name == "energy"
    ]


def _bars(contributions: Sequence[Mapping[str, Any]]) -> dict[str, Any] | None:
    """Stacked bars per step, with what works against the reserve left of a zero line.
    Places are in percent of the width."""
    tables = [name for name in DEVICE_TABLES if contributions and f"{name}_kw" in contributions[0]]
    stride = -(-max((row["step"] for row in contributions), default=1) // _MOST_STEPS)
    shown = [row for row in contributions if (row["step"] - 1) % stride == 0]
    left_kw, right_kw = (
        max((sum(max(sign * row[f"{name}_kw"], 0) for name in tables) for row in shown), default=0)
        for sign in (-1, 1)
    )
    if right_kw < 1e-3:
        return None
    scale, rows = 100 / (left_kw + right_kw), []
    for row in shown:
        edges, parts = [left_kw, left_kw], []
        powers_kw = rounded_together([row[f"{name}_kw"] for name in tables], 2)
        for name, power_kw in zip(tables, powers_kw, strict=True):
            start, edges[power_kw > 0] = edges[power_kw > 0], edges[power_kw > 0] + power_kw
            parts.append(
                {
                    "table": name,
                    "kw": power_kw,
                    "left": scale * min(start, start + power_kw),
                    "width": scale * abs(power_kw),
                }
            )
        rows.append({"direction": row["direction"], "time": row["time"][11:16], "parts": parts})
    tones = {name: at % _TONES for at, name in enumerate(DEVICE_TABLES)}
    return {
        "tables": tables,
        "tones": tones,
        "rows": rows,
        "zero": scale * left_kw,
        "stride": stride,
    }


def rounded_together(parts: Sequence[float], decimals: int) -> list[float]:
    """Their sum is the rounded sum. Those that lose most by rounding down are rounded up."""
    units = [part * 10**decimals for part in parts]
    whole = [math.floor(unit_count) for unit_count in units]
    by_loss = sorted(range(len(units)), key=lambda at: whole[at] - units[at])
    for at in by_loss[: round(round(math.fsum(parts), decimals) * 10**decimals) - sum(whole)]:
        whole[at] += 1
    return [unit_count / 10**decimals for unit_count in whole]
