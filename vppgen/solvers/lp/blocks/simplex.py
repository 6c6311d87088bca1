"""The dual simplex method for a block-angular LP, with a long-step ratio test.

    min c·z   subject to   B_k z_k = 0 for each block k,   Σ_k L_k z_k = 0,   l ≤ z ≤ u

`tableau.py` has its terms, and the manual's page on the block simplex its steps. Nothing here is
trusted: `certificates.py` checks each answer. It is one file because the compiled code's cache is
renewed by this file's stamp.
"""

import math

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.jit import compiled, inner, unordered, view
from vppgen.solvers.lp.blocks.tableau import Tableau

OPTIMAL, INFEASIBLE, INFEASIBLE_IN_BLOCKS, FAILED = range(4)
_NONE = -1
_ZERO = TOLERANCES.block_simplex.tableau_zero
_SMALLEST_PIVOT = TOLERANCES.block_simplex.smallest_pivot
_COST_NOISE = TOLERANCES.block_simplex.cost_noise
_ROUNDING = TOLERANCES.block_simplex.rounding


@compiled
def solve(t: Tableau, is_new: bool, big_m: float, tolerance: float, most_iterations: int) -> int:
    """Go on from the last basis; `is_new` if costs or linking rows have changed since.

    `big_m` stands in for an infinite bound, and `tolerance` is how far a bound may be passed.
    """
    if is_new:
        if not _invert(t):
            return FAILED
        _price(t, t.perturbed_cost, t.reduced_cost)
    has_lost_digits = _make_dual_feasible(t, big_m)
    if is_new:
        _recompute_values(t)
    for _ in range(most_iterations):
        status = _solve_blocks(t, tolerance, most_iterations)
        if status != OPTIMAL:
            return status
        position = _choose_leaving(t, tolerance)
        if position != _NONE:
            if not _long_step(t, position, tolerance):
                return INFEASIBLE
        elif has_lost_digits:
            # Passing through big M has cost digits.
            has_lost_digits = False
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
def _live(t: Tableau, by_column: Floats, block: int) -> Floats:
    return by_column[t.first_column[block] : t.live_end[block]]


@view
def _row(t: Tableau, block: int, row: int) -> Floats:
    width = t.first_column[block + 1] - t.first_column[block]
    start = t.first_entry[block] + (row - t.first_row[block]) * width
    return t.entries[start : start + width]


@view
def _column(t: Tableau, block: int, column: int) -> Floats:
    first, width = t.first_column[block], t.first_column[block + 1] - t.first_column[block]
    return t.entries[t.first_entry[block] + column - first : t.first_entry[block + 1] : width]


@inner
def _block(t: Tableau, column: int) -> int:
    return int(t.block_of[t.nonbasic[column]])


@inner
def _excess(t: Tableau, variable: int) -> float:
    value = t.value[variable]
    return float(max(t.lower[variable] - value, value - t.upper[variable]))


@inner
def _add_effect(t: Tableau, on_rows: Floats, variable: int, amount: float) -> None:
    matrix = t.linking_by_variable
    for at in range(matrix.start[variable], matrix.start[variable + 1]):
        on_rows[matrix.column[at]] += amount * matrix.value[at]


@inner
def _move(t: Tableau, column: int, amount: float) -> None:
    """Change a column's value. Its block follows; the working basis does not, yet."""
    block = _block(t, column)
    t.value[t.nonbasic[column]] += amount
    _add_effect(t, t.residual, t.nonbasic[column], amount)
    alpha, basic = _column(t, block, column), t.basic[t.first_row[block] :]
    for at in range(len(alpha)):
        if alpha[at] != 0:
            t.value[basic[at]] += amount * alpha[at]
            _add_effect(t, t.residual, basic[at], amount * alpha[at])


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
        t.is_unchecked[_block(t, column)] = True
    return math.isinf(bound)


@inner
def _make_dual_feasible(t: Tableau, big_m: float) -> bool:
    """Give each column the bound that its reduced cost asks for, which makes the duals feasible."""
    used_big_m = False
    for column in range(len(t.nonbasic)):
        variable, side = t.nonbasic[column], t.side[column]
        is_right = side * t.reduced_cost[column] > 0
        bound = t.lower[variable] if side > 0 else t.upper[variable]
        if t.is_working[column] or (is_right and t.value[variable] == bound):
            t.side[column] = side if t.lower[variable] < t.upper[variable] else 0.0
            continue
        if abs(t.reduced_cost[column]) > _COST_NOISE:
            side = math.copysign(1.0, t.reduced_cost[column])
        elif side == 0 or math.isinf(bound):
            side = -1.0 if math.isinf(t.lower[variable]) else 1.0
        used_big_m |= _put_at_bound(t, column, side, big_m)
    for block in range(len(t.is_unchecked)):
        t.is_unchecked[block] = True
    return used_big_m


@inner
def _recompute_values(t: Tableau) -> None:
    for block in range(len(t.is_unchecked)):
        nonbasic = t.nonbasic[t.first_column[block] :]
        for row in range(t.first_row[block], t.first_row[block + 1]):
            entries, total = _row(t, block, row), 0.0
            for at in range(len(entries)):
                total += entries[at] * t.value[nonbasic[at]]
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
def _pivot(t: Tableau, block: int, row: int, column: int) -> None:
    """Swap a row's variable with a column's. No value changes."""
    pivot_row, at = _row(t, block, row), column - t.first_column[block]
    factor = -1 / pivot_row[at]
    pivot_row[at] = -1.0
    for other in range(len(pivot_row)):
        pivot_row[other] *= factor
    alpha, first = _column(t, block, column), t.first_row[block]
    for other in range(len(alpha)):
        if alpha[other] != 0 and first + other != row:
            entries = _row(t, block, first + other)
            _eliminate(entries, pivot_row, at)
            for place in range(len(entries)):
                entries[place] = entries[place] if abs(entries[place]) > _ZERO else 0.0
    _eliminate(_live(t, t.reduced_cost, block), pivot_row, at)
    _eliminate(_live(t, t.rate, block), pivot_row, at)
    t.basic[row], t.nonbasic[column] = t.nonbasic[column], t.basic[row]
    t.iterations[0] += 1


@inner
def _strongest_working(t: Tableau, block: int, row: int) -> int:
    """The position of the working variable that moves this row most, if any does."""
    best, largest = _NONE, 0.0
    if t.working_in[block]:
        entries, first = _row(t, block, row), t.first_column[block]
        for position in range(len(t.working)):
            at = t.working[position] - first
            if first <= t.working[position] < first + len(entries) and abs(entries[at]) > largest:
                best, largest = position, abs(entries[at])
    return best


@inner
def _solve_blocks(t: Tableau, tolerance: float, most_pivots: int) -> int:
    """The dual simplex within each block, on the rows that no working variable moves. Then the
    working basis restores the linking rows."""
    status = OPTIMAL
    for block in range(len(t.is_unchecked)):
        for pivots in range(most_pivots if t.is_unchecked[block] else 0):
            worst, largest = _NONE, tolerance
            for row in range(t.first_row[block], t.first_row[block + 1]):
                excess = _excess(t, t.basic[row])
                if excess > largest and _strongest_working(t, block, row) == _NONE:
                    worst, largest = row, excess
            if worst == _NONE:
                break
            if pivots == most_pivots - 1:
                return FAILED
            variable = t.basic[worst]
            side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
            if not _dual_pivot(t, block, worst, side):
                if status == OPTIMAL:
                    _fill(t.multiplier, 0.0)
                status = INFEASIBLE_IN_BLOCKS
                _add_multipliers(t, t.first_column[block], _row(t, block, worst), -side)
                t.multiplier[variable] = side * t.is_slack[variable]
                break
        t.is_unchecked[block] = False

    for position in range(len(t.working)):
        inverse, total = t.inverse[position], 0.0
        for at in range(len(inverse)):
            total -= inverse[at] * t.residual[at]
        t.effect[position] = total
    for position in range(len(t.working)):
        if abs(t.effect[position]) > 0.01 * tolerance:
            _move(t, t.working[position], t.effect[position])
    return status


@inner
def _dual_pivot(t: Tableau, block: int, row: int, side: float) -> bool:
    """A dual pivot within a block, which sends this row's variable to its bound on `side`."""
    entries, first = _row(t, block, row), t.first_column[block]
    best, least = _NONE, math.inf
    for at in range(len(entries)):
        help_ = side * entries[at] * t.side[first + at]
        if help_ > _SMALLEST_PIVOT:
            step = (abs(t.reduced_cost[first + at]) + _COST_NOISE) / help_
            if step < least:
                best, least = first + at, step
    if best != _NONE:
        _pivot(t, block, row, best)
        _put_at_bound(t, best, side, 0.0)
    return best != _NONE


@inner
def _add_multipliers(t: Tableau, first_column: int, by_column: Floats, factor: float) -> None:
    for at in range(len(by_column)):
        variable = t.nonbasic[first_column + at]
        t.multiplier[variable] += factor * by_column[at] * t.is_slack[variable]


@inner
def _squared_length(vector: Floats) -> float:
    total = 0.0
    for at in range(len(vector)):
        total += vector[at] * vector[at]
    return total


@inner
def _btran(t: Tableau, block: int, row: int) -> None:
    """Leaves in `direction` the row of the inverse that this basic variable would have."""
    entries, first = _row(t, block, row), t.first_column[block]
    _fill(t.direction, 0.0)
    for position in range(len(t.working)):
        if first <= t.working[position] < first + len(entries):
            factor = entries[t.working[position] - first]
            if factor != 0:
                _add(t.direction, factor, t.inverse[position])


@inner
def _choose_leaving(t: Tableau, tolerance: float) -> int:
    """Dual steepest edge. A variable that is basic in a block first joins the working basis."""
    best, best_block, best_row, steepest = _NONE, _NONE, _NONE, 0.0
    for position in range(len(t.working)):
        excess = _excess(t, t.nonbasic[t.working[position]])
        if excess > tolerance:
            slope = excess * excess / _squared_length(t.inverse[position])
            if slope > steepest:
                best, steepest = position, slope
    for block in range(len(t.working_in)):
        if not t.working_in[block]:
            continue
        worst, largest = _NONE, tolerance
        for row in range(t.first_row[block], t.first_row[block + 1]):
            if _excess(t, t.basic[row]) > largest:
                worst, largest = row, _excess(t, t.basic[row])
        if worst != _NONE:
            _btran(t, block, worst)
            slope = largest * largest / _squared_length(t.direction)
            if steepest < slope < math.inf:
                best_block, best_row, steepest = block, worst, slope
    if best_row != _NONE:
        best = _strongest_working(t, best_block, best_row)
        _btran(t, best_block, best_row)
        _fill(t.inverse[best], 0.0)
        _add(t.inverse[best], 1.0, t.direction)
        _pivot(t, best_block, best_row, t.working[best])
    return best


@inner
def _add_linking_rows(t: Tableau, factor: float, multiples: Floats) -> None:
    matrix = t.linking
    for row in range(len(multiples)):
        if abs(multiples[row]) > _ROUNDING:
            multiple = factor * multiples[row]
            for at in range(matrix.start[row], matrix.start[row + 1]):
                t.weight[matrix.column[at]] += multiple * matrix.value[at]
            for at in range(t.linked_blocks.start[row], t.linked_blocks.start[row + 1]):
                t.is_touched[t.linked_blocks.column[at]] = True


@inner
def _spread_weights(t: Tableau, block: int, own: Floats) -> None:
    """Restate `weight` in terms of a block's columns alone, and clear it."""
    nonbasic = t.nonbasic[t.first_column[block] :]
    for at in range(len(own)):
        own[at], t.weight[nonbasic[at]] = t.weight[nonbasic[at]], 0.0
    for row in range(t.first_row[block], t.first_row[block + 1]):
        if t.weight[t.basic[row]] != 0:
            _add(own, t.weight[t.basic[row]], _row(t, block, row))
            t.weight[t.basic[row]] = 0.0


@inner
def _price(t: Tableau, cost: Floats, reduced_cost: Floats) -> None:
    _fill(t.direction, 0.0)
    for position in range(len(t.working)):
        column = t.working[position]
        block, total = _block(t, column), cost[t.nonbasic[column]]
        alpha, basic = _column(t, block, column), t.basic[t.first_row[block] :]
        for at in range(len(alpha)):
            total += alpha[at] * cost[basic[at]]
        _add(t.direction, total, t.inverse[position])
    _add(t.weight, 1.0, cost)
    _add_linking_rows(t, -1.0, t.direction)
    _spread_all(t, reduced_cost)


@inner
def _spread_all(t: Tableau, by_column: Floats) -> None:
    for block in range(len(t.is_touched)):
        _spread_weights(t, block, by_column[t.first_column[block] : t.first_column[block + 1]])
        t.is_touched[block] = False


@inner
def _ftran(t: Tableau, column: int) -> None:
    """Leaves in `effect` how far the working basis must give way for one unit of this column."""
    block = _block(t, column)
    _fill(t.direction, 0.0)
    _add_effect(t, t.direction, t.nonbasic[column], 1.0)
    alpha, basic = _column(t, block, column), t.basic[t.first_row[block] :]
    for at in range(len(alpha)):
        if alpha[at] != 0:
            _add_effect(t, t.direction, basic[at], alpha[at])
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


@inner
def _breakpoint(side: float, rate: float, reduced_cost: float) -> float:
    """The length of step at which a column wants to leave its bound."""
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
def _next_column(t: Tableau, block: int) -> int:
    for column in range(t.first_column[block], t.live_end[block]):
        if (
            _breakpoint(t.side[column], t.rate[column], t.reduced_cost[column])
            <= t.next_step[block]
        ):
            return column
    return int(t.first_column[block])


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
    block = _block(t, column)
    variable, side, gain = t.nonbasic[column], t.side[column], abs(t.rate[column])
    room = (t.upper[variable] if side > 0 else t.lower[variable]) - t.value[variable]
    room, stop, stop_side = side * room, _NONE, -side
    alpha, first, nearest = _column(t, block, column), t.first_row[block], room
    for at in range(len(alpha)):
        speed = side * alpha[at]
        if abs(speed) > _SMALLEST_PIVOT:
            basic = t.basic[first + at]
            value = t.value[basic]
            slack = t.upper[basic] - value if speed > 0 else value - t.lower[basic]
            # The tolerance favours the larger pivot in a tie.
            is_nearer = -tolerance <= slack < nearest * abs(speed) - tolerance
            if is_nearer and _strongest_working(t, block, first + at) == _NONE:
                nearest, room = (slack + tolerance) / abs(speed), slack / abs(speed)
                stop, stop_side = first + at, -math.copysign(1.0, speed)
    if gain * room >= excess - tolerance:
        return math.inf
    if stop != _NONE:
        _pivot(t, block, stop, column)
    _put_at_bound(t, column, stop_side, 0.0)
    return float(gain * room)


@inner
def _long_step(t: Tableau, position: int, tolerance: float) -> bool:
    """Send a working variable to its bound and find the entering one; False if there is none."""
    leaving = t.working[position]
    variable = t.nonbasic[leaving]
    side = 1.0 if t.value[variable] < t.lower[variable] else -1.0
    excess, count = _excess(t, variable), 0
    _add_linking_rows(t, side, t.inverse[position])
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
            _add_linking_rows(t, side, t.inverse[position])
            _spread_all(t, t.rate)
            _fill(t.multiplier, 0.0)
            _add_multipliers(t, 0, t.rate, 1.0)
            return False
        entering = _next_column(t, block)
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
    _ftran(t, entering)
    _update_inverse(t, position)
    t.is_working[leaving], t.is_working[entering] = False, True
    t.working[position], t.side[entering] = entering, 0.0
    t.working_in[_block(t, leaving)] -= 1
    t.working_in[block] += 1
    t.iterations[0] += 1
    _put_at_bound(t, leaving, side, 0.0)
    return True
