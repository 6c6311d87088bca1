"""What each block does on its own, at the duals that the linking rows have."""

import math

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import flip
from vppgen.solvers.lp.blocks.entries import row_of
from vppgen.solvers.lp.blocks.jit import inner
from vppgen.solvers.lp.blocks.leaving import next_unchecked, worst_row
from vppgen.solvers.lp.blocks.moving import excess_of, move, put_at_bound
from vppgen.solvers.lp.blocks.pivoting import has_room, pivot
from vppgen.solvers.lp.blocks.tableau import (
    FAILED,
    INFEASIBLE_IN_BLOCKS,
    NONE,
    OPTIMAL,
    OUT_OF_ROOM,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import fill
from vppgen.solvers.lp.blocks.working import apply_inverse

_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_LEAST_PROOF = TOLERANCES.certificates.infeasibility


@inner
def make_dual_feasible(t: Tableau, first_column: int, big_m: float) -> bool:
    """Give each column the bound that its reduced cost asks for, which makes the duals feasible."""
    used_big_m = False
    for column in range(first_column, len(t.nonbasic)):
        variable, side = t.nonbasic[column], t.side[column]
        is_right = side * t.reduced_cost[column] > 0
        bound = t.lower[variable] if side > 0 else t.upper[variable]
        if t.position[column] != NONE or (is_right and t.value[variable] == bound):
            t.side[column] = side if t.lower[variable] < t.upper[variable] else 0.0
            continue
        if abs(t.reduced_cost[column]) > _COST_NOISE:
            side = math.copysign(1.0, t.reduced_cost[column])
        elif side == 0 or math.isinf(bound):
            side = -1.0 if math.isinf(t.lower[variable]) else 1.0
        used_big_m |= put_at_bound(t, column, side, big_m)
    return used_big_m


@inner
def solve_blocks(t: Tableau, only: int, tolerance: float, most_pivots: int) -> int:
    """The dual simplex within each block, on the rows that no working variable moves. Then the
    working basis restores the linking rows."""
    status, block = OPTIMAL, next_unchecked(t, NONE) if only == NONE else only
    while block != NONE:
        for pivots in range(most_pivots):
            row = worst_row(t, block, tolerance, True)
            if row == NONE:
                break
            if pivots == most_pivots - 1:
                return FAILED
            if not has_room(t):
                return OUT_OF_ROOM
            variable = t.basic[row]
            side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
            if _dual_pivot(t, variable, side):
                continue
            if excess_of(t, variable) < _LEAST_PROOF:
                # No ray could prove so little, and the check of the optimum still sees it.
                flip(t.is_unchecked, row)
                continue
            if status == OPTIMAL:
                fill(t.multiplier, 0.0)
            status, t.multiplier[variable] = INFEASIBLE_IN_BLOCKS, side
            own = row_of(t, variable)
            for entry in range(t.row_start[own], t.row_end[own]):
                t.multiplier[t.nonbasic[t.entry_column[entry]]] = -side * t.entry_value[entry]
            break
        block = next_unchecked(t, block) if only == NONE else NONE

    apply_inverse(t, t.residual, 0.01 * tolerance)
    for position in range(len(t.working)):
        if abs(t.effect[position]) > 0.01 * tolerance:
            move(t, t.working[position], -t.effect[position])
    return status if has_room(t) else OUT_OF_ROOM


@inner
def _dual_pivot(t: Tableau, variable: int, side: float) -> bool:
    """A dual pivot within a block, which sends this basic variable to its bound on `side`."""
    best, least, row = NONE, math.inf, row_of(t, variable)
    for entry in range(t.row_start[row], t.row_end[row]):
        column = t.entry_column[entry]
        help_ = side * t.entry_value[entry] * t.side[column]
        if help_ > _SMALLEST_PIVOT:
            step = (abs(t.reduced_cost[column]) + _COST_NOISE) / help_
            if step < least:
                best, least = column, step
    if best != NONE:
        pivot(t, variable, best)
        put_at_bound(t, best, side, 0.0)
    return best != NONE
