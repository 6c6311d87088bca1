"""Longer steps, for the plan and the prices of a large day. Offers never rest on them."""

import math

import numpy as np

from vppgen.case.baseline import has_baseline
from vppgen.case.blocks import lots_of
from vppgen.case.fields import TABLES, Case, Place, with_lists
from vppgen.case.rules import rule_faults
from vppgen.case.timeline import Timeline
from vppgen.case.values import Series

_LONGEST_STEP_MINUTES = 60


def coarsened(case: Case) -> Case:
    """The case in the longest steps, up to an hour, that fit its blocks. Series become means. A
    baseline binds each of the case's own steps, so those stay."""
    if has_baseline(case):
        return case
    timeline = Timeline.of(case)
    common = math.gcd(*(len(lot.steps) for lot in lots_of(timeline)))
    for factor in range(int(_LONGEST_STEP_MINUTES / case.time.step_minutes + 1e-9), 1, -1):
        if not common % factor and not rule_faults(coarse := _coarsened(timeline, factor)):
            return coarse
    return case


def _coarsened(timeline: Timeline, factor: int) -> Case:
    def means(_: Place, series: Series) -> tuple[float, ...]:
        return tuple(np.reshape(timeline.values(series), (-1, factor)).mean(axis=1).tolist())

    case = with_lists(timeline.case, means)
    clock = {"start": case.product.start, "step_minutes": factor * case.time.step_minutes}
    # Within a longer step, a device that is switched can run at any mean power.
    unswitched = {
        table: tuple(row.model_copy(update={"p_min_kw": 0.0}) for row in getattr(case, table))
        for table, record in TABLES.items()
        if "p_min_kw" in record.model_fields
    }
    return case.model_copy(update={"time": case.time.model_copy(update=clock)} | unswitched)
