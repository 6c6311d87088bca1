"""The dual simplex method for a block-angular LP, with a long-step ratio test.

    min c·z   subject to   B_k z_k = 0 for each block k,   Σ_k L_k z_k = 0,   l ≤ z ≤ u

`tableau.py` has its terms, and the manual's page on the block simplex its steps. Nothing here is
trusted: `certificates.py` checks each answer.
"""

import math

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import flip, next_marked
from vppgen.solvers.lp.blocks.breakpoints import pass_breakpoints
from vppgen.solvers.lp.blocks.jit import compiled, inline, inner
from vppgen.solvers.lp.blocks.moving import move, put_at_bound, strongest_working
from vppgen.solvers.lp.blocks.pivoting import add_effect, has_room, pivot
from vppgen.solvers.lp.blocks.rates import (
    add_tied_rates,
    change_costs,
    forget_listed,
    list_ties,
    price,
    set_rates,
)
from vppgen.solvers.lp.blocks.reference import by_reference
from vppgen.solvers.lp.blocks.tableau import (
    CURRENT,
    HELD_COLUMN,
    ITERATIONS,
    NONE,
    OUTDATED,
    TIES,
    UNUSED,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import dot, fill
from vppgen.solvers.lp.blocks.working import apply_inverse, btran, ftran, invert, update_inverse

OPTIMAL, INFEASIBLE, INFEASIBLE_IN_BLOCKS, OUT_OF_ROOM, FAILED = range(5)
LINKING_BOUNDS, BOUNDS, ALL = range(3)
"""What may have changed since the last solve."""
_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_LEAST_PROOF = TOLERANCES.certificates.infeasibility


@compiled
def solve(whole: Tableau, change: int, big_m: float, tolerance: float, most_iterations: int) -> int:
    """Go on from the last basis.

    `big_m` stands in for an infinite bound, and `tolerance` is how far a bound may be passed.
    """
    t = by_reference(whole)
    status = iterate(t, change, big_m, tolerance, most_iterations)
    if status == OPTIMAL:
        find_duals(t)
    return status


@inner
def find_duals(t: Tableau) -> None:
    """Of the optimal basis, at the true costs."""
    price(t, t.cost)
    _take_multipliers(t, 1.0)


@inner
def iterate(t: Tableau, change: int, big_m: float, tolerance: float, most_iterations: int) -> int:
    """`solve` without an optimum's duals."""
    t.counters[HELD_COLUMN] = NONE
    # Only a walk through many quantities repays listing the ties.
    t.counters[TIES] = max(t.counters[TIES], OUTDATED) if change == LINKING_BOUNDS else UNUSED
    if change == ALL:
        if not invert(t):
            return FAILED
        price(t, t.perturbed_cost)
        for column in range(len(t.nonbasic)):
            t.reduced_cost[column], t.rate[column] = t.rate[column], 0.0
    first = len(t.nonbasic) - len(t.working) if change == LINKING_BOUNDS else 0
    has_lost_digits = _make_dual_feasible(t, first, big_m)
    if change == ALL:
        _recompute_values(t)
    if change != LINKING_BOUNDS:
        _uncheck_all(t)
    for _ in range(most_iterations):
        status = _solve_blocks(t, tolerance, most_iterations)
        if status != OPTIMAL:
            _complete_multipliers(t, 0.0)
            return status
        position = _choose_leaving(t, tolerance)
        if position != NONE:
            if not _long_step(t, position, tolerance):
                _take_multipliers(t, 0.0)
                return INFEASIBLE
        elif has_lost_digits:
            # Passing through big M has cost digits.
            has_lost_digits = False
            _recompute_values(t)
            _uncheck_all(t)
        else:
            return OPTIMAL
    return FAILED


@inline
def _uncheck_all(t: Tableau) -> None:
    bits = t.is_unchecked
    for at in range(len(bits)):
        bits[at] = -1


@inline
def _excess(t: Tableau, variable: int) -> float:
    value = t.value[variable]
    return float(max(t.lower[variable] - value, value - t.upper[variable]))


@inner
def _make_dual_feasible(t: Tableau, first_column: int, big_m: float) -> bool:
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
def _recompute_values(t: Tableau) -> None:
    # The tableaus relate the distances from any one point that keeps the local equations.
    point, matrix, columns = t.multiplier, t.rows, len(t.value) - len(t.basic) - len(t.working)
    fill(point, 0.0)
    for step in range(len(t.level) + len(t.basic)):
        row = t.level_row[step] if step < len(t.level) else step - len(t.level)
        total = 0.0
        for at in range(matrix.start[row], matrix.start[row + 1]):
            total += matrix.value[at] * point[matrix.column[at]]
        if step < len(t.level):
            point[t.level[step]] = (t.lower[columns + row] - total) / t.level_factor[step]
        else:
            point[columns + row] = total
    for row in range(len(t.basic)):
        total = point[t.basic[row]]
        for entry in range(t.row_start[row], t.row_end[row]):
            variable = t.nonbasic[t.entry_column[entry]]
            total += t.entry_value[entry] * (t.value[variable] - point[variable])
        t.value[t.basic[row]] = total
    fill(t.residual, 0.0)
    for variable in range(len(t.value)):
        add_effect(t, t.residual, variable, t.value[variable])


@inner
def _worst_row(t: Tableau, block: int, tolerance: float, is_for_block: bool) -> int:
    """The furthest out of bounds. A block can only mend those that no working variable moves."""
    worst, largest, end = NONE, tolerance, t.first_row[block + 1]
    row = next_marked(t.is_unchecked, t.first_row[block], end)
    while row < end:
        excess = _excess(t, t.basic[row])
        if excess <= tolerance:
            flip(t.is_unchecked, row)
        elif excess > largest and not (is_for_block and strongest_working(t, row) != NONE):
            worst, largest = row, excess
        row = next_marked(t.is_unchecked, row + 1, end)
    return worst


@inner
def _next_unchecked(t: Tableau, block: int) -> int:
    """The next block after this one that has an unchecked row."""
    row = next_marked(t.is_unchecked, t.first_row[block + 1], len(t.basic))
    return int(t.block_of_row[row]) if row < len(t.basic) else NONE


@inner
def _solve_blocks(t: Tableau, tolerance: float, most_pivots: int) -> int:
    """The dual simplex within each block, on the rows that no working variable moves. Then the
    working basis restores the linking rows."""
    status, block = OPTIMAL, _next_unchecked(t, NONE)
    while block != NONE:
        for pivots in range(most_pivots):
            row = _worst_row(t, block, tolerance, True)
            if row == NONE:
                break
            if pivots == most_pivots - 1:
                return FAILED
            if not has_room(t):
                return OUT_OF_ROOM
            variable = t.basic[row]
            side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
            if _dual_pivot(t, row, side):
                continue
            if _excess(t, variable) < _LEAST_PROOF:
                # No ray could prove so little, and the check of the optimum still sees it.
                flip(t.is_unchecked, row)
                continue
            if status == OPTIMAL:
                fill(t.multiplier, 0.0)
            status, t.multiplier[variable] = INFEASIBLE_IN_BLOCKS, side
            for entry in range(t.row_start[row], t.row_end[row]):
                t.multiplier[t.nonbasic[t.entry_column[entry]]] = -side * t.entry_value[entry]
            break
        block = _next_unchecked(t, block)

    apply_inverse(t, t.residual, 0.01 * tolerance)
    for position in range(len(t.working)):
        if abs(t.effect[position]) > 0.01 * tolerance:
            move(t, t.working[position], -t.effect[position])
    return status if has_room(t) else OUT_OF_ROOM


@inner
def _dual_pivot(t: Tableau, row: int, side: float) -> bool:
    """A dual pivot within a block, which sends this row's variable to its bound on `side`."""
    best, least = NONE, math.inf
    for entry in range(t.row_start[row], t.row_end[row]):
        column = t.entry_column[entry]
        help_ = side * t.entry_value[entry] * t.side[column]
        if help_ > _SMALLEST_PIVOT:
            step = (abs(t.reduced_cost[column]) + _COST_NOISE) / help_
            if step < least:
                best, least = column, step
    if best != NONE:
        pivot(t, row, best)
        put_at_bound(t, best, side, 0.0)
    return best != NONE


@inner
def _take_multipliers(t: Tableau, cost_share: float) -> None:
    """From `rate`, which it clears."""
    fill(t.multiplier, 0.0)
    multiplier, nonbasic, rate = t.multiplier, t.nonbasic, t.rate
    for column in range(len(nonbasic)):
        multiplier[nonbasic[column]], rate[column] = rate[column], 0.0
    _complete_multipliers(t, cost_share)


@inner
def _complete_multipliers(t: Tableau, cost_share: float) -> None:
    """Those of the level equations, from the last step back. A ray has no share of the costs."""
    matrix, multiplier = t.rows_by_level, t.multiplier
    by_row = multiplier[len(multiplier) - len(t.basic) - len(t.working) :]
    for own in range(len(t.level) - 1, -1, -1):
        total = cost_share * t.cost[t.level[own]] - multiplier[t.level[own]]
        for at in range(matrix.start[own], matrix.start[own + 1]):
            total -= matrix.value[at] * by_row[matrix.column[at]]
        by_row[t.level_row[own]] = total / t.level_factor[own]


@inner
def _choose_leaving(t: Tableau, tolerance: float) -> int:
    """Dual steepest edge. A variable that is basic in a block first joins the working basis."""
    best, best_row, steepest = NONE, NONE, 0.0
    for position in range(len(t.working)):
        excess = _excess(t, t.nonbasic[t.working[position]])
        if excess > tolerance:
            slope = excess * excess / dot(t.inverse[position], t.inverse[position])
            if slope > steepest:
                best, steepest = position, slope
    block = _next_unchecked(t, NONE)
    while block != NONE:
        row = _worst_row(t, block, tolerance, False)
        if row != NONE:
            btran(t, row)
            slope = _excess(t, t.basic[row]) ** 2 / dot(t.direction, t.direction)
            if steepest < slope < math.inf:
                best_row, steepest = row, slope
        block = _next_unchecked(t, block)
    if best_row != NONE:
        best = strongest_working(t, best_row)
        btran(t, best_row)
        for at in range(len(t.direction)):
            t.inverse[best, at] = t.direction[at]
        pivot(t, best_row, t.working[best])
    return best


@inner
def _long_step(t: Tableau, position: int, tolerance: float) -> bool:
    """Send a working variable to its bound and find the entering one; False if there is none,
    with the proof in `rate`."""
    leaving = t.working[position]
    variable = t.nonbasic[leaving]
    side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
    excess, entering = _excess(t, variable), NONE
    if t.counters[TIES] == OUTDATED:
        list_ties(t)
    if t.counters[TIES] == CURRENT:
        # Most steps only pass from one device to an equally dear one. The other columns' costs
        # then shift by about the perturbation.
        add_tied_rates(t, side, t.inverse[position])
        entering, step, excess = pass_breakpoints(t, excess, tolerance)
        change_costs(t, step)
    if entering == NONE:
        set_rates(t, side, t.inverse[position])
        entering, step, excess = pass_breakpoints(t, excess, tolerance)
        if entering == NONE:
            forget_listed(t)
            return False
        change_costs(t, step)
    ftran(t, entering)
    update_inverse(t, position)
    t.position[leaving], t.position[entering] = NONE, position
    t.working[position], t.side[entering] = entering, 0.0
    t.working_in[t.block_of_column[leaving]] -= 1
    t.working_in[t.block_of_column[entering]] += 1
    t.counters[ITERATIONS] += 1
    put_at_bound(t, leaving, side, 0.0)
    return True
