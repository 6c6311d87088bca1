"""Put the tableaus' rows back in their order, without the gaps that moved rows have left."""

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import compiled
from vppgen.solvers.lp.blocks.tableau import Indices


@compiled
def copy_rows(
    start: Indices,
    end: Indices,
    entries: tuple[Indices, Floats],
    first: Indices,
    to: tuple[Indices, Floats],
) -> None:
    (columns, values), (new_columns, new_values) = entries, to
    for row in range(len(start)):
        old, new = start[row], first[row]
        for at in range(end[row] - old):
            new_columns[new + at], new_values[new + at] = columns[old + at], values[old + at]
