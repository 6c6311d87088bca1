"""The reserve product: its swing at the coupling point (3), and the quantity to hold (14)."""

from dataclasses import replace

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.period import Period
from vppgen.program.builder import Builder, Patched
from vppgen.program.names import Axes
from vppgen.uncertainty.samples import Samples


def add_product(builder: Builder, period: Period, export_kw: Ints) -> tuple[Ints, Ints]:
    """Returns the rows `min_quantity` and the parameters that are their right-hand sides."""
    direction = period.timeline.case.product.direction
    steps = replace(period.axes, states=None)
    dispatch, activated = export_kw[:, :1], export_kw[:, 1:2]
    sign = -1.0 if direction == "down" else 1.0

    reserve = builder.columns("reserve", Axes())
    builder.add_objective("capacity", reserve, -1.0)
    swing = [(sign, activated), (-sign, dispatch)]
    builder.rows("reserve_held", steps, [*swing, (-1.0, reserve)], ">=", 0.0)
    if direction == "symmetric":
        imbalance = [*swing, (1.0, export_kw[:, 2:]), (-1.0, dispatch)]
        builder.rows("reserve_symmetry", steps, imbalance, "==", 0.0)

    quantity = builder.parameters("quantity", Axes(), _no_quantity)
    row = builder.rows("min_quantity", Axes(), [(1.0, reserve)], ">=", Patched(quantity))
    return row, quantity


def _no_quantity(samples: Samples) -> Floats:
    return np.zeros((len(samples), 1))
