"""Move a nonbasic variable, and its block with it."""

import math

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import mark
from vppgen.solvers.lp.blocks.jit import inner
from vppgen.solvers.lp.blocks.pivoting import add_effect, hold
from vppgen.solvers.lp.blocks.tableau import (
    NONE,
    Tableau,
)

_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot


@inner
def move(t: Tableau, column: int, amount: float) -> None:
    """Change a column's value. Its block follows; the working basis does not, yet."""
    t.value[t.nonbasic[column]] += amount
    add_effect(t, t.residual, t.nonbasic[column], amount)
    for at in range(hold(t, column)):
        row, change = t.held_row[at], amount * t.held_value[at]
        t.value[t.basic[row]] += change
        add_effect(t, t.residual, t.basic[row], change)
        mark(t.is_unchecked, row)


@inner
def put_at_bound(t: Tableau, column: int, side: float, big_m: float) -> bool:
    """Put a column at one of its bounds. Returns whether that bound is infinite."""
    lower, upper = t.lower[t.nonbasic[column]], t.upper[t.nonbasic[column]]
    bound = lower if side > 0 else upper
    target = -side * big_m if math.isinf(bound) else bound
    t.side[column] = side if lower < upper else 0.0
    if target != t.value[t.nonbasic[column]]:
        move(t, column, target - t.value[t.nonbasic[column]])
        t.value[t.nonbasic[column]] = target
    return math.isinf(bound)


@inner
def strongest_working(t: Tableau, row: int) -> int:
    """The position of the working variable that moves this row most, if any does."""
    # Steepest edge would favour an entry that is only rounding, and a pivot on it ruins the block.
    best, largest = NONE, _SMALLEST_PIVOT
    if t.working_in[t.block_of_row[row]]:
        for entry in range(t.row_start[row], t.row_end[row]):
            position = t.position[t.entry_column[entry]]
            if position != NONE and abs(t.entry_value[entry]) > largest:
                best, largest = position, abs(t.entry_value[entry])
    return best
