"""The basic solution, the working basis W, and the dual simplex within a block.

Column j, with its block following it through the tableau T, has the effect a_j = L_j + L_B T_j on
the linking rows. W holds the working variables' effects, and they keep those rows at 0:

    z_W ← z_W − W⁻¹ Σ_k L_k z_k

The variable that leaves has the largest excess² / ‖its row of W⁻¹‖² (dual steepest edge).
"""

import math

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.blocks.jit import inline, inner
from vppgen.solvers.blocks.pivoting import (
    add_effect,
    first_slack,
    has_room,
    hold,
    link,
    pivot,
    row_of,
)
from vppgen.solvers.blocks.tableau import (
    FAILED,
    INFEASIBLE_IN_BLOCKS,
    NONE,
    OPTIMAL,
    OUT_OF_ROOM,
    Tableau,
    add,
    copy,
    dot,
    fill,
    flip,
    mark,
    next_marked,
    times_row,
)

_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_PRIMAL = TOLERANCES.block_simplex.primal
_ZERO = TOLERANCES.block_simplex.tableau_zero
_ROUNDING = TOLERANCES.block_simplex.rounding
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_LEAST_PROOF = TOLERANCES.certificates.infeasibility


@inline
def excess_of(t: Tableau, variable: int) -> float:
    """How far the variable is out of its bounds."""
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
    for level in range(len(t.level)):
        row = t.level_row[level]
        rest = t.lower[slacks + row] - times_row(t.rows, row, point)
        point[t.level[level]] = rest * t.level_scale[level]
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
    """Gauss-Jordan elimination from scratch, which sheds the errors of past updates. Returns False
    if the working basis is singular."""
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


@inline
def uncheck_all(t: Tableau) -> None:
    bits = t.is_unchecked
    for at in range(len(bits)):
        bits[at] = -1


@inner
def worst_row(t: Tableau, block: int, tolerance: float, is_for_block: bool) -> int:
    """The block's row that is furthest out of bounds, or `NONE`. A block can only mend those that
    no working variable moves."""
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
    """The position of the leaving variable by dual steepest edge, or `NONE` at an optimum. A
    variable that is basic in a block first joins the working basis."""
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
    """Its edge weight as if the inverse's rows were orthogonal, which takes no more steps than the
    true one."""
    row, total = row_of(t, variable), 0.0
    for entry in range(t.row_start[row], t.row_end[row]):
        position, value = t.position[t.entry_column[entry]], t.entry_value[entry]
        if position != NONE and abs(value) > _SMALLEST_PIVOT:
            total += value * value * _edge_weight(t, position)
    return total


@inner
def make_dual_feasible(t: Tableau, first_column: int, big_m: float) -> bool:
    """Give each column the bound that its reduced cost asks for. Returns whether any is big M."""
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
    working basis restores the linking rows. Returns the status."""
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
            stored = row_of(t, variable)
            for entry in range(t.row_start[stored], t.row_end[stored]):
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
    """Send this basic variable to its bound on `side`. Returns False if no column can enter."""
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
