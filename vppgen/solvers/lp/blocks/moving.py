"""The values: move a nonbasic variable, and its block with it."""

import math

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import mark
from vppgen.solvers.lp.blocks.entries import add_effect, first_slack, hold, row_of
from vppgen.solvers.lp.blocks.jit import inline, inner
from vppgen.solvers.lp.blocks.tableau import (
    NONE,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import fill, times_row

_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_PRIMAL = TOLERANCES.block_simplex.primal


@inline
def excess_of(t: Tableau, variable: int) -> float:
    """How far it is out of its bounds."""
    value = t.value[variable]
    return float(max(t.lower[variable] - value, value - t.upper[variable]))


@inner
def move(t: Tableau, column: int, amount: float) -> None:
    """Change a column's value. Its block follows; the working basis does not, yet."""
    t.value[t.nonbasic[column]] += amount
    add_effect(t, t.residual, t.nonbasic[column], amount)
    for at in range(hold(t, column)):
        variable, change = t.held_variable[at], amount * t.held_value[at]
        t.value[variable] += change
        add_effect(t, t.residual, variable, change)
        if excess_of(t, variable) > _PRIMAL:
            mark(t.is_unchecked, t.place[variable] - len(t.nonbasic))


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
def strongest_working(t: Tableau, block: int, variable: int) -> int:
    """The position of the working variable that moves this basic one most, if any does."""
    # Steepest edge would favour an entry that is only rounding, and a pivot on it ruins the block.
    best, largest = NONE, _SMALLEST_PIVOT
    if t.working_in[block]:
        row = row_of(t, variable)
        for entry in range(t.row_start[row], t.row_end[row]):
            position = t.position[t.entry_column[entry]]
            if position != NONE and abs(t.entry_value[entry]) > largest:
                best, largest = position, abs(t.entry_value[entry])
    return best


@inner
def recompute_values(t: Tableau) -> None:
    # The tableaus relate the distances from any one point that keeps the local equations.
    point, slacks = t.multiplier, first_slack(t)
    fill(point, 0.0)
    for own in range(len(t.level)):
        row = t.level_row[own]
        rest = t.lower[slacks + row] - times_row(t.rows, row, point)
        point[t.level[own]] = rest * t.level_scale[own]
    distance = t.rate
    for column in range(len(t.nonbasic)):
        variable = t.nonbasic[column]
        is_limit = slacks <= variable < slacks + len(t.basic)
        there = times_row(t.rows, variable - slacks, point) if is_limit else point[variable]
        distance[column] = t.value[variable] - there
    for variable in range(slacks):
        if t.place[variable] >= len(t.nonbasic):
            total = point[variable]
            for entry in range(t.row_start[variable], t.row_end[variable]):
                total += t.entry_value[entry] * distance[t.entry_column[entry]]
            t.value[variable] = total
    fill(distance, 0.0)
    for row in range(len(t.basic)):
        if t.place[slacks + row] >= len(t.nonbasic):
            t.value[slacks + row] = times_row(t.rows, row, t.value)
    recompute_residual(t)


@inner
def recompute_residual(t: Tableau) -> None:
    for row in range(len(t.residual)):
        t.residual[row] = times_row(t.linking, row, t.value)
