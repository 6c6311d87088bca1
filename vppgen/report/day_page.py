"""The report of a market day."""

from collections.abc import Mapping
from typing import Any

from vppgen.case.fields import Case, preset_of
from vppgen.case.filling import departures
from vppgen.report.charts import svg
from vppgen.report.day_charts import LEVEL_UNITS, offers_chart, plan_chart
from vppgen.report.day_clock import Clock
from vppgen.report.day_ladders import ladders
from vppgen.report.day_offers import grouped, lead, offer_rows
from vppgen.report.page import rendered, shared_content


def day_html(case: Case, summary: Mapping[str, Any]) -> str:
    clock, offers = Clock.of(summary), summary["offers"]
    preset = preset_of(case)
    blocks = offer_rows(offers, clock, preset)
    has_profile = len(blocks) > 1 and any(own["offer_kw"] for own in offers)
    return rendered(
        "day.html.j2",
        **shared_content(case, summary),
        lead=lead(case, summary, preset),
        clock=clock,
        preset=preset,
        departures=departures(case, preset) if preset else {},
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
