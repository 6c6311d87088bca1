"""The dual simplex method for a block-angular LP, and its parametric analysis.

    min c·z   subject to   B_k z_k = 0 for each block k,   Σ_k L_k z_k = 0,   l ≤ z ≤ u

The optimum is convex in the quantity q, one of the bounds l. Where q₁ and q₂ have the same price,
the duals at q₁ prove the line between them from below, and mixtures of the two solutions reach it.
So only those two answers are checked, both against the first one's duals.

`tableau.py` has the terms, and the manual's page on the solver the steps. Nothing here is trusted:
each answer must pass `checks.py`.
"""

import math
from typing import NamedTuple

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates
from vppgen.solvers.blocks.basis import (
    choose_leaving,
    excess_of,
    ftran,
    invert,
    make_dual_feasible,
    next_unchecked,
    put_at_bound,
    recompute_values,
    solve_blocks,
    uncheck_all,
    update_inverse,
)
from vppgen.solvers.blocks.checks import excesses, measure
from vppgen.solvers.blocks.jit import by_reference, compiled, inline, inner
from vppgen.solvers.blocks.ratio_test import (
    add_tied_rates,
    change_costs,
    change_true_costs,
    forget_listed,
    list_ties,
    pass_breakpoints,
    price,
    set_rates,
)
from vppgen.solvers.blocks.tableau import (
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
    Sparse,
    Tableau,
    copy,
    fill,
)

_DUAL = TOLERANCES.block_simplex.dual
_VIOLATION = TOLERANCES.presolve.violation
_SAME_PRICE = TOLERANCES.answers.linear_piece
_proves_optimum = inline(certificates.proves_optimum)


@compiled
def solve(whole: Tableau, change: int, big_m: float, tolerance: float, most_iterations: int) -> int:
    """Go on from the last basis, and return the status.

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
    # Only parametric analysis, or a large pool, repays listing the ties.
    if not t.tie_value.size:
        t.counters[TIES] = UNUSED
    elif change == LINKING_BOUNDS:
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


@inner
def find_duals(t: Tableau) -> None:
    """Leaves in `multiplier` the optimal basis's duals, at the true costs."""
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
    """Fills in the level equations' multipliers, from the last step back. A ray has no share of the
    costs."""
    matrix, multiplier = t.rows_by_level, t.multiplier
    by_row = multiplier[len(multiplier) - len(t.basic) - len(t.working) :]
    for level in range(len(t.level) - 1, -1, -1):
        total = cost_share * t.cost[t.level[level]] - multiplier[t.level[level]]
        for at in range(matrix.start[level], matrix.start[level + 1]):
            total -= matrix.value[at] * by_row[matrix.column[at]]
        by_row[t.level_row[level]] = total * t.level_scale[level]


class Check(NamedTuple):
    """What `measure` and `excesses` need."""

    cost: Floats
    bounds: Floats
    room: Floats
    sweep: Sparse
    numbers: Floats
    x: Floats
    excess: Floats
    duals: Floats


@compiled
def solve_parametric(
    tableau: Tableau,
    how: tuple[int, float, float, int],
    checks: Check,
    slack: int,
    quantities_kw: Floats,
    found: Floats,
) -> tuple[int, int]:
    """Fills in objectives and prices up to the first answer that is not a proven optimum within
    the grid's limits. Returns their number, and the last solve's status."""
    t, check, count = by_reference(tableau), by_reference(checks), len(checks.cost)
    change, big_m, tolerance, most_iterations = how
    x, duals = check.x[:count], check.duals
    proven, status, perturbed_price = 0, OPTIMAL, math.nan
    for at in range(len(quantities_kw) + 1):
        if at < len(quantities_kw):
            t.lower[slack] = quantities_kw[at]
            status = iterate(t, change, big_m, tolerance, most_iterations)
            change, moved = LINKING_BOUNDS, t.reduced_cost[t.place[slack]] - perturbed_price
            if status == OPTIMAL and abs(moved) <= _SAME_PRICE:
                copy(x, t.value[:count])
                continue
        if proven < at:
            objective = _proven(t, check, slack, quantities_kw[at - 1])
            if math.isnan(objective):
                break
            first = proven - 1
            for between in range(proven, at):
                way = (quantities_kw[between] - quantities_kw[first]) / (
                    quantities_kw[at - 1] - quantities_kw[first]
                )
                found[between, 0] = found[first, 0] + way * (objective - found[first, 0])
                found[between, 1] = found[first, 1]
            proven = at
        if at == len(quantities_kw) or status != OPTIMAL:
            break
        find_duals(t)
        copy(x, t.value[:count])
        copy(duals, t.multiplier[count:])
        objective = _proven(t, check, slack, quantities_kw[at])
        if math.isnan(objective):
            break
        found[at, 0], found[at, 1] = objective, max(t.multiplier[slack], 0.0)
        proven, perturbed_price = at + 1, t.reduced_cost[t.place[slack]]
    return proven, status


@inner
def _proven(t: Tableau, check: Check, slack: int, quantity_kw: float) -> float:
    """The objective of the check's answer, or NaN."""
    x, duals = check.x[: len(check.cost)], check.duals
    t.lower[slack] = quantity_kw
    violation, gap, objective = measure(
        t.rows, x, check.cost, duals, check.bounds, _DUAL, check.room
    )
    excess = excesses(check.sweep, check.numbers, check.x, check.excess)
    return (
        objective
        if _proves_optimum(violation, gap, objective) and excess <= _VIOLATION
        else math.nan
    )
