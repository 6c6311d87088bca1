"""The dual simplex method on a `Tableau`, with long steps.

A pivot within one block costs that block's size. Only a change of masters touches all blocks,
and one such step carries on through as many pivots within blocks as gain anything. So the number
of costly steps hardly grows with the plant. Nothing here is trusted: `proof.py` checks each answer.
"""

import math

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import compiled, inner, unordered, view
from vppgen.solvers.lp.blocks.tableau import Tableau

OPTIMAL, INFEASIBLE, INFEASIBLE_IN_BLOCKS, FAILED = range(4)
_NONE = -1
_ZERO = 1e-11
_SMALLEST_PIVOT = 1e-9
_COST_NOISE = 1e-13
_ROUNDING = 1e-14


@compiled
def solve(t: Tableau, is_new: bool, far: float, tolerance: float, most_steps: int) -> int:
    """Go on from the last basis; `is_new` if costs or coupling rows have changed since.

    `far` stands in for an infinite bound, and `tolerance` is how far a bound may be passed.
    """
    if is_new:
        if not _invert(t):
            return FAILED
        _price(t, t.nudged_cost, t.reduced_cost)
    is_rough = _rest_slots(t, far)
    if is_new:
        _recompute_values(t)
    for _ in range(most_steps):
        status = _mend_blocks(t, tolerance, most_steps)
        if status != OPTIMAL:
            return status
        position = _leaving_master(t, tolerance)
        if position != _NONE:
            if not _long_step(t, position, tolerance):
                return INFEASIBLE
        elif is_rough:
            # Passing through far values has cost digits.
            is_rough = False
            _recompute_values(t)
        else:
            _price(t, t.cost, t.rate)
            _fill(t.multiplier, 0.0)
            _add_multipliers(t, 0, t.rate, 1.0)
            return OPTIMAL
    return FAILED


@inner
def _fill(vector: Floats, value: float) -> None:
    for at in range(len(vector)):
        vector[at] = value


@inner
def _add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += factor * source[at]


@view
def _live(t: Tableau, by_slot: Floats, block: int) -> Floats:
    return by_slot[t.first_slot[block] : t.live_end[block]]


@view
def _row(t: Tableau, block: int, row: int) -> Floats:
    width = t.first_slot[block + 1] - t.first_slot[block]
    start = t.first_entry[block] + (row - t.first_row[block]) * width
    return t.entries[start : start + width]


@view
def _column(t: Tableau, block: int, slot: int) -> Floats:
    first, width = t.first_slot[block], t.first_slot[block + 1] - t.first_slot[block]
    return t.entries[t.first_entry[block] + slot - first : t.first_entry[block + 1] : width]


@inner
def _block(t: Tableau, slot: int) -> int:
    return int(t.block_of[t.held[slot]])


@inner
def _excess(t: Tableau, variable: int) -> float:
    value = t.value[variable]
    return float(max(t.lower[variable] - value, value - t.upper[variable]))


@inner
def _add_effect(t: Tableau, on_rows: Floats, variable: int, amount: float) -> None:
    matrix = t.coupling_by_variable
    for at in range(matrix.start[variable], matrix.start[variable + 1]):
        on_rows[matrix.column[at]] += amount * matrix.value[at]


@inner
def _move(t: Tableau, slot: int, amount: float) -> None:
    """Change a slot's value. Its block follows; the masters do not, yet."""
    block = _block(t, slot)
    t.value[t.held[slot]] += amount
    _add_effect(t, t.residual, t.held[slot], amount)
    column, basic = _column(t, block, slot), t.basic[t.first_row[block] :]
    for at in range(len(column)):
        if column[at] != 0:
            t.value[basic[at]] += amount * column[at]
            _add_effect(t, t.residual, basic[at], amount * column[at])


@inner
def _rest(t: Tableau, slot: int, side: float, far: float) -> bool:
    """Put a slot at one of its bounds. Returns whether that bound is infinite."""
    lower, upper = t.lower[t.held[slot]], t.upper[t.held[slot]]
    bound = lower if side > 0 else upper
    target = -side * far if math.isinf(bound) else bound
    t.side[slot] = side if lower < upper else 0.0
    if target != t.value[t.held[slot]]:
        _move(t, slot, target - t.value[t.held[slot]])
        t.value[t.held[slot]] = target
        t.is_unchecked[_block(t, slot)] = True
    return math.isinf(bound)


@inner
def _rest_slots(t: Tableau, far: float) -> bool:
    """Give each slot the bound that its reduced cost asks for, which makes the duals feasible."""
    went_far = False
    for slot in range(len(t.held)):
        variable, side = t.held[slot], t.side[slot]
        is_right = side * t.reduced_cost[slot] > 0
        bound = t.lower[variable] if side > 0 else t.upper[variable]
        if t.is_master[slot] or (is_right and t.value[variable] == bound):
            t.side[slot] = side if t.lower[variable] < t.upper[variable] else 0.0
            continue
        if abs(t.reduced_cost[slot]) > _COST_NOISE:
            side = math.copysign(1.0, t.reduced_cost[slot])
        elif side == 0 or math.isinf(bound):
            side = -1.0 if math.isinf(t.lower[variable]) else 1.0
        went_far |= _rest(t, slot, side, far)
    for block in range(len(t.is_unchecked)):
        t.is_unchecked[block] = True
    return went_far


@inner
def _recompute_values(t: Tableau) -> None:
    for block in range(len(t.is_unchecked)):
        held = t.held[t.first_slot[block] :]
        for row in range(t.first_row[block], t.first_row[block + 1]):
            entries, total = _row(t, block, row), 0.0
            for at in range(len(entries)):
                total += entries[at] * t.value[held[at]]
            t.value[t.basic[row]] = total
        t.is_unchecked[block] = True
    _fill(t.residual, 0.0)
    for variable in range(len(t.value)):
        _add_effect(t, t.residual, variable, t.value[variable])


@inner
def _eliminate(target: Floats, pivot_row: Floats, at: int) -> None:
    factor = target[at]
    if factor != 0:
        target[at] = 0.0
        _add(target, factor, pivot_row)


@inner
def _exchange(t: Tableau, block: int, row: int, slot: int) -> None:
    """Swap a row's variable with a slot's. No value changes."""
    pivot_row, at = _row(t, block, row), slot - t.first_slot[block]
    factor = -1 / pivot_row[at]
    pivot_row[at] = -1.0
    for other in range(len(pivot_row)):
        pivot_row[other] *= factor
    column, first = _column(t, block, slot), t.first_row[block]
    for other in range(len(column)):
        if column[other] != 0 and first + other != row:
            entries = _row(t, block, first + other)
            _eliminate(entries, pivot_row, at)
            for place in range(len(entries)):
                entries[place] = entries[place] if abs(entries[place]) > _ZERO else 0.0
    _eliminate(_live(t, t.reduced_cost, block), pivot_row, at)
    _eliminate(_live(t, t.rate, block), pivot_row, at)
    t.basic[row], t.held[slot] = t.held[slot], t.basic[row]


@inner
def _strongest_master(t: Tableau, block: int, row: int) -> int:
    """The position of the master that moves this row most, if any does."""
    best, largest = _NONE, 0.0
    if t.masters_in[block]:
        entries, first = _row(t, block, row), t.first_slot[block]
        for position in range(len(t.masters)):
            at = t.masters[position] - first
            if first <= t.masters[position] < first + len(entries) and abs(entries[at]) > largest:
                best, largest = position, abs(entries[at])
    return best


@inner
def _mend_blocks(t: Tableau, tolerance: float, most_pivots: int) -> int:
    """Bring each basic variable that no master moves within its bounds, then move the masters."""
    status = OPTIMAL
    for block in range(len(t.is_unchecked)):
        for pivots in range(most_pivots if t.is_unchecked[block] else 0):
            worst, largest = _NONE, tolerance
            for row in range(t.first_row[block], t.first_row[block + 1]):
                excess = _excess(t, t.basic[row])
                if excess > largest and _strongest_master(t, block, row) == _NONE:
                    worst, largest = row, excess
            if worst == _NONE:
                break
            if pivots == most_pivots - 1:
                return FAILED
            variable = t.basic[worst]
            side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
            if not _mend_row(t, block, worst, side):
                if status == OPTIMAL:
                    _fill(t.multiplier, 0.0)
                status = INFEASIBLE_IN_BLOCKS
                _add_multipliers(t, t.first_slot[block], _row(t, block, worst), -side)
                t.multiplier[variable] = side * t.is_slack[variable]
                break
        t.is_unchecked[block] = False

    for position in range(len(t.masters)):
        inverse, total = t.inverse[position], 0.0
        for at in range(len(inverse)):
            total -= inverse[at] * t.residual[at]
        t.effect[position] = total
    for position in range(len(t.masters)):
        if abs(t.effect[position]) > 0.01 * tolerance:
            _move(t, t.masters[position], t.effect[position])
    return status


@inner
def _mend_row(t: Tableau, block: int, row: int, side: float) -> bool:
    """A dual pivot within a block, which sends this row's variable to its bound on `side`."""
    entries, first = _row(t, block, row), t.first_slot[block]
    best, least = _NONE, math.inf
    for at in range(len(entries)):
        help_ = side * entries[at] * t.side[first + at]
        if help_ > _SMALLEST_PIVOT:
            step = (abs(t.reduced_cost[first + at]) + _COST_NOISE) / help_
            if step < least:
                best, least = first + at, step
    if best != _NONE:
        _exchange(t, block, row, best)
        _rest(t, best, side, 0.0)
    return best != _NONE


@inner
def _add_multipliers(t: Tableau, first_slot: int, by_slot: Floats, factor: float) -> None:
    for at in range(len(by_slot)):
        variable = t.held[first_slot + at]
        t.multiplier[variable] += factor * by_slot[at] * t.is_slack[variable]


@inner
def _squared_length(vector: Floats) -> float:
    total = 0.0
    for at in range(len(vector)):
        total += vector[at] * vector[at]
    return total


@inner
def _combine_masters(t: Tableau, block: int, row: int) -> None:
    """Leaves in `direction` the row of the inverse that this basic variable would have."""
    entries, first = _row(t, block, row), t.first_slot[block]
    _fill(t.direction, 0.0)
    for position in range(len(t.masters)):
        if first <= t.masters[position] < first + len(entries):
            factor = entries[t.masters[position] - first]
            if factor != 0:
                _add(t.direction, factor, t.inverse[position])


@inner
def _leaving_master(t: Tableau, tolerance: float) -> int:
    """The steepest violation of a bound. If it is a basic variable's, that becomes a master."""
    best, best_block, best_row, steepest = _NONE, _NONE, _NONE, 0.0
    for position in range(len(t.masters)):
        excess = _excess(t, t.held[t.masters[position]])
        if excess > tolerance:
            slope = excess * excess / _squared_length(t.inverse[position])
            if slope > steepest:
                best, steepest = position, slope
    for block in range(len(t.masters_in)):
        if not t.masters_in[block]:
            continue
        worst, largest = _NONE, tolerance
        for row in range(t.first_row[block], t.first_row[block + 1]):
            if _excess(t, t.basic[row]) > largest:
                worst, largest = row, _excess(t, t.basic[row])
        if worst != _NONE:
            _combine_masters(t, block, worst)
            slope = largest * largest / _squared_length(t.direction)
            if steepest < slope < math.inf:
                best_block, best_row, steepest = block, worst, slope
    if best_row != _NONE:
        best = _strongest_master(t, best_block, best_row)
        _combine_masters(t, best_block, best_row)
        _fill(t.inverse[best], 0.0)
        _add(t.inverse[best], 1.0, t.direction)
        _exchange(t, best_block, best_row, t.masters[best])
    return best


@inner
def _add_coupling_rows(t: Tableau, factor: float, multiples: Floats) -> None:
    matrix = t.coupling
    for row in range(len(multiples)):
        if abs(multiples[row]) > _ROUNDING:
            multiple = factor * multiples[row]
            for at in range(matrix.start[row], matrix.start[row + 1]):
                t.weight[matrix.column[at]] += multiple * matrix.value[at]
            for at in range(t.coupled_blocks.start[row], t.coupled_blocks.start[row + 1]):
                t.is_touched[t.coupled_blocks.column[at]] = True


@inner
def _spread_weights(t: Tableau, block: int, own: Floats) -> None:
    """Restate `weight` in terms of a block's slots alone, and clear it."""
    held = t.held[t.first_slot[block] :]
    for at in range(len(own)):
        own[at], t.weight[held[at]] = t.weight[held[at]], 0.0
    for row in range(t.first_row[block], t.first_row[block + 1]):
        if t.weight[t.basic[row]] != 0:
            _add(own, t.weight[t.basic[row]], _row(t, block, row))
            t.weight[t.basic[row]] = 0.0


@inner
def _price(t: Tableau, cost: Floats, reduced_cost: Floats) -> None:
    _fill(t.direction, 0.0)
    for position in range(len(t.masters)):
        slot = t.masters[position]
        block, total = _block(t, slot), cost[t.held[slot]]
        column, basic = _column(t, block, slot), t.basic[t.first_row[block] :]
        for at in range(len(column)):
            total += column[at] * cost[basic[at]]
        _add(t.direction, total, t.inverse[position])
    _add(t.weight, 1.0, cost)
    _add_coupling_rows(t, -1.0, t.direction)
    _spread_all(t, reduced_cost)


@inner
def _spread_all(t: Tableau, by_slot: Floats) -> None:
    for block in range(len(t.is_touched)):
        _spread_weights(t, block, by_slot[t.first_slot[block] : t.first_slot[block + 1]])
        t.is_touched[block] = False


@inner
def _measure_effect(t: Tableau, slot: int) -> None:
    """Leaves in `effect` how far the masters must give way for one unit of this slot."""
    block = _block(t, slot)
    _fill(t.direction, 0.0)
    _add_effect(t, t.direction, t.held[slot], 1.0)
    column, basic = _column(t, block, slot), t.basic[t.first_row[block] :]
    for at in range(len(column)):
        if column[at] != 0:
            _add_effect(t, t.direction, basic[at], column[at])
    _fill(t.effect, 0.0)
    for row in range(len(t.direction)):
        if t.direction[row] != 0:
            for position in range(len(t.effect)):
                t.effect[position] += t.inverse[position, row] * t.direction[row]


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
    count = len(t.masters)
    for position in range(count):
        _fill(t.inverse[position], 0.0)
        t.inverse[position, position] = 1.0
    for position in range(count):
        _measure_effect(t, t.masters[position])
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


@inner
def _breakpoint(side: float, rate: float, reduced_cost: float) -> float:
    """The length of step at which a slot wants to leave its bound."""
    fall = -side * rate
    return (side * reduced_cost + _COST_NOISE) / fall if fall > _SMALLEST_PIVOT else math.inf


@unordered
def _find_breakpoint(t: Tableau, block: int) -> None:
    side, rate = _live(t, t.side, block), _live(t, t.rate, block)
    reduced_cost, least = _live(t, t.reduced_cost, block), math.inf
    for at in range(len(side)):
        step = _breakpoint(side[at], rate[at], reduced_cost[at])
        least = step if step < least else least
    t.next_step[block] = least


@inner
def _next_slot(t: Tableau, block: int) -> int:
    for slot in range(t.first_slot[block], t.live_end[block]):
        if _breakpoint(t.side[slot], t.rate[slot], t.reduced_cost[slot]) <= t.next_step[block]:
            return slot
    return int(t.first_slot[block])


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
def _pass_breakpoint(t: Tableau, slot: int, excess: float, tolerance: float) -> float:
    """Move a slot as far as its block allows, and return how much of the leaving
    master's `excess` that removes. If it could remove all, nothing moves."""
    block = _block(t, slot)
    variable, side, gain = t.held[slot], t.side[slot], abs(t.rate[slot])
    room = (t.upper[variable] if side > 0 else t.lower[variable]) - t.value[variable]
    room, stop, stop_side = side * room, _NONE, -side
    column, first, nearest = _column(t, block, slot), t.first_row[block], room
    for at in range(len(column)):
        speed = side * column[at]
        if abs(speed) > _SMALLEST_PIVOT:
            basic = t.basic[first + at]
            value = t.value[basic]
            slack = t.upper[basic] - value if speed > 0 else value - t.lower[basic]
            # The tolerance favours the larger pivot in a tie.
            is_nearer = -tolerance <= slack < nearest * abs(speed) - tolerance
            if is_nearer and _strongest_master(t, block, first + at) == _NONE:
                nearest, room = (slack + tolerance) / abs(speed), slack / abs(speed)
                stop, stop_side = first + at, -math.copysign(1.0, speed)
    if gain * room >= excess - tolerance:
        return math.inf
    if stop != _NONE:
        _exchange(t, block, stop, slot)
    _rest(t, slot, stop_side, 0.0)
    return float(gain * room)


@inner
def _long_step(t: Tableau, position: int, tolerance: float) -> bool:
    """Send a master to its bound and find the next, or return False if there can be none."""
    leaving = t.masters[position]
    variable = t.held[leaving]
    side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
    excess, count = _excess(t, variable), 0
    _add_coupling_rows(t, side, t.inverse[position])
    for block in range(len(t.is_touched)):
        if t.is_touched[block]:
            t.is_touched[block] = False
            _spread_weights(t, block, _live(t, t.rate, block))
            _find_breakpoint(t, block)
            t.queue[count], count = block, count + 1
    for at in range(count // 2 - 1, -1, -1):
        _sift(t, at, count)

    block, entering = t.queue[0], leaving
    for _ in range(10 * len(t.value)):
        if math.isinf(t.next_step[block]):
            _add_coupling_rows(t, side, t.inverse[position])
            _spread_all(t, t.rate)
            _fill(t.multiplier, 0.0)
            _add_multipliers(t, 0, t.rate, 1.0)
            return False
        entering = _next_slot(t, block)
        excess -= _pass_breakpoint(t, entering, excess, tolerance)
        if excess < 0:
            break
        _find_breakpoint(t, block)
        _sift(t, 0, count)
        block = t.queue[0]

    step = -t.reduced_cost[entering] / t.rate[entering]
    for at in range(count):
        own = t.queue[at]
        _add(_live(t, t.reduced_cost, own), step, _live(t, t.rate, own))
    _measure_effect(t, entering)
    _update_inverse(t, position)
    t.is_master[leaving], t.is_master[entering] = False, True
    t.masters[position], t.side[entering] = entering, 0.0
    t.masters_in[_block(t, leaving)] -= 1
    t.masters_in[block] += 1
    _rest(t, leaving, side, 0.0)
    return True
