"""A fixed baseline: in every sample, the export in dispatch is the same series."""

from functools import partial

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.baseline import baseline_of, has_baseline
from vppgen.model.period import Period, along
from vppgen.program.builder import Builder, Patched, always
from vppgen.program.names import Axes


def add_baseline(builder: Builder, period: Period, export_kw: Ints) -> None:
    """One that is still to be chosen has its rows, with 0 for a start."""
    case, axes = period.timeline.case, Axes(steps=period.timeline.steps)
    if has_baseline(case):
        values_kw = along(2, np.array(baseline_of(case) or [0.0]))
        baseline = builder.parameters("baseline", axes, partial(always, values_kw))
        builder.rows("baseline", axes, [(1.0, export_kw[:, :1])], "==", Patched(baseline))
