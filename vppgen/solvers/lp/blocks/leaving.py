"""Find basic variables that are out of bounds, and choose the one that leaves."""

import math

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import flip, next_marked
from vppgen.solvers.lp.blocks.entries import row_of
from vppgen.solvers.lp.blocks.jit import inline, inner
from vppgen.solvers.lp.blocks.moving import excess_of, strongest_working
from vppgen.solvers.lp.blocks.pivoting import pivot
from vppgen.solvers.lp.blocks.tableau import (
    NONE,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import copy, dot, fill
from vppgen.solvers.lp.blocks.working import btran

_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot


@inline
def uncheck_all(t: Tableau) -> None:
    bits = t.is_unchecked
    for at in range(len(bits)):
        bits[at] = -1


@inner
def worst_row(t: Tableau, block: int, tolerance: float, is_for_block: bool) -> int:
    """The furthest out of bounds. A block can only mend those that no working variable moves."""
    worst, largest, end = NONE, tolerance, t.first_row[block + 1]
    row = next_marked(t.is_unchecked, t.first_row[block], end)
    while row < end:
        excess = excess_of(t, t.basic[row])
        if excess <= tolerance:
            flip(t.is_unchecked, row)
        elif excess > largest and (
            not is_for_block or strongest_working(t, block, t.basic[row]) == NONE
        ):
            worst, largest = row, excess
        row = next_marked(t.is_unchecked, row + 1, end)
    return worst


@inner
def next_unchecked(t: Tableau, block: int) -> int:
    """The next block after this one that has an unchecked row."""
    row = next_marked(t.is_unchecked, t.first_row[block + 1], len(t.basic))
    return int(t.block_of_row[row]) if row < len(t.basic) else NONE


@inner
def choose_leaving(t: Tableau, tolerance: float) -> int:
    """Dual steepest edge. A variable that is basic in a block first joins the working basis."""
    fill(t.edge_weight, 0.0)
    best, best_row, steepest = NONE, NONE, 0.0
    for position in range(len(t.working)):
        excess = excess_of(t, t.nonbasic[t.working[position]])
        if excess > tolerance:
            slope = excess * excess / _edge_weight(t, position)
            if slope > steepest:
                best, steepest = position, slope
    block = next_unchecked(t, NONE)
    while block != NONE:
        row = worst_row(t, block, tolerance, False)
        if row != NONE:
            slope = excess_of(t, t.basic[row]) ** 2 / _basic_weight(t, t.basic[row])
            if steepest < slope < math.inf:
                best_row, steepest = row, slope
        block = next_unchecked(t, block)
    if best_row != NONE:
        variable = t.basic[best_row]
        best = strongest_working(t, t.block_of_row[best_row], variable)
        btran(t, variable)
        copy(t.inverse[best], t.direction)
        pivot(t, variable, t.working[best])
    return best


@inline
def _edge_weight(t: Tableau, position: int) -> float:
    if t.edge_weight[position] == 0:
        t.edge_weight[position] = dot(t.inverse[position], t.inverse[position])
    return float(t.edge_weight[position])


@inline
def _basic_weight(t: Tableau, variable: int) -> float:
    """As if the inverse's rows were orthogonal, which takes no more steps than the true one."""
    row, total = row_of(t, variable), 0.0
    for entry in range(t.row_start[row], t.row_end[row]):
        position, value = t.position[t.entry_column[entry]], t.entry_value[entry]
        if position != NONE and abs(value) > _SMALLEST_PIVOT:
            total += value * value * _edge_weight(t, position)
    return total
