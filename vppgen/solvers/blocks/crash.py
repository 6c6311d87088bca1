"""A crash basis for large pools: a weighted sample S of the blocks estimates the duals λ,

    min Σ_{k∈S} w_k c_k·Δz_k   subject to   Σ_{k∈S} w_k L_k Δz_k = −Σ_k L_k z_k

and then every block minimises (c_k − L_kᵀλ)·z_k on its own.

Far from the optimum the duals zigzag, and each long step sends all meters to and fro. A sample
does that for a part of the cost. This only chooses a basis, so it cannot make an answer wrong.
"""

import math
from collections.abc import Iterator

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.blocks.basis import (
    make_dual_feasible,
    recompute_residual,
    recompute_values,
    solve_blocks,
    uncheck_all,
)
from vppgen.solvers.blocks.jit import by_reference, compiled, inner
from vppgen.solvers.blocks.pivoting import has_room
from vppgen.solvers.blocks.ratio_test import pass_breakpoint
from vppgen.solvers.blocks.simplex import resume
from vppgen.solvers.blocks.tableau import (
    ALL,
    FAILED,
    NONE,
    OUT_OF_ROOM,
    TIES,
    UNUSED,
    Sparse,
    Tableau,
)

_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_FIRST, _LARGEST_SHARE = 2.0, 0.3
# Duals that overshoot cost more than those that fall short, so a sample counts for more than all.
_OVERWEIGHT = 1.5
_MOST_PASSES_PER_COLUMN = 4


def sample_weights(t: Tableau) -> Iterator[Floats]:
    """For ever larger samples: how many blocks each stands for, which is 0 outside the sample.

    A block's chance grows with how far it can move the linking rows. So a large plant among homes
    is always in, and stands for itself, as do the reserve and the rows' slacks.
    """
    variables, blocks = t.linked_variable, len(t.working_in)
    reach = t.upper[variables] - t.lower[variables]
    block = np.searchsorted(t.first_variable, variables, side="right") - 1
    sizes = np.bincount(block.clip(max=blocks - 1), reach, blocks).clip(min=0)
    sizes[np.diff(t.first_variable) == 0] = np.inf
    usual = sizes[(sizes > 0) & (sizes < np.inf)]
    if not len(usual):
        return
    order, rng = np.argsort(sizes, kind="stable"), np.random.default_rng(0)
    share, weights = _FIRST / math.sqrt(len(usual)), np.empty(blocks)
    while share < _LARGEST_SHARE:
        chance = (share * sizes[order] / np.median(usual)).clip(1e-9, 1)
        is_drawn = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
        weights[order] = np.select([chance == 1, is_drawn], [1.0, _OVERWEIGHT / chance], 0.0)
        yield weights
        share *= 2


def weighted(t: Tableau, weights: Floats) -> Tableau:
    """A view of the same basis, in which each block's moves have so many times their cost and their
    effect on the linking rows."""
    # The working basis keeps its inverse.
    weights = np.where(t.working_in > 0, 1.0, weights)
    of_variable = np.ones(len(t.value))
    of_variable[: t.first_variable[-1]] = np.repeat(weights, np.diff(t.first_variable))
    (start, variable, value), by_variable = t.linking, t.linking_by_variable
    kept = np.flatnonzero(factors := of_variable[variable])
    start = np.searchsorted(kept, start).astype(np.uint32)
    return t._replace(
        linking=Sparse(start, variable[kept], value[kept] * factors[kept]),
        linking_by_variable=by_variable._replace(
            value=by_variable.value * of_variable[t.linked_variable]
        ),
        reduced_cost=t.reduced_cost * weights.clip(min=1)[t.block_of_column],
    )


@compiled
def solve_at_duals(
    whole: Tableau, change: int, big_m: float, tolerance: float, most_pivots: int
) -> int:
    """Solve each block at the duals that the working basis gives, and return the status."""
    t = by_reference(whole)
    t.counters[TIES] = UNUSED
    if not resume(t, ALL):
        return FAILED
    for block in range(len(t.next_step)):
        _primal_simplex(t, block, tolerance)
    if not has_room(t):
        return OUT_OF_ROOM
    make_dual_feasible(t, 0, big_m)
    if change == ALL:
        recompute_values(t)
        uncheck_all(t)
    else:
        recompute_residual(t)
    return solve_blocks(t, NONE, tolerance, most_pivots)


@inner
def _primal_simplex(t: Tableau, block: int, tolerance: float) -> None:
    """By Dantzig's rule. Whatever it leaves undone, the dual simplex does."""
    first, end = t.first_column[block], t.first_column[block + 1]
    side, reduced_cost = t.side[first:end], t.reduced_cost[first:end]
    for _ in range(_MOST_PASSES_PER_COLUMN * len(side)):
        best, least = NONE, -_COST_NOISE
        for at in range(len(side)):
            if side[at] * reduced_cost[at] < least:
                best, least = at, side[at] * reduced_cost[at]
        if best == NONE or not has_room(t):
            return
        if pass_breakpoint(t, first + best, math.inf, tolerance) == math.inf:
            return
