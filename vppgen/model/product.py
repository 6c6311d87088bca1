"""The reserve product: its swing at the coupling point (3), and the quantities to hold (14)."""

from collections import Counter
from dataclasses import replace

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.fields import products_of
from vppgen.model.period import Period, along
from vppgen.program.builder import Builder, Patched, Terms, scaled
from vppgen.program.names import Axes
from vppgen.uncertainty.samples import Samples


def add_product(builder: Builder, period: Period, export_kw: Ints) -> tuple[Ints, Ints]:
    """Returns the rows `min_quantity` and the parameters that are their right-hand sides."""
    per_lot, is_lot = _axes_of_lots(period)
    reserve = builder.columns("reserve", per_lot, where=is_lot)
    builder.add_objective("capacity", reserve, -1.0)

    # The two swings of a symmetric product are equal, so that rows for the first will do.
    is_symmetric = [sale.direction for sale in products_of(period.timeline.case)] == ["symmetric"]
    held = [each for each in period.activations if not (is_symmetric and each.state == "down")]
    states = tuple(activation.state for activation in held)
    activated = export_kw[:, [period.states.index(state) for state in states]]
    before = export_kw[:, [period.states.index(activation.after) for activation in held]]
    sign = along(1, [activation.sign for activation in held])
    swing: Terms = [(sign, activated), (-sign, before)]
    needed = [
        (along(1, [activation.kw_per_kw[at] for activation in held]), along(2, columns))
        for at, columns in enumerate(reserve[reserve >= 0][period.lot_of_sales])
    ]
    axes = replace(period.axes, states=states if states[1:] else None)
    builder.rows("reserve_held", axes, [*swing, *scaled(needed, -1.0)], ">=", 0.0)
    if is_symmetric:
        imbalance = [(1.0, export_kw[:, 1:2]), (1.0, export_kw[:, 2:3]), (-2.0, export_kw[:, :1])]
        builder.rows("reserve_symmetry", replace(axes, states=None), imbalance, "==", 0.0)

    quantity = builder.parameters("quantity", per_lot, _no_quantity, is_lot)
    terms = [(1.0, reserve)]
    rows = builder.rows("min_quantity", per_lot, terms, ">=", Patched(quantity), where=is_lot)
    return rows[rows >= 0], quantity[quantity >= 0]


def _axes_of_lots(period: Period) -> tuple[Axes, Flags]:
    """Blocks, such as `b1` or with several products `fcr_b1`, by direction; and which are lots."""
    lots, has_several = period.lots, len(period.timeline.case.products) > 1
    if not lots[1:]:
        return Axes(), np.array(True)
    directions = tuple(sorted({lot.direction for lot in lots}, reverse=True))
    sold: dict[str, list[bool]] = {}
    counts = Counter[tuple[str, str]]()
    for lot in lots:
        counts[sale := (lot.product.name, lot.direction)] += 1
        block = f"{lot.product.name}_b{counts[sale]}" if has_several else f"b{counts[sale]}"
        sold[block] = [direction in lot.product.directions for direction in directions]
    return Axes("blocks", tuple(sold), directions), np.array([*sold.values()])[:, :, None, None]


def _no_quantity(samples: Samples) -> Floats:
    return np.zeros((len(samples), 1))
