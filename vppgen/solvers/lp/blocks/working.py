"""The inverse of the working basis."""

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.entries import link, row_of
from vppgen.solvers.lp.blocks.jit import inner
from vppgen.solvers.lp.blocks.tableau import (
    NONE,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import add, fill

_ZERO = TOLERANCES.block_simplex.tableau_zero
_ROUNDING = TOLERANCES.block_simplex.rounding


@inner
def btran(t: Tableau, variable: int) -> None:
    """Leaves in `direction` the row of the inverse that this basic variable would have."""
    fill(t.direction, 0.0)
    row = row_of(t, variable)
    for entry in range(t.row_start[row], t.row_end[row]):
        position = t.position[t.entry_column[entry]]
        if position != NONE:
            add(t.direction, t.entry_value[entry], t.inverse[position])


@inner
def apply_inverse(t: Tableau, on_rows: Floats, negligible: float) -> None:
    """Leaves in `effect` how far the working basis must give way to make up for this."""
    effect, inverse = t.effect, t.inverse
    fill(effect, 0.0)
    for row in range(len(on_rows)):
        amount = on_rows[row]
        if abs(amount) > negligible:
            for position in range(len(effect)):
                effect[position] += inverse[position, row] * amount


@inner
def ftran(t: Tableau, column: int) -> None:
    """Leaves in `effect` how far the working basis must give way for one unit of this column."""
    link(t, column)
    apply_inverse(t, t.linked, _ROUNDING)


@inner
def update_inverse(t: Tableau, position: int) -> None:
    pivot_row, factor = t.inverse[position], 1 / t.effect[position]
    for at in range(len(pivot_row)):
        pivot_row[at] = factor * pivot_row[at] if abs(pivot_row[at]) > _ROUNDING else 0.0
    for other in range(len(t.effect)):
        if other != position and abs(t.effect[other]) > _ROUNDING:
            add(t.inverse[other], -t.effect[other], pivot_row)


@inner
def invert(t: Tableau) -> bool:
    """Gauss-Jordan elimination from scratch, which sheds the errors of past updates."""
    count = len(t.working)
    for position in range(count):
        fill(t.inverse[position], 0.0)
        t.inverse[position, position] = 1.0
    for position in range(count):
        ftran(t, t.working[position])
        best = position
        for other in range(position, count):
            best = other if abs(t.effect[other]) > abs(t.effect[best]) else best
        if abs(t.effect[best]) < _ZERO:
            return False
        t.effect[position], t.effect[best] = t.effect[best], t.effect[position]
        one, two = t.inverse[position], t.inverse[best]
        for at in range(count):
            one[at], two[at] = two[at], one[at]
        update_inverse(t, position)
    return True
