"""The report of a schedule."""

from collections.abc import Mapping
from typing import Any

from vppgen.arrays import DataFrame
from vppgen.case.fields import Case
from vppgen.report.charts import Chart, single


def schedule_chart(summary: Mapping[str, Any], table: DataFrame) -> Chart:
    return single(2.8)[0]


def schedule_html(case: Case, summary: Mapping[str, Any], table: DataFrame) -> str:
    return ""
