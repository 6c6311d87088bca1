"""The dual simplex method for a block-angular LP, with a long-step ratio test.

    min c·z   subject to   B_k z_k = 0 for each block k,   Σ_k L_k z_k = 0,   l ≤ z ≤ u

`tableau.py` has its terms, and the manual's page on the block simplex its steps. Nothing here is
trusted: `certificates.py` checks each answer.
"""

import math

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import flip
from vppgen.solvers.lp.blocks.breakpoints import pass_breakpoints
from vppgen.solvers.lp.blocks.duals import complete_multipliers, find_duals, take_multipliers
from vppgen.solvers.lp.blocks.entries import row_of
from vppgen.solvers.lp.blocks.jit import compiled, inner
from vppgen.solvers.lp.blocks.leaving import choose_leaving, next_unchecked, uncheck_all, worst_row
from vppgen.solvers.lp.blocks.moving import (
    excess_of,
    move,
    put_at_bound,
    recompute_values,
)
from vppgen.solvers.lp.blocks.pivoting import has_room, pivot
from vppgen.solvers.lp.blocks.rates import (
    add_tied_rates,
    change_costs,
    change_true_costs,
    forget_listed,
    list_ties,
    price,
    set_rates,
)
from vppgen.solvers.lp.blocks.reference import by_reference
from vppgen.solvers.lp.blocks.tableau import (
    CURRENT,
    HELD_COLUMN,
    IS_TRUE,
    ITERATIONS,
    NONE,
    OUTDATED,
    STATED_SLACK,
    TIES,
    UNUSED,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import fill
from vppgen.solvers.lp.blocks.working import apply_inverse, ftran, invert, update_inverse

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
    t.counters[IS_TRUE] = False
    status = iterate(t, change, big_m, tolerance, most_iterations)
    if status == OPTIMAL:
        find_duals(t)
    return status


@inner
def iterate(t: Tableau, change: int, big_m: float, tolerance: float, most_iterations: int) -> int:
    """`solve` without an optimum's duals."""
    t.counters[HELD_COLUMN] = t.counters[STATED_SLACK] = NONE
    # Only a walk through many quantities repays listing the ties.
    t.counters[TIES] = max(t.counters[TIES], OUTDATED) if change == LINKING_BOUNDS else UNUSED
    if change == ALL:
        if not invert(t):
            return FAILED
        price(t, t.perturbed_cost, t.reduced_cost)
        t.counters[IS_TRUE] = False
    first = len(t.nonbasic) - len(t.working) if change == LINKING_BOUNDS else 0
    has_lost_digits = _make_dual_feasible(t, first, big_m)
    if change == ALL:
        recompute_values(t)
    if change != LINKING_BOUNDS:
        uncheck_all(t)
    only = NONE
    for _ in range(most_iterations):
        status = _solve_blocks(t, only, tolerance, most_iterations)
        if status != OPTIMAL:
            complete_multipliers(t, 0.0)
            return status
        position = choose_leaving(t, tolerance)
        if position != NONE:
            # Other blocks keep what moves their rows, so they have nothing new to mend.
            only = t.block_of_column[t.working[position]]
            if not _long_step(t, position, tolerance):
                take_multipliers(t, t.rate, 0.0)
                fill(t.rate, 0.0)
                return INFEASIBLE
        elif next_unchecked(t, NONE) != NONE:
            only = NONE
        elif has_lost_digits:
            # Passing through big M has cost digits.
            has_lost_digits, only = False, NONE
            recompute_values(t)
            uncheck_all(t)
        else:
            return OPTIMAL
    return FAILED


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
def _solve_blocks(t: Tableau, only: int, tolerance: float, most_pivots: int) -> int:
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


@inner
def _long_step(t: Tableau, position: int, tolerance: float) -> bool:
    """Send a working variable to its bound and find the entering one; False if there is none,
    with the proof in `rate`."""
    leaving = t.working[position]
    variable = t.nonbasic[leaving]
    side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
    excess, entering, step = excess_of(t, variable), NONE, 0.0
    if t.counters[TIES] == OUTDATED:
        list_ties(t)
    if t.counters[TIES] == CURRENT:
        # Most steps only pass from one device to an equally dear one. The other columns' costs
        # then shift by about the perturbation.
        add_tied_rates(t, side, t.inverse[position])
        entering, step, excess = pass_breakpoints(t, excess, tolerance)
    if entering == NONE:
        change_costs(t, step)
        set_rates(t, side, t.inverse[position])
        entering, step, excess = pass_breakpoints(t, excess, tolerance)
        if entering == NONE:
            forget_listed(t)
            return False
    change_true_costs(t, entering)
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
