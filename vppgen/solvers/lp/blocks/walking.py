"""One sample at one quantity after another, each solved and checked without leaving compiled
code."""

from vppgen.arrays import Floats, Ints
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates
from vppgen.solvers.lp.blocks import simplex
from vppgen.solvers.lp.blocks.checking import measure
from vppgen.solvers.lp.blocks.jit import compiled, inline
from vppgen.solvers.lp.blocks.screening import Sweep, excesses
from vppgen.solvers.lp.blocks.tableau import Tableau

_DUAL = TOLERANCES.block_simplex.dual
_VIOLATION = TOLERANCES.presolve.violation
_proves_optimum = inline(certificates.proves_optimum)


@compiled
def walk(
    t: Tableau,
    how: tuple[int, float, float, int],
    check: tuple[Floats, Floats, Floats],
    screen: tuple[Sweep, Floats, Floats, Floats],
    columns: Ints,
    slack: int,
    quantities_kw: Floats,
    found: Floats,
) -> tuple[int, int]:
    """Fills in objectives and prices up to the first answer that is not a proven optimum within
    the grid's limits. Returns their number, and the last solve's status."""
    (change, big_m, tolerance, most_iterations), (cost, bounds, room) = how, check
    sweep, numbers, whole, excess = screen
    x, duals = t.value[: len(columns)], t.multiplier[len(columns) :]
    for at in range(len(quantities_kw)):
        t.lower[slack] = quantities_kw[at]
        status = simplex.solve(t, change, big_m, tolerance, most_iterations)
        if status != simplex.OPTIMAL:
            return at, status
        violation, gap, objective = measure(t.rows, x, cost, duals, bounds, _DUAL, room)
        for column in range(len(x)):
            whole[columns[column]] = x[column]
        is_proven = _proves_optimum(violation, gap, objective)
        if not is_proven or excesses(sweep, numbers, whole, excess) > _VIOLATION:
            return at, status
        found[at, 0], found[at, 1] = objective, max(t.multiplier[slack], 0.0)
        change = simplex.LINKING_BOUNDS
    return len(quantities_kw), simplex.OPTIMAL
