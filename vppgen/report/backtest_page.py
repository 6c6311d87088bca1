"""The report of a backtest."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.report import backtest_words
from vppgen.report.backtest_charts import calibration_chart, offers_chart
from vppgen.report.charts import svg
from vppgen.report.page import rendered


def backtest_html(
    case: Case, summary: Mapping[str, Any], steps_held: Sequence[Sequence[bool]]
) -> str:
    timeline = Timeline.of(case)
    periods: dict[str, list[bool]] = defaultdict(list)
    steps: dict[tuple[str, int], list[bool]] = defaultdict(list)
    for row, own in zip(summary["rows"], steps_held, strict=True):
        start = datetime.fromisoformat(row["start"])
        if row["offer_kw"] > 0:
            periods[month := f"{start:%Y-%m}"].append(row["held"])
            for step, is_held in enumerate(own):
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
