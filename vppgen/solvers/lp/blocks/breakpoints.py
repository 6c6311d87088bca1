"""The long-step ratio test: pass the blocks' breakpoints in order, while that helps."""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.entries import hold
from vppgen.solvers.lp.blocks.jit import inline, inner, unordered
from vppgen.solvers.lp.blocks.moving import put_at_bound, strongest_working
from vppgen.solvers.lp.blocks.pivoting import has_room, pivot
from vppgen.solvers.lp.blocks.tableau import (
    IS_AMONG_TIES,
    IS_DENSE,
    LISTED,
    NONE,
    Tableau,
)

_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_TIED_STEP = TOLERANCES.block_simplex.tied_step


@inline
def _breakpoint(side: float, rate: float, reduced_cost: float) -> float:
    """The length of step at which a column wants to leave its bound."""
    fall = -side * rate
    return (side * reduced_cost + _COST_NOISE) / fall if fall > _SMALLEST_PIVOT else math.inf


@inner
def _queue_blocks(t: Tableau) -> int:
    """Fills in `queue` and `nearest`, and returns the number of blocks."""
    count = _with_breakpoints(t) if t.counters[IS_DENSE] else _listed_blocks(t)
    nearest, leaves, next_step, queue = t.nearest, t.nearest[count:], t.next_step, t.queue
    nearest[1] = math.inf
    for at in range(count):
        leaves[at], next_step[queue[at]] = next_step[queue[at]], math.inf
    for at in range(count - 1, 0, -1):
        _play(nearest, at)
    return count


@inline
def _play(nearest: Floats, at: int) -> None:
    one, other = nearest[np.uint64(2 * at)], nearest[np.uint64(2 * at + 1)]
    nearest[np.uint64(at)] = one if one < other else other


@inline
def _winner(nearest: Floats, count: int) -> int:
    at = 1
    while at < count:
        at = 2 * at + (nearest[np.uint64(2 * at + 1)] < nearest[np.uint64(2 * at)])
    return at


@inner
def _with_breakpoints(t: Tableau) -> int:
    count = 0
    for block in range(len(t.next_step)):
        t.queue[count], t.next_step[block] = block, _next_step(t, block)
        count += t.next_step[block] < math.inf
    return count


@inner
def _listed_blocks(t: Tableau) -> int:
    side, rate, reduced_cost, listed = t.side, t.rate, t.reduced_cost, t.listed
    picked, falling = t.picked, 0
    for at in range(t.counters[LISTED]):
        column = picked[np.uint64(falling)] = listed[at]
        falling += -side[column] * rate[column] > _SMALLEST_PIVOT
    queue, next_step, block_of_column, count = t.queue, t.next_step, t.block_of_column, 0
    for at in range(falling):
        column = picked[at]
        block = queue[np.uint64(count)] = block_of_column[column]
        step = _breakpoint(side[column], rate[column], reduced_cost[column])
        count += next_step[block] == math.inf and step < math.inf
        next_step[block] = step if step < next_step[block] else next_step[block]
    return count


@unordered
def _next_step(t: Tableau, block: int) -> float:
    first, end, least = t.first_column[block], t.first_column[block + 1], math.inf
    side, rate, reduced_cost = t.side[first:end], t.rate[first:end], t.reduced_cost[first:end]
    for at in range(len(side)):
        step = _breakpoint(side[at], rate[at], reduced_cost[at])
        least = step if step < least else least
    return least


@inner
def _next_column(t: Tableau, block: int, least: float) -> int:
    first, end = t.first_column[block], t.first_column[block + 1]
    side, rate, reduced_cost = t.side[first:end], t.rate[first:end], t.reduced_cost[first:end]
    for at in range(len(side)):
        if _breakpoint(side[at], rate[at], reduced_cost[at]) <= least:
            return int(first + at)
    return int(first)


@inner
def pass_breakpoint(t: Tableau, column: int, excess: float, tolerance: float) -> float:
    """Move a column as far as its block allows, and return how much of the leaving
    variable's `excess` that removes. If it could remove all, nothing moves."""
    variable, side, gain = t.nonbasic[column], t.side[column], abs(t.rate[column])
    room = (t.upper[variable] if side > 0 else t.lower[variable]) - t.value[variable]
    room, stop, stop_side = side * room, NONE, -side
    nearest = room
    for at in range(hold(t, column)):
        basic, speed = t.held_variable[at], side * t.held_value[at]
        if abs(speed) > _SMALLEST_PIVOT:
            value = t.value[basic]
            slack = t.upper[basic] - value if speed > 0 else value - t.lower[basic]
            # The tolerance favours the larger pivot in a tie.
            is_nearer = -tolerance <= slack < nearest * abs(speed) - tolerance
            if is_nearer and strongest_working(t, t.block_of_column[column], basic) == NONE:
                nearest, room = (slack + tolerance) / abs(speed), slack / abs(speed)
                stop, stop_side = basic, -math.copysign(1.0, speed)
    if room == math.inf or gain * room >= excess - tolerance:
        return math.inf
    if stop != NONE:
        pivot(t, stop, column)
    put_at_bound(t, column, stop_side, 0.0)
    return float(gain * room)


@inner
def pass_breakpoints(t: Tableau, excess: float, tolerance: float) -> tuple[int, float, float]:
    """The entering column if there is one, the step's length, and what is left of `excess`."""
    count, step, nearest = _queue_blocks(t), 0.0, t.nearest
    longest = _TIED_STEP if t.counters[IS_AMONG_TIES] else math.inf
    for passes in range(10 * len(t.value), -1, -1):
        if not nearest[1] < longest:
            break
        leaf = _winner(nearest, count)
        block = t.queue[leaf - count]
        column, step = _next_column(t, block, nearest[1]), max(step, nearest[1])
        # A step may end at any breakpoint.
        if passes and has_room(t):
            excess -= pass_breakpoint(t, column, excess, tolerance)
            if excess >= 0:
                nearest[leaf] = _next_step(t, block)
                while leaf > 1:
                    leaf //= 2
                    _play(nearest, leaf)
                continue
        return column, -t.reduced_cost[column] / t.rate[column], 0.0
    return NONE, step, excess
