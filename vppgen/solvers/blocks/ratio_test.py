"""Pricing, and the long-step ratio test.

At the linking rows' duals λ, column j has the reduced cost d_j = c_j + c_B·T_j − λ·a_j. A dual step
of length θ along ρ, the leaving variable's row of ±W⁻¹, changes it at the *rate* α_j = ρ·a_j:

    d_j(θ) = d_j + θ α_j,   with a breakpoint at θ_j = −d_j / α_j

There the column moves as far as its block allows, which takes |α_j| times that distance off the
leaving variable's excess. The column that could take all that is left enters the working basis.
Partial pricing first tries the *ties* alone: the columns with d_j ≈ 0.
"""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.blocks.basis import put_at_bound, strongest_working
from vppgen.solvers.blocks.jit import inline, inner, unordered
from vppgen.solvers.blocks.pivoting import add_to_tie, has_room, hold, link, pivot
from vppgen.solvers.blocks.tableau import (
    CURRENT,
    IS_AMONG_TIES,
    IS_DENSE,
    IS_TRUE,
    LISTED,
    NONE,
    TIES,
    UNUSED,
    Tableau,
    add,
    enlist,
    fill,
)

_ROUNDING = TOLERANCES.block_simplex.rounding
_TIED_COST = TOLERANCES.block_simplex.tied_cost
# From so many entries per column, a list of the columns that have a rate costs more than it saves.
_DENSE_SHARE = 0.5
# The ties' entries are cheaper to read, so against them a visit to each block counts too.
_DENSE_TIES, _DENSE_TIES_PER_BLOCK = 0.25, 20
_STRIDE = 128
_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_TIED_STEP = TOLERANCES.block_simplex.tied_step


@inner
def set_rates(t: Tableau, factor: float, multiples: Floats) -> None:
    """Sets `rate` to these multiples of the linking rows, stated in the columns alone."""
    starts, entries = t.linking.start, 0
    for row in range(len(multiples)):
        entries += (starts[row + 1] - starts[row]) * (abs(multiples[row]) > _ROUNDING)
    if entries > _DENSE_SHARE * len(t.nonbasic):
        t.counters[IS_DENSE] = True
        _add_to_every_rate(t, factor, multiples)
    else:
        _list_rates(t, factor, multiples)


@inner
def _add_to_every_rate(t: Tableau, factor: float, multiples: Floats) -> None:
    """Block after block, which reads the tableaus in the order that memory holds them."""
    rate, place, variables, weights = t.rate, t.place, t.linked_variable, t.linked
    for row in range(len(multiples)):
        weights[row] = factor * multiples[row] if abs(multiples[row]) > _ROUNDING else 0.0
    rows, values = t.linking_by_variable.column, t.linking_by_variable.value
    first, picked, count, last = np.uint32(len(t.nonbasic)), t.picked, np.uint64(0), np.uint32(0)
    for at in range(len(variables)):
        spot, weight = place[variables[at]], weights[rows[at]]
        rate[spot] += weight * values[at]
        picked[count] = spot
        is_new = (spot >= first) & (spot != last) & (weight != 0)
        count, last = count + np.uint64(is_new), spot if is_new else last
    _restate(t, int(count))


@inner
def _restate(t: Tableau, count: int) -> None:
    """Pass the rates of so many `picked` rows on to their columns."""
    rate, picked, first = t.rate, t.picked, len(t.nonbasic)
    starts, ends, columns, values = t.row_start, t.row_end, t.entry_column, t.entry_value
    for at in range(count):
        spot = picked[at]
        source = t.basic[np.uint64(spot - first)]
        weight, rate[spot] = rate[spot], 0.0
        if abs(weight) > _ROUNDING:
            for entry in range(starts[source], ends[source]):
                rate[columns[entry]] += weight * values[entry]


@inner
def _list_rates(t: Tableau, factor: float, multiples: Floats) -> None:
    matrix, rate, place, listed, is_listed = t.linking, t.rate, t.place, t.listed, t.is_listed
    count = 0
    for row in range(len(multiples)):
        if abs(multiples[row]) > _ROUNDING:
            multiple = factor * multiples[row]
            for at in range(matrix.start[row], matrix.start[row + 1]):
                spot = place[matrix.column[at]]
                rate[spot] += multiple * matrix.value[at]
                count = enlist(listed, is_listed, count, spot)
    first, picked, rows, kept = len(t.nonbasic), t.picked, 0, 0
    for at in range(count):
        spot = listed[at]
        listed[np.uint64(kept)] = picked[np.uint64(rows)] = spot
        rows, kept = rows + (spot >= first), kept + (spot < first)
    starts, ends, columns, values = t.row_start, t.row_end, t.entry_column, t.entry_value
    for at in range(rows):
        spot = picked[at]
        source = t.basic[np.uint64(spot - first)]
        weight, rate[spot], is_listed[spot] = rate[spot], 0.0, False
        if abs(weight) > _ROUNDING:
            for entry in range(starts[source], ends[source]):
                column = columns[entry]
                rate[column] += weight * values[entry]
                kept = enlist(listed, is_listed, kept, column)
    t.counters[LISTED] = kept


@inner
def forget_listed(t: Tableau) -> None:
    listed, is_listed = t.listed, t.is_listed
    for at in range(t.counters[LISTED]):
        is_listed[listed[at]] = False
    t.counters[LISTED], t.counters[IS_AMONG_TIES], t.counters[IS_DENSE] = 0, False, False


@inner
def price(t: Tableau, cost: Floats, reduced_cost: Floats) -> None:
    """Fills in `reduced_cost`, for these costs at the current basis."""
    fill(t.direction, 0.0)
    for position in range(len(t.working)):
        column = t.working[position]
        total = cost[t.nonbasic[column]]
        for at in range(hold(t, column)):
            total += t.held_value[at] * cost[t.held_variable[at]]
        add(t.direction, total, t.inverse[position])
    rate, place = t.rate, t.place
    for variable in range(len(cost) - len(t.basic) - len(t.working)):
        rate[place[variable]] = cost[variable]
    _add_to_every_rate(t, -1.0, t.direction)
    first, picked, count = len(t.nonbasic), t.picked, np.uint64(0)
    for spot in range(first, len(rate)):
        picked[count] = spot
        count += np.uint64(rate[np.uint64(spot)] != 0)
    _restate(t, int(count))
    for column in range(len(reduced_cost)):
        reduced_cost[column], rate[column] = rate[column], 0.0


@inner
def list_ties(t: Tableau) -> None:
    """List the ties' effects on each linking row, unless the lists would soon be full."""
    for column in range(len(t.nonbasic)):
        can_move = t.side[column] != 0 or t.position[column] != NONE
        t.is_tied[column] = can_move and abs(t.reduced_cost[column]) < _TIED_COST
    rate, listed, is_tied, most = t.rate, t.listed, t.is_tied, t.tie_value.shape[1] * 3 // 4
    t.counters[TIES] = CURRENT
    for row in range(len(t.working)):
        fill(t.direction, 0.0)
        t.direction[row], count = 1.0, 0
        _list_rates(t, 1.0, t.direction)
        for at in range(t.counters[LISTED]):
            column = listed[at]
            t.tie_column[row, count], t.tie_value[row, count] = column, rate[column]
            count += is_tied[column] & (abs(rate[column]) > _ROUNDING) & (count < most)
            rate[column] = 0.0
        forget_listed(t)
        t.tie_count[row] = count
        if count == most:
            t.counters[TIES] = UNUSED
            return


@inner
def add_tied_rates(t: Tableau, factor: float, multiples: Floats) -> None:
    rate, listed, is_listed, count, entries = t.rate, t.listed, t.is_listed, 0, 0
    for row in range(len(multiples)):
        entries += t.tie_count[row] * (abs(multiples[row]) > _ROUNDING)
    is_dense = entries > _DENSE_TIES * len(t.nonbasic) + _DENSE_TIES_PER_BLOCK * len(t.next_step)
    for row in range(len(multiples)):
        if abs(multiples[row]) > _ROUNDING:
            multiple, columns, values = factor * multiples[row], t.tie_column[row], t.tie_value[row]
            for at in range(t.tie_count[row]):
                rate[columns[at]] += multiple * values[at]
                if not is_dense:
                    count = enlist(listed, is_listed, count, columns[at])
    t.counters[LISTED], t.counters[IS_AMONG_TIES], t.counters[IS_DENSE] = count, True, is_dense


@inner
def change_true_costs(t: Tableau, entering: int) -> None:
    """Move `true_reduced_cost` along `rate`. A step between ties changes none."""
    rate, cost, listed = t.rate, t.true_reduced_cost, t.listed
    step = -cost[entering] / rate[entering]
    if not t.counters[IS_TRUE] or abs(step) <= _ROUNDING:
        return
    if t.counters[IS_AMONG_TIES]:
        t.counters[IS_TRUE] = False
    elif t.counters[IS_DENSE]:
        add(cost, step, rate)
    else:
        for at in range(t.counters[LISTED]):
            cost[listed[at]] += step * rate[listed[at]]


@inner
def change_costs(t: Tableau, step: float) -> None:
    """Move `reduced_cost` along `rate`, and clear that."""
    rate, reduced_cost, listed, is_listed = t.rate, t.reduced_cost, t.listed, t.is_listed
    may_tie = t.counters[TIES] == CURRENT and not t.counters[IS_AMONG_TIES]
    if t.counters[IS_DENSE]:
        for column in range(len(reduced_cost)):
            reduced_cost[column], rate[column] = reduced_cost[column] + step * rate[column], 0.0
        if may_tie:
            for first in range(0, len(reduced_cost), _STRIDE):
                _list_new_ties(t, first, min(first + _STRIDE, len(reduced_cost)))
        forget_listed(t)
        return
    for at in range(t.counters[LISTED]):
        column = listed[at]
        reduced_cost[column], rate[column] = reduced_cost[column] + step * rate[column], 0.0
        is_listed[column] = False
    if may_tie:
        for at in range(t.counters[LISTED]):
            if _is_new_tie(t, listed[at]):
                _list_tie(t, listed[at])
    t.counters[LISTED], t.counters[IS_AMONG_TIES] = 0, False


@inline
def _is_new_tie(t: Tableau, column: int) -> bool:
    at = np.uint64(column)
    return bool((abs(t.reduced_cost[at]) < _TIED_COST) & (t.side[at] != 0) & (not t.is_tied[at]))


@inline
def _list_tie(t: Tableau, column: int) -> None:
    t.is_tied[column] = True
    add_to_tie(t, column, 1.0, link(t, column))


@inline
def _list_new_ties(t: Tableau, first: int, end: int) -> None:
    """They are rare, and a loop that only counts them runs on vectors."""
    count = 0
    for column in range(first, end):
        count += _is_new_tie(t, column)
    if count:
        for column in range(first, end):
            if _is_new_tie(t, column):
                _list_tie(t, column)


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
