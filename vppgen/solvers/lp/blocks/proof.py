"""Check an answer against the rows themselves, with nothing of the simplex's state."""

import math

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import compiled
from vppgen.solvers.lp.blocks.tableau import Sparse

_ZERO_REDUCED_COST = 1e-10


@compiled
def measure(
    rows: Sparse,
    lower: Floats,
    upper: Floats,
    cost: Floats,
    value: Floats,
    multiplier: Floats,
    reduced_cost: Floats,
) -> tuple[float, float, float]:
    """The largest violation, the objective, and the bound that the multipliers prove.

    All vectors have the columns first and then the rows. `reduced_cost` is filled in.
    With no costs, a bound above 0 proves that there is no solution.
    """
    columns = len(value) - (len(rows.start) - 1)
    violation = objective = bound = 0.0
    for column in range(columns):
        violation = max(violation, lower[column] - value[column], value[column] - upper[column])
        objective += cost[column] * value[column]
        reduced_cost[column] = cost[column]
    for row in range(len(rows.start) - 1):
        activity, dual = 0.0, multiplier[columns + row]
        for at in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[at] * value[rows.column[at]]
            reduced_cost[rows.column[at]] -= dual * rows.value[at]
        violation = max(violation, lower[columns + row] - activity, activity - upper[columns + row])
        reduced_cost[columns + row] = dual
    for at in range(len(value)):
        limit = lower[at] if reduced_cost[at] > 0 else upper[at]
        if not (math.isinf(limit) and abs(reduced_cost[at]) <= _ZERO_REDUCED_COST):
            bound += reduced_cost[at] * limit
    return violation, objective, bound
