"""The report: one HTML file that needs nothing else."""

from collections.abc import Mapping, Sequence
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from vppgen.case.fields import Case
from vppgen.case.reading import table_counts
from vppgen.files import shipped
from vppgen.report import charts, words
from vppgen.sampling.quantiles import Level


def report_html(case: Case, summary: Mapping[str, Any], levels: Sequence[Level]) -> str:
    environment = Environment(
        loader=FileSystemLoader(shipped("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(amount=words.amount, kw=words.kilowatts, percent=words.percent)
    offer_kw = summary["offer_kw"]
    covering = (row for row in summary["curve"] if offer_kw and row["quantity_kw"] >= offer_kw)
    return environment.get_template("report.html.j2").render(
        case=case,
        summary=summary,
        product=words.product_phrase(case),
        counts=table_counts(case),
        at_offer=next(covering, None),
        fan_chart=charts.svg(charts.fan_chart(summary), "fan"),
        histograms=charts.svg(charts.level_histograms(levels), "levels"),
    )
