"""A block's sparse tableau, z_B = T z_N: read it by column or by row, and pivot in it.

A pivot on T_rq swaps the basic variable r with the nonbasic q:

    T_qr = 1 / T_rq,   T_qj = −T_rj / T_rq,   T_ir = T_iq T_qr,   T_ij ← T_ij + T_iq T_qj

Only the program's own variables have stored rows. A slack's entries follow from theirs through
its limit. Homes have five slacks for each such row, and a pivot would have to update them all.
"""

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.blocks.jit import inline, inner
from vppgen.solvers.blocks.tableau import (
    CURRENT,
    HELD_COLUMN,
    HELD_COUNT,
    IS_AMONG_TIES,
    IS_TRUE,
    ITERATIONS,
    LISTED,
    NONE,
    OUTDATED,
    STATED_SLACK,
    TIES,
    USED,
    Tableau,
    enlist,
    flip,
    is_marked,
    list_marked,
    mark,
)

_ZERO = TOLERANCES.block_simplex.tableau_zero
_ROUNDING = TOLERANCES.block_simplex.rounding
_ONE = np.uint64(1)


@inline
def first_slack(t: Tableau) -> int:
    return len(t.row_start) - 1


@inline
def hold(t: Tableau, column: int) -> int:
    """Leaves a column's entries in `held_variable` and `held_value`, and returns their number."""
    if t.counters[HELD_COLUMN] != column:
        t.counters[HELD_COLUMN], t.counters[HELD_COUNT] = column, _read_column(t, column)
    return int(t.counters[HELD_COUNT])


@inner
def _read_column(t: Tableau, column: int) -> int:
    variables, values, columns = t.held_variable, t.held_value, t.entry_column
    count = list_marked(t.pattern, t.first_word[column], t.first_word[column + 1], variables)
    block = t.block_of_column[column]
    first, first_row, moved = t.first_variable[block], t.first_row[block], 0
    for at in range(count):
        variables[at] += first
        entry = np.uint64(t.row_start[variables[at]])
        while columns[entry] != column:
            entry += _ONE
        values[at] = t.entry_value[entry]
        moved = _add_to_slacks(t, variables[at], values[at], moved)
    if t.nonbasic[column] < first_slack(t):
        moved = _add_to_slacks(t, t.nonbasic[column], 1.0, moved)
    sums, is_summed, place, nonbasic = t.sums, t.is_summed, t.place, len(t.nonbasic)
    first, kept = first_slack(t) + first_row, np.uint64(count)
    for at in range(moved):
        row = t.summed[at]
        slack, total = np.uint64(first + row), sums[row]
        sums[row], is_summed[row] = 0.0, False
        variables[kept], values[kept] = slack, total
        kept += np.uint64((abs(total) > _ZERO) & (place[slack] >= nonbasic))
    return int(kept)


@inline
def _add_to_slacks(t: Tableau, variable: int, amount: float, count: int) -> int:
    matrix, sums, summed, is_summed = t.limits_by_variable, t.sums, t.summed, t.is_summed
    for at in range(matrix.start[variable], matrix.start[variable + 1]):
        row = matrix.column[at]
        sums[row] += amount * matrix.value[at]
        count = enlist(summed, is_summed, count, row)
    return count


@inline
def row_of(t: Tableau, variable: int) -> int:
    """Where a basic variable's entries stand, as an index of `row_start`. Slacks share the last."""
    if variable >= first_slack(t) and t.counters[STATED_SLACK] != variable:
        t.counters[STATED_SLACK] = variable
        _state_slack(t, variable - first_slack(t))
    return int(min(variable, first_slack(t)))


@inner
def _state_slack(t: Tableau, limit: int) -> None:
    matrix, sums, summed, is_summed = t.rows, t.sums, t.summed, t.is_summed
    columns, values, count = t.entry_column, t.entry_value, 0
    first = t.first_column[t.block_of_row[limit]]
    for at in range(matrix.start[limit], matrix.start[limit + 1]):
        variable, factor = matrix.column[at], matrix.value[at]
        if t.place[variable] < len(t.nonbasic):
            column = np.uint64(t.place[variable] - first)
            sums[column] += factor
            count = enlist(summed, is_summed, count, column)
        for entry in range(t.row_start[variable], t.row_end[variable]):
            column = np.uint64(columns[entry] - first)
            sums[column] += factor * values[entry]
            count = enlist(summed, is_summed, count, column)
    end = np.uint64(t.row_start[first_slack(t)])
    for at in range(count):
        column, total = summed[at], sums[summed[at]]
        sums[column], is_summed[column] = 0.0, False
        columns[end], values[end] = first + column, total
        end += np.uint64(abs(total) > _ZERO)
    t.row_end[first_slack(t)] = end


@inline
def add_effect(t: Tableau, on_rows: Floats, variable: int, amount: float) -> None:
    matrix = t.linking_by_variable
    for at in range(matrix.start[variable], matrix.start[variable + 1]):
        on_rows[matrix.column[at]] += amount * matrix.value[at]


@inner
def link(t: Tableau, column: int) -> int:
    """Leaves in `linked` a column's effect on the linking rows, as its block follows it, and in
    `linked_rows` those that it moves. Returns their number."""
    linked, rows, count = t.linked, t.linked_rows, 0
    for row in range(len(linked)):
        linked[row] = 0.0
    add_effect(t, linked, t.nonbasic[column], 1.0)
    for at in range(hold(t, column)):
        add_effect(t, linked, t.held_variable[at], t.held_value[at])
    for row in range(len(linked)):
        rows[np.uint64(count)] = row
        count += abs(linked[row]) > _ROUNDING
    return count


@inline
def has_room(t: Tableau) -> bool:
    """Whether the tableaus have room for all that one more pivot could fill in."""
    return bool(t.counters[USED] + t.largest_block <= len(t.entry_value))


@inline
def add_to_tie(t: Tableau, column: int, factor: float, count: int) -> None:
    """Add a multiple of what `link` has left to this column's listed effects."""
    for number in range(count):
        row = t.linked_rows[number]
        at = t.tie_count[row]
        if at < t.tie_value.shape[1]:
            t.tie_column[row, at], t.tie_value[row, at] = column, factor * t.linked[row]
            t.tie_count[row] = at + 1
        else:
            t.counters[TIES] = OUTDATED


@inner
def pivot(t: Tableau, leaving: int, column: int) -> None:
    """Swap a basic variable with a column's. No value changes."""
    count, columns, values, dense = hold(t, column), t.entry_column, t.entry_value, t.pivot_row
    row, entering, slacks = row_of(t, leaving), t.nonbasic[column], first_slack(t)
    start, end, alpha = t.row_start[row], t.row_end[row], 0.0
    for entry in range(start, end):
        if columns[entry] == column:
            alpha, values[entry] = values[entry], -1.0
    reduced_cost, rate = t.reduced_cost[column], t.rate[column]
    true_cost = t.true_reduced_cost[column] if t.counters[IS_TRUE] else 0.0
    t.reduced_cost[column] = t.true_reduced_cost[column] = t.rate[column] = 0.0
    linked = link(t, column) if t.counters[TIES] == CURRENT else 0
    for entry in range(start, end):
        other, value = columns[entry], values[entry] / -alpha
        dense[other] = values[entry] = value
        t.reduced_cost[other] += reduced_cost * value
        if true_cost != 0:
            t.true_reduced_cost[other] += true_cost * value
        if t.is_tied[other]:
            add_to_tie(t, other, value - (other == column), linked)
        if rate != 0 and (t.is_tied[other] or not t.counters[IS_AMONG_TIES]):
            t.rate[other] += rate * value
            t.counters[LISTED] = enlist(t.listed, t.is_listed, t.counters[LISTED], other)
    variables, amounts, scale, kept = t.held_variable, t.held_value, dense[column], np.uint64(0)
    for at in range(count):
        variable, value = variables[at], scale * amounts[at]
        if variable == leaving:
            variable, value = entering, scale
        elif variable < slacks:
            _eliminate(t, variable, amounts[at], row, column)
        variables[kept], amounts[kept] = variable, value
        kept += np.uint64(abs(value) > _ZERO)
    t.counters[HELD_COUNT], t.counters[STATED_SLACK] = kept, NONE
    for entry in range(start, end):
        dense[columns[entry]] = 0.0
    _hand_over(t, row, entering, t.block_of_column[column])

    place = t.place[leaving]
    t.basic[place - len(t.nonbasic)], t.nonbasic[column] = entering, leaving
    t.place[entering], t.place[leaving] = place, column
    mark(t.is_unchecked, place - len(t.nonbasic))
    t.counters[ITERATIONS] += 1


@inline
def _hand_over(t: Tableau, row: int, entering: int, block: int) -> None:
    """The pivot row's entries become the entering variable's, unless that is a slack."""
    columns, values, pattern, first_word = t.entry_column, t.entry_value, t.pattern, t.first_word
    start, end, first = t.row_start[row], t.row_end[row], t.first_variable[block]
    t.row_end[row] = start
    if row < first_slack(t):
        for entry in range(start, end):
            flip(pattern, 64 * first_word[columns[entry]] + row - first)
    if entering < first_slack(t):
        _make_room(t, entering, end - start, block)
        to = np.uint64(t.row_start[entering])
        for entry in range(start, end):
            flip(pattern, 64 * first_word[columns[entry]] + entering - first)
            columns[to], values[to] = columns[entry], values[entry]
            to += _ONE
        t.row_end[entering] = to


@inline
def _make_room(t: Tableau, row: int, more: int, block: int) -> None:
    start, end = t.row_start[row], t.row_end[row]
    if end + more > t.row_limit[row]:
        width = t.first_column[block + 1] - t.first_column[block]
        moved = np.uint64(t.counters[USED])
        t.counters[USED] += min(width, 2 * (end + more - start))
        t.row_start[row], t.row_limit[row] = moved, t.counters[USED]
        for entry in range(start, end):
            t.entry_column[moved], t.entry_value[moved] = (
                t.entry_column[entry],
                t.entry_value[entry],
            )
            moved += _ONE
        t.row_end[row] = moved


@inline
def _eliminate(t: Tableau, row: int, factor: float, pivot_row: int, column: int) -> None:
    """Put the pivot row in the place of this row's entry in `column`, which is `factor`."""
    columns, values, dense = t.entry_column, t.entry_value, t.pivot_row
    pattern, first_word, block = t.pattern, t.first_word, t.block_of_column[column]
    first, last, bit = t.row_start[pivot_row], t.row_end[pivot_row], row - t.first_variable[block]
    start, end, shared, has_zeros = t.row_start[row], np.uint64(t.row_end[row]), 0, False
    for entry in range(np.uint64(start), end):
        other = columns[entry]
        values[entry] = (values[entry] if other != column else 0.0) + factor * dense[other]
        shared += dense[other] != 0
        has_zeros |= not abs(values[entry]) > _ZERO

    missing = np.int64(last - first) - shared
    if missing > 0:
        _make_room(t, row, int(missing), block)
        start, end = t.row_start[row], np.uint64(t.row_end[row])
        for entry in range(first, last):
            other = columns[entry]
            if not is_marked(pattern, 64 * first_word[other] + bit):
                flip(pattern, 64 * first_word[other] + bit)
                columns[end], values[end] = other, factor * values[entry]
                has_zeros |= not abs(values[end]) > _ZERO
                end += _ONE
    if has_zeros:
        kept = np.uint64(start)
        for entry in range(np.uint64(start), end):
            if abs(values[entry]) > _ZERO:
                columns[kept], values[kept] = columns[entry], values[entry]
                kept += _ONE
            else:
                flip(pattern, 64 * first_word[columns[entry]] + bit)
        end = kept
    t.row_end[row] = end
