"""One sample at one quantity after another, solved and checked without leaving compiled code.

While the price stays the same, only the first answer and the last are checked, both against the
first one's duals. Those prove the line between them from below, and mixtures of the two reach it.
"""

import math
from typing import NamedTuple

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates
from vppgen.solvers.lp.blocks import simplex
from vppgen.solvers.lp.blocks.checking import measure
from vppgen.solvers.lp.blocks.duals import find_duals
from vppgen.solvers.lp.blocks.jit import compiled, inline, inner
from vppgen.solvers.lp.blocks.reference import by_reference
from vppgen.solvers.lp.blocks.screening import excesses
from vppgen.solvers.lp.blocks.tableau import LINKING_BOUNDS, OPTIMAL, Sparse, Tableau
from vppgen.solvers.lp.blocks.vectors import copy

_DUAL = TOLERANCES.block_simplex.dual
_VIOLATION = TOLERANCES.presolve.violation
_SAME_PRICE = TOLERANCES.answers.linear_piece
_proves_optimum = inline(certificates.proves_optimum)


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
def walk(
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
            status = simplex.iterate(t, change, big_m, tolerance, most_iterations)
            change, moved = LINKING_BOUNDS, t.reduced_cost[t.place[slack]] - perturbed_price
            if status == OPTIMAL and abs(moved) <= _SAME_PRICE:
                copy(x, t.value[:count])
                continue
        if proven < at:
            objective = _proven(t, check, slack, quantities_kw[at - 1])
            if math.isnan(objective):
                break
            first = proven - 1
            for own in range(proven, at):
                way = (quantities_kw[own] - quantities_kw[first]) / (
                    quantities_kw[at - 1] - quantities_kw[first]
                )
                found[own, 0] = found[first, 0] + way * (objective - found[first, 0])
                found[own, 1] = found[first, 1]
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
