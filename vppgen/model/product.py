"""The reserve product: its swing at the coupling point (3), and the quantities to hold (14)."""

from dataclasses import replace

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.blocks import directions_of
from vppgen.case.fields import Product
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
    ways = ("up",) if product.direction == "symmetric" else period.states[1:]
    steps = replace(period.axes, states=ways if ways[1:] else None)
    dispatch, activated = export_kw[:, :1], export_kw[:, 1 : 1 + len(ways)]
    sign = along(1, [-1.0 if way == "down" else 1.0 for way in ways])
    swing: Terms = [(sign, activated), (-sign, dispatch)]
    block_of_step = [lot.block for lot in lots[:: len(sold)] for _ in lot.steps]
    needed = [
        (
            along(1, [swing_per_kw(product, way, direction) for way in ways]),
            along(2, reserve[block_of_step, at, 0, 0]),
        )
        for at, direction in enumerate(sold)
    ]
    builder.rows("reserve_held", steps, [*swing, *scaled(needed, -1.0)], ">=", 0.0)
    if product.direction == "symmetric":
        imbalance = [*swing, (1.0, export_kw[:, 2:]), (-1.0, dispatch)]
        builder.rows("reserve_symmetry", steps, imbalance, "==", 0.0)

    quantity = builder.parameters("quantity", per_lot, _no_quantity)
    rows = builder.rows("min_quantity", per_lot, [(1.0, reserve)], ">=", Patched(quantity))
    return rows, quantity


def swing_per_kw(product: Product, way: str, direction: str) -> float:
    """The power that must be there in one way, for each kW that is sold in a direction."""
    return product.power_ratio if direction in (way, "symmetric") else product.opposite_share


def _no_quantity(samples: Samples) -> Floats:
    return np.zeros((len(samples), 1))
