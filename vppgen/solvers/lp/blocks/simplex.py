"""The dual simplex method for a block-angular LP, with a long-step ratio test.

    min c·z   subject to   B_k z_k = 0 for each block k,   Σ_k L_k z_k = 0,   l ≤ z ≤ u

`tableau.py` has its terms, and the manual's page on the block simplex its steps. Nothing here is
trusted: `certificates.py` checks each answer.
"""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import enlist, flip, mark, next_marked
from vppgen.solvers.lp.blocks.jit import compiled, inline, inner, unordered
from vppgen.solvers.lp.blocks.pivoting import add_effect, add_to_tie, has_room, hold, link, pivot
from vppgen.solvers.lp.blocks.reference import by_reference
from vppgen.solvers.lp.blocks.tableau import (
    AMONG_TIES,
    CURRENT,
    HELD_COLUMN,
    ITERATIONS,
    LISTED,
    OUTDATED,
    TIES,
    UNUSED,
    Tableau,
)

OPTIMAL, INFEASIBLE, INFEASIBLE_IN_BLOCKS, OUT_OF_ROOM, FAILED = range(5)
LINKING_BOUNDS, BOUNDS, ALL = range(3)
"""What may have changed since the last solve."""
_NONE = -1
_ZERO = TOLERANCES.block_simplex.tableau_zero
_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_ROUNDING = TOLERANCES.block_simplex.rounding
_LEAST_PROOF = TOLERANCES.certificates.infeasibility
_TIED_COST = TOLERANCES.block_simplex.tied_cost
_TIED_STEP = TOLERANCES.block_simplex.tied_step


@compiled
def solve(whole: Tableau, change: int, big_m: float, tolerance: float, most_iterations: int) -> int:
    """Go on from the last basis.

    `big_m` stands in for an infinite bound, and `tolerance` is how far a bound may be passed.
    """
    t = by_reference(whole)
    t.counters[HELD_COLUMN] = _NONE
    # Only a walk through many quantities repays listing the ties.
    t.counters[TIES] = max(t.counters[TIES], OUTDATED) if change == LINKING_BOUNDS else UNUSED
    if change == ALL:
        if not _invert(t):
            return FAILED
        _price(t, t.perturbed_cost)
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
        if position != _NONE:
            if not _long_step(t, position, tolerance):
                _take_multipliers(t, 0.0)
                return INFEASIBLE
        elif has_lost_digits:
            # Passing through big M has cost digits.
            has_lost_digits = False
            _recompute_values(t)
            _uncheck_all(t)
        else:
            _price(t, t.cost)
            _take_multipliers(t, 1.0)
            return OPTIMAL
    return FAILED


@inline
def _fill(vector: Floats, value: float) -> None:
    for at in range(len(vector)):
        vector[at] = value


@inline
def _add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += factor * source[at]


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
def _move(t: Tableau, column: int, amount: float) -> None:
    """Change a column's value. Its block follows; the working basis does not, yet."""
    t.value[t.nonbasic[column]] += amount
    add_effect(t, t.residual, t.nonbasic[column], amount)
    for at in range(hold(t, column)):
        row, change = t.held_row[at], amount * t.held_value[at]
        t.value[t.basic[row]] += change
        add_effect(t, t.residual, t.basic[row], change)
        mark(t.is_unchecked, row)


@inner
def _put_at_bound(t: Tableau, column: int, side: float, big_m: float) -> bool:
    """Put a column at one of its bounds. Returns whether that bound is infinite."""
    lower, upper = t.lower[t.nonbasic[column]], t.upper[t.nonbasic[column]]
    bound = lower if side > 0 else upper
    target = -side * big_m if math.isinf(bound) else bound
    t.side[column] = side if lower < upper else 0.0
    if target != t.value[t.nonbasic[column]]:
        _move(t, column, target - t.value[t.nonbasic[column]])
        t.value[t.nonbasic[column]] = target
    return math.isinf(bound)


@inner
def _make_dual_feasible(t: Tableau, first_column: int, big_m: float) -> bool:
    """Give each column the bound that its reduced cost asks for, which makes the duals feasible."""
    used_big_m = False
    for column in range(first_column, len(t.nonbasic)):
        variable, side = t.nonbasic[column], t.side[column]
        is_right = side * t.reduced_cost[column] > 0
        bound = t.lower[variable] if side > 0 else t.upper[variable]
        if t.position[column] != _NONE or (is_right and t.value[variable] == bound):
            t.side[column] = side if t.lower[variable] < t.upper[variable] else 0.0
            continue
        if abs(t.reduced_cost[column]) > _COST_NOISE:
            side = math.copysign(1.0, t.reduced_cost[column])
        elif side == 0 or math.isinf(bound):
            side = -1.0 if math.isinf(t.lower[variable]) else 1.0
        used_big_m |= _put_at_bound(t, column, side, big_m)
    return used_big_m


@inner
def _recompute_values(t: Tableau) -> None:
    # The tableaus relate the distances from any one point that keeps the local equations.
    point, matrix, columns = t.multiplier, t.rows, len(t.value) - len(t.basic) - len(t.working)
    _fill(point, 0.0)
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
    _fill(t.residual, 0.0)
    for variable in range(len(t.value)):
        add_effect(t, t.residual, variable, t.value[variable])


@inner
def _strongest_working(t: Tableau, row: int) -> int:
    """The position of the working variable that moves this row most, if any does."""
    # Steepest edge would favour an entry that is only rounding, and a pivot on it ruins the block.
    best, largest = _NONE, _SMALLEST_PIVOT
    if t.working_in[t.block_of_row[row]]:
        for entry in range(t.row_start[row], t.row_end[row]):
            position = t.position[t.entry_column[entry]]
            if position != _NONE and abs(t.entry_value[entry]) > largest:
                best, largest = position, abs(t.entry_value[entry])
    return best


@inner
def _worst_row(t: Tableau, block: int, tolerance: float, is_for_block: bool) -> int:
    """The furthest out of bounds. A block can only mend those that no working variable moves."""
    worst, largest, end = _NONE, tolerance, t.first_row[block + 1]
    row = next_marked(t.is_unchecked, t.first_row[block], end)
    while row < end:
        excess = _excess(t, t.basic[row])
        if excess <= tolerance:
            flip(t.is_unchecked, row)
        elif excess > largest and not (is_for_block and _strongest_working(t, row) != _NONE):
            worst, largest = row, excess
        row = next_marked(t.is_unchecked, row + 1, end)
    return worst


@inner
def _next_unchecked(t: Tableau, block: int) -> int:
    """The next block after this one that has an unchecked row."""
    row = next_marked(t.is_unchecked, t.first_row[block + 1], len(t.basic))
    return int(t.block_of_row[row]) if row < len(t.basic) else _NONE


@inner
def _solve_blocks(t: Tableau, tolerance: float, most_pivots: int) -> int:
    """The dual simplex within each block, on the rows that no working variable moves. Then the
    working basis restores the linking rows."""
    status, block = OPTIMAL, _next_unchecked(t, _NONE)
    while block != _NONE:
        for pivots in range(most_pivots):
            row = _worst_row(t, block, tolerance, True)
            if row == _NONE:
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
                _fill(t.multiplier, 0.0)
            status, t.multiplier[variable] = INFEASIBLE_IN_BLOCKS, side
            for entry in range(t.row_start[row], t.row_end[row]):
                t.multiplier[t.nonbasic[t.entry_column[entry]]] = -side * t.entry_value[entry]
            break
        block = _next_unchecked(t, block)

    _apply_inverse(t, t.residual, 0.01 * tolerance)
    for position in range(len(t.working)):
        if abs(t.effect[position]) > 0.01 * tolerance:
            _move(t, t.working[position], -t.effect[position])
    return status if has_room(t) else OUT_OF_ROOM


@inner
def _dual_pivot(t: Tableau, row: int, side: float) -> bool:
    """A dual pivot within a block, which sends this row's variable to its bound on `side`."""
    best, least = _NONE, math.inf
    for entry in range(t.row_start[row], t.row_end[row]):
        column = t.entry_column[entry]
        help_ = side * t.entry_value[entry] * t.side[column]
        if help_ > _SMALLEST_PIVOT:
            step = (abs(t.reduced_cost[column]) + _COST_NOISE) / help_
            if step < least:
                best, least = column, step
    if best != _NONE:
        pivot(t, row, best)
        _put_at_bound(t, best, side, 0.0)
    return best != _NONE


@inner
def _take_multipliers(t: Tableau, cost_share: float) -> None:
    """From `rate`, which it clears."""
    _fill(t.multiplier, 0.0)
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


@inline
def _squared_length(vector: Floats) -> float:
    # Two sums run side by side, and in the same order on every machine.
    even, odd = vector[len(vector) - 1] ** 2 * (len(vector) & 1), 0.0
    for at in range(len(vector) // 2):
        even, odd = even + vector[2 * at] ** 2, odd + vector[2 * at + 1] ** 2
    return float(even + odd)


@inner
def _btran(t: Tableau, row: int) -> None:
    """Leaves in `direction` the row of the inverse that this basic variable would have."""
    _fill(t.direction, 0.0)
    for entry in range(t.row_start[row], t.row_end[row]):
        position = t.position[t.entry_column[entry]]
        if position != _NONE:
            _add(t.direction, t.entry_value[entry], t.inverse[position])


@inner
def _choose_leaving(t: Tableau, tolerance: float) -> int:
    """Dual steepest edge. A variable that is basic in a block first joins the working basis."""
    best, best_row, steepest = _NONE, _NONE, 0.0
    for position in range(len(t.working)):
        excess = _excess(t, t.nonbasic[t.working[position]])
        if excess > tolerance:
            slope = excess * excess / _squared_length(t.inverse[position])
            if slope > steepest:
                best, steepest = position, slope
    block = _next_unchecked(t, _NONE)
    while block != _NONE:
        row = _worst_row(t, block, tolerance, False)
        if row != _NONE:
            _btran(t, row)
            slope = _excess(t, t.basic[row]) ** 2 / _squared_length(t.direction)
            if steepest < slope < math.inf:
                best_row, steepest = row, slope
        block = _next_unchecked(t, block)
    if best_row != _NONE:
        best = _strongest_working(t, best_row)
        _btran(t, best_row)
        for at in range(len(t.direction)):
            t.inverse[best, at] = t.direction[at]
        pivot(t, best_row, t.working[best])
    return best


@inner
def _add_rates(t: Tableau, factor: float, multiples: Floats) -> None:
    """Add these multiples of the linking rows to `rate`, and restate it in the columns alone."""
    matrix, rate, place, listed, is_listed = t.linking, t.rate, t.place, t.listed, t.is_listed
    count = t.counters[LISTED]
    for row in range(len(multiples)):
        if abs(multiples[row]) > _ROUNDING:
            multiple = factor * multiples[row]
            for at in range(matrix.start[row], matrix.start[row + 1]):
                own = place[matrix.column[at]]
                rate[own] += multiple * matrix.value[at]
                count = enlist(listed, is_listed, count, own)
    first, picked, rows, kept = len(t.nonbasic), t.picked, 0, 0
    for at in range(count):
        own = listed[at]
        listed[np.uint64(kept)] = picked[np.uint64(rows)] = own
        rows, kept = rows + (own >= first), kept + (own < first)
    starts, ends, columns, values = t.row_start, t.row_end, t.entry_column, t.entry_value
    for at in range(rows):
        own = picked[at]
        source = np.uint64(own - first)
        weight, rate[own], is_listed[own] = rate[own], 0.0, False
        if abs(weight) > _ROUNDING:
            for entry in range(starts[source], ends[source]):
                column = columns[entry]
                rate[column] += weight * values[entry]
                kept = enlist(listed, is_listed, kept, column)
    t.counters[LISTED] = kept


@inner
def _forget_listed(t: Tableau) -> None:
    listed, is_listed = t.listed, t.is_listed
    for at in range(t.counters[LISTED]):
        is_listed[listed[at]] = False
    t.counters[LISTED] = 0


@inner
def _price(t: Tableau, cost: Floats) -> None:
    """Leaves the reduced costs in `rate`."""
    _fill(t.direction, 0.0)
    for position in range(len(t.working)):
        column = t.working[position]
        total = cost[t.nonbasic[column]]
        for at in range(hold(t, column)):
            total += t.held_value[at] * cost[t.basic[t.held_row[at]]]
        _add(t.direction, total, t.inverse[position])
    rate, place, listed, is_listed, count = t.rate, t.place, t.listed, t.is_listed, 0
    for variable in range(len(cost)):
        if cost[variable] != 0:
            rate[place[variable]] = cost[variable]
            count = enlist(listed, is_listed, count, place[variable])
    t.counters[LISTED] = count
    _add_rates(t, -1.0, t.direction)
    _forget_listed(t)


@inner
def _apply_inverse(t: Tableau, on_rows: Floats, negligible: float) -> None:
    """Leaves in `effect` how far the working basis must give way to make up for this."""
    effect, inverse = t.effect, t.inverse
    _fill(effect, 0.0)
    for row in range(len(on_rows)):
        amount = on_rows[row]
        if abs(amount) > negligible:
            for position in range(len(effect)):
                effect[position] += inverse[position, row] * amount


@inner
def _ftran(t: Tableau, column: int) -> None:
    """Leaves in `effect` how far the working basis must give way for one unit of this column."""
    link(t, column)
    _apply_inverse(t, t.linked, _ROUNDING)


@inner
def _update_inverse(t: Tableau, position: int) -> None:
    pivot_row, factor = t.inverse[position], 1 / t.effect[position]
    for at in range(len(pivot_row)):
        pivot_row[at] = factor * pivot_row[at] if abs(pivot_row[at]) > _ROUNDING else 0.0
    for other in range(len(t.effect)):
        if other != position and abs(t.effect[other]) > _ROUNDING:
            _add(t.inverse[other], -t.effect[other], pivot_row)


@inner
def _invert(t: Tableau) -> bool:
    """Gauss-Jordan elimination from scratch, which sheds the errors of past updates."""
    count = len(t.working)
    for position in range(count):
        _fill(t.inverse[position], 0.0)
        t.inverse[position, position] = 1.0
    for position in range(count):
        _ftran(t, t.working[position])
        best = position
        for other in range(position, count):
            best = other if abs(t.effect[other]) > abs(t.effect[best]) else best
        if abs(t.effect[best]) < _ZERO:
            return False
        t.effect[position], t.effect[best] = t.effect[best], t.effect[position]
        one, two = t.inverse[position], t.inverse[best]
        for at in range(count):
            one[at], two[at] = two[at], one[at]
        _update_inverse(t, position)
    return True


@inline
def _breakpoint(side: float, rate: float, reduced_cost: float) -> float:
    """The length of step at which a column wants to leave its bound."""
    fall = -side * rate
    return (side * reduced_cost + _COST_NOISE) / fall if fall > _SMALLEST_PIVOT else math.inf


@inner
def _queue_blocks(t: Tableau) -> int:
    """Make `queue` a heap of the blocks that have a breakpoint, and return their number."""
    side, rate, reduced_cost, listed = t.side, t.rate, t.reduced_cost, t.listed
    picked, falling = t.picked, 0
    for at in range(t.counters[LISTED]):
        column = picked[np.uint64(falling)] = listed[at]
        falling += -side[column] * rate[column] > _SMALLEST_PIVOT
    queue, next_step, block_of_column, count = t.queue, t.next_step, t.block_of_column, 0
    _fill(next_step, math.inf)
    for at in range(falling):
        column = picked[at]
        block = queue[np.uint64(count)] = block_of_column[column]
        step = _breakpoint(side[column], rate[column], reduced_cost[column])
        count += next_step[block] == math.inf and step < math.inf
        next_step[block] = step if step < next_step[block] else next_step[block]
    for at in range(count // 2 - 1, -1, -1):
        _sift(t, at, count)
    return count


@unordered
def _find_breakpoint(t: Tableau, block: int) -> None:
    first, end, least = t.first_column[block], t.first_column[block + 1], math.inf
    side, rate, reduced_cost = t.side[first:end], t.rate[first:end], t.reduced_cost[first:end]
    for at in range(len(side)):
        step = _breakpoint(side[at], rate[at], reduced_cost[at])
        least = step if step < least else least
    t.next_step[block] = least


@inner
def _next_column(t: Tableau, block: int) -> int:
    first, end, least = t.first_column[block], t.first_column[block + 1], t.next_step[block]
    side, rate, reduced_cost = t.side[first:end], t.rate[first:end], t.reduced_cost[first:end]
    for at in range(len(side)):
        if _breakpoint(side[at], rate[at], reduced_cost[at]) <= least:
            return int(first + at)
    return int(first)


@inner
def _sift(t: Tableau, at: int, count: int) -> None:
    """Restore `queue` as a heap of blocks, with the nearest breakpoint first."""
    block = t.queue[at]
    while 2 * at + 1 < count:
        child = 2 * at + 1
        if child + 1 < count and t.next_step[t.queue[child + 1]] < t.next_step[t.queue[child]]:
            child += 1
        if t.next_step[block] <= t.next_step[t.queue[child]]:
            break
        t.queue[at], at = t.queue[child], child
    t.queue[at] = block


@inner
def _pass_breakpoint(t: Tableau, column: int, excess: float, tolerance: float) -> float:
    """Move a column as far as its block allows, and return how much of the leaving
    variable's `excess` that removes. If it could remove all, nothing moves."""
    variable, side, gain = t.nonbasic[column], t.side[column], abs(t.rate[column])
    room = (t.upper[variable] if side > 0 else t.lower[variable]) - t.value[variable]
    room, stop, stop_side = side * room, _NONE, -side
    nearest = room
    for at in range(hold(t, column)):
        row, speed = t.held_row[at], side * t.held_value[at]
        if abs(speed) > _SMALLEST_PIVOT:
            basic = t.basic[row]
            value = t.value[basic]
            slack = t.upper[basic] - value if speed > 0 else value - t.lower[basic]
            # The tolerance favours the larger pivot in a tie.
            is_nearer = -tolerance <= slack < nearest * abs(speed) - tolerance
            if is_nearer and _strongest_working(t, row) == _NONE:
                nearest, room = (slack + tolerance) / abs(speed), slack / abs(speed)
                stop, stop_side = row, -math.copysign(1.0, speed)
    if gain * room >= excess - tolerance:
        return math.inf
    if stop != _NONE:
        pivot(t, stop, column)
    _put_at_bound(t, column, stop_side, 0.0)
    return float(gain * room)


@inner
def _list_ties(t: Tableau) -> None:
    """Lists that would soon be full stay unused."""
    for column in range(len(t.nonbasic)):
        can_move = t.side[column] != 0 or t.position[column] != _NONE
        t.is_tied[column] = can_move and abs(t.reduced_cost[column]) < _TIED_COST
    rate, listed, is_tied, most = t.rate, t.listed, t.is_tied, t.tie_value.shape[1] * 3 // 4
    t.counters[TIES] = CURRENT
    for row in range(len(t.working)):
        _fill(t.direction, 0.0)
        t.direction[row], count = 1.0, 0
        _add_rates(t, 1.0, t.direction)
        for at in range(t.counters[LISTED]):
            column = listed[at]
            t.tie_column[row, count], t.tie_value[row, count] = column, rate[column]
            count += is_tied[column] & (abs(rate[column]) > _ROUNDING) & (count < most)
            rate[column] = 0.0
        _forget_listed(t)
        t.tie_count[row] = count
        if count == most:
            t.counters[TIES] = UNUSED
            return


@inner
def _add_tied_rates(t: Tableau, factor: float, multiples: Floats) -> None:
    rate, listed, is_listed, count = t.rate, t.listed, t.is_listed, 0
    for row in range(len(multiples)):
        if abs(multiples[row]) > _ROUNDING:
            multiple, columns, values = factor * multiples[row], t.tie_column[row], t.tie_value[row]
            for at in range(t.tie_count[row]):
                rate[columns[at]] += multiple * values[at]
                count = enlist(listed, is_listed, count, columns[at])
    t.counters[LISTED] = count


@inner
def _change_costs(t: Tableau, step: float) -> None:
    """By `rate`, which it clears."""
    rate, reduced_cost, listed, is_listed = t.rate, t.reduced_cost, t.listed, t.is_listed
    for at in range(t.counters[LISTED]):
        column = listed[at]
        reduced_cost[column], rate[column] = reduced_cost[column] + step * rate[column], 0.0
        is_listed[column] = False
    if t.counters[TIES] == CURRENT and not t.counters[AMONG_TIES]:
        is_tied, side = t.is_tied, t.side
        for at in range(t.counters[LISTED]):
            column = listed[at]
            is_small = abs(reduced_cost[column]) < _TIED_COST
            if is_small & (side[column] != 0) & (not is_tied[column]):
                is_tied[column] = True
                add_to_tie(t, column, 1.0, link(t, column))
    t.counters[LISTED] = t.counters[AMONG_TIES] = 0


@inner
def _pass_breakpoints(t: Tableau, excess: float, tolerance: float) -> tuple[int, float, float]:
    """The entering column if there is one, the step's length, and what is left of `excess`."""
    count, step = _queue_blocks(t), 0.0
    longest = _TIED_STEP if t.counters[AMONG_TIES] else math.inf
    for passes in range(10 * len(t.value), -1, -1):
        block = t.queue[0]
        if count == 0 or not t.next_step[block] < longest:
            break
        column, step = _next_column(t, block), max(step, t.next_step[block])
        # A step may end at any breakpoint.
        if passes and has_room(t):
            excess -= _pass_breakpoint(t, column, excess, tolerance)
            if excess >= 0:
                _find_breakpoint(t, block)
                _sift(t, 0, count)
                continue
        return column, -t.reduced_cost[column] / t.rate[column], 0.0
    return _NONE, step, excess


@inner
def _long_step(t: Tableau, position: int, tolerance: float) -> bool:
    """Send a working variable to its bound and find the entering one; False if there is none,
    with the proof in `rate`."""
    leaving = t.working[position]
    variable = t.nonbasic[leaving]
    side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
    excess, entering = _excess(t, variable), _NONE
    if t.counters[TIES] == OUTDATED:
        _list_ties(t)
    if t.counters[TIES] == CURRENT:
        # Most steps only pass from one device to an equally dear one. The other columns' costs
        # then shift by about the perturbation.
        t.counters[AMONG_TIES] = 1
        _add_tied_rates(t, side, t.inverse[position])
        entering, step, excess = _pass_breakpoints(t, excess, tolerance)
        _change_costs(t, step)
    if entering == _NONE:
        _add_rates(t, side, t.inverse[position])
        entering, step, excess = _pass_breakpoints(t, excess, tolerance)
        if entering == _NONE:
            _forget_listed(t)
            return False
        _change_costs(t, step)
    _ftran(t, entering)
    _update_inverse(t, position)
    t.position[leaving], t.position[entering] = _NONE, position
    t.working[position], t.side[entering] = entering, 0.0
    t.working_in[t.block_of_column[leaving]] -= 1
    t.working_in[t.block_of_column[entering]] += 1
    t.counters[ITERATIONS] += 1
    _put_at_bound(t, leaving, side, 0.0)
    return True
