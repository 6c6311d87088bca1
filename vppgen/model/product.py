"""The reserve product: its swing at the coupling point (3), and the quantities to hold (14)."""

from dataclasses import replace

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.blocks import directions_of
from vppgen.model.period import Period, along
from vppgen.program.builder import Builder, Patched, Terms, scaled
from vppgen.program.names import Axes
from vppgen.uncertainty.samples import Samples


def add_product(builder: Builder, period: Period, export_kw: Ints) -> tuple[Ints, Ints]:
    """Returns the rows `min_quantity` and the parameters that are their right-hand sides."""
    case, lots = period.timeline.case, period.lots
    product, sold = case.product, directions_of(case)
    blocks = tuple(f"b{block + 1}" for block in range(lots[-1].block + 1))
    per_lot = Axes("blocks", blocks, sold) if lots[1:] else Axes()
    reserve = builder.columns("reserve", per_lot)
    builder.add_objective("capacity", reserve, -1.0)

    # The two swings of a symmetric product are equal, so that rows for the first will do.
    is_symmetric = product.direction == "symmetric"
    held = [each for each in period.activations if not (is_symmetric and each.state == "down")]
    states = tuple(activation.state for activation in held)
    dispatch = export_kw[:, :1]
    activated = export_kw[:, [period.states.index(state) for state in states]]
    sign = along(1, [activation.sign for activation in held])
    swing: Terms = [(sign, activated), (-sign, dispatch)]
    block_of_step = [lot.block for lot in lots[:: len(sold)] for _ in lot.steps]
    needed = [
        (
            along(1, [activation.kw_per_kw[at] for activation in held]),
            along(2, reserve[block_of_step, at, 0, 0]),
        )
        for at in range(len(sold))
    ]
    axes = replace(period.axes, states=states if states[1:] else None)
    builder.rows("reserve_held", axes, [*swing, *scaled(needed, -1.0)], ">=", 0.0)
    if is_symmetric:
        imbalance = [(1.0, export_kw[:, 1:2]), (1.0, export_kw[:, 2:3]), (-2.0, dispatch)]
        builder.rows("reserve_symmetry", replace(axes, states=None), imbalance, "==", 0.0)

    quantity = builder.parameters("quantity", per_lot, _no_quantity)
    rows = builder.rows("min_quantity", per_lot, [(1.0, reserve)], ">=", Patched(quantity))
    return rows, quantity


def _no_quantity(samples: Samples) -> Floats:
    return np.zeros((len(samples), 1))
