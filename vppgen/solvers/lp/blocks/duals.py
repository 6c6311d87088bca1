"""The multipliers of all rows: an optimum's duals, or a proof that there is none."""

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import inner
from vppgen.solvers.lp.blocks.rates import (
    price,
)
from vppgen.solvers.lp.blocks.tableau import (
    IS_TRUE,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import fill


@inner
def find_duals(t: Tableau) -> None:
    """Of the optimal basis, at the true costs."""
    if not t.counters[IS_TRUE]:
        price(t, t.cost, t.true_reduced_cost)
        t.counters[IS_TRUE] = True
    take_multipliers(t, t.true_reduced_cost, 1.0)


@inner
def take_multipliers(t: Tableau, by_column: Floats, cost_share: float) -> None:
    fill(t.multiplier, 0.0)
    multiplier, nonbasic = t.multiplier, t.nonbasic
    for column in range(len(nonbasic)):
        multiplier[nonbasic[column]] = by_column[column]
    complete_multipliers(t, cost_share)


@inner
def complete_multipliers(t: Tableau, cost_share: float) -> None:
    """Those of the level equations, from the last step back. A ray has no share of the costs."""
    matrix, multiplier = t.rows_by_level, t.multiplier
    by_row = multiplier[len(multiplier) - len(t.basic) - len(t.working) :]
    for own in range(len(t.level) - 1, -1, -1):
        total = cost_share * t.cost[t.level[own]] - multiplier[t.level[own]]
        for at in range(matrix.start[own], matrix.start[own + 1]):
            total -= matrix.value[at] * by_row[matrix.column[at]]
        by_row[t.level_row[own]] = total * t.level_scale[own]
