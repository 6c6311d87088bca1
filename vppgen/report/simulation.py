"""The report of a simulation."""

from collections.abc import Mapping
from typing import Any

from vppgen.case.fields import Case
from vppgen.report.charts import Chart, single


def profit_chart(summary: Mapping[str, Any]) -> Chart:
    return single(2.8)[0]


def simulation_html(case: Case, summary: Mapping[str, Any]) -> str:
    return ""
