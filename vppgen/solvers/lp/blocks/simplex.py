"""The dual simplex method for a block-angular LP, with a long-step ratio test.

    min c·z   subject to   B_k z_k = 0 for each block k,   Σ_k L_k z_k = 0,   l ≤ z ≤ u

`tableau.py` has its terms, and the manual's page on the block simplex its steps. Nothing here is
trusted: `certificates.py` checks each answer.
"""

from vppgen.solvers.lp.blocks.breakpoints import pass_breakpoints
from vppgen.solvers.lp.blocks.duals import complete_multipliers, find_duals, take_multipliers
from vppgen.solvers.lp.blocks.jit import compiled, inner
from vppgen.solvers.lp.blocks.leaving import choose_leaving, next_unchecked, uncheck_all
from vppgen.solvers.lp.blocks.moving import (
    excess_of,
    put_at_bound,
    recompute_values,
)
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
    ALL,
    CURRENT,
    FAILED,
    HELD_COLUMN,
    INFEASIBLE,
    IS_TRUE,
    ITERATIONS,
    LINKING_BOUNDS,
    NONE,
    OPTIMAL,
    OUTDATED,
    STATED_SLACK,
    TIES,
    UNUSED,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import fill
from vppgen.solvers.lp.blocks.within import make_dual_feasible, solve_blocks
from vppgen.solvers.lp.blocks.working import ftran, invert, update_inverse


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
    if not resume(t, change):
        return FAILED
    # Only a walk through many quantities, or a large pool, repays listing the ties.
    if change == LINKING_BOUNDS:
        t.counters[TIES] = max(t.counters[TIES], OUTDATED)
    else:
        t.counters[TIES] = OUTDATED if t.is_large else UNUSED
    first = len(t.nonbasic) - len(t.working) if change == LINKING_BOUNDS else 0
    has_lost_digits = make_dual_feasible(t, first, big_m)
    if change == ALL:
        recompute_values(t)
    if change != LINKING_BOUNDS:
        uncheck_all(t)
    only = NONE
    for _ in range(most_iterations):
        status = solve_blocks(t, only, tolerance, most_iterations)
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
def resume(t: Tableau, change: int) -> bool:
    """Renew what the change has outdated of the duals; False if the working basis is singular."""
    t.counters[HELD_COLUMN] = t.counters[STATED_SLACK] = NONE
    if change == ALL:
        t.counters[IS_TRUE] = False
        if not invert(t):
            return False
        price(t, t.perturbed_cost, t.reduced_cost)
    return True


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
