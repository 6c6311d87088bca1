"""Read a column of a block's sparse tableau, and pivot on it."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import enlist, flip, is_marked, list_marked, mark
from vppgen.solvers.lp.blocks.jit import inline, inner
from vppgen.solvers.lp.blocks.tableau import (
    CURRENT,
    HELD_COLUMN,
    HELD_COUNT,
    ITERATIONS,
    LISTED,
    OUTDATED,
    PRICED,
    THE_TIES,
    TIES,
    USED,
    Tableau,
)

_ZERO = TOLERANCES.block_simplex.tableau_zero
_ROUNDING = TOLERANCES.block_simplex.rounding
_ONE = np.uint64(1)


@inline
def has_room(t: Tableau) -> bool:
    """For all that one more pivot could fill in."""
    return bool(t.counters[USED] + t.largest_block <= len(t.entry_value))


@inner
def hold(t: Tableau, column: int) -> int:
    """Leaves a column's entries in `held_row` and `held_value`, and returns their number."""
    if t.counters[HELD_COLUMN] != column:
        rows, columns = t.held_row, t.entry_column
        count = list_marked(t.pattern, t.first_word[column], t.first_word[column + 1], rows)
        first_row = t.first_row[t.block_of_column[column]]
        for at in range(count):
            rows[at] += first_row
            entry = np.uint64(t.row_start[rows[at]])
            while columns[entry] != column:
                entry += _ONE
            t.held_value[at] = t.entry_value[entry]
        t.counters[HELD_COLUMN], t.counters[HELD_COUNT] = column, count
    return int(t.counters[HELD_COUNT])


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
        add_effect(t, linked, t.basic[t.held_row[at]], t.held_value[at])
    for row in range(len(linked)):
        if abs(linked[row]) > _ROUNDING:
            rows[count], count = row, count + 1
    return count


@inline
def add_to_tie(t: Tableau, column: int, factor: float, count: int) -> None:
    """A multiple of what `link` has left."""
    for own in range(count):
        row = t.linked_rows[own]
        at = t.tie_count[row]
        if at < t.tie_value.shape[1]:
            t.tie_column[row, at], t.tie_value[row, at] = column, factor * t.linked[row]
            t.tie_count[row] = at + 1
        else:
            t.counters[TIES] = OUTDATED


@inner
def pivot(t: Tableau, row: int, column: int) -> None:
    """Swap a row's variable with a column's. No value changes."""
    count, columns, values, dense = hold(t, column), t.entry_column, t.entry_value, t.pivot_row
    start, end, alpha = t.row_start[row], t.row_end[row], 0.0
    for entry in range(start, end):
        if columns[entry] == column:
            alpha, values[entry] = values[entry], -1.0
    reduced_cost, rate = t.reduced_cost[column], t.rate[column]
    t.reduced_cost[column] = t.rate[column] = 0.0
    linked = link(t, column) if t.counters[TIES] == CURRENT else 0
    for entry in range(start, end):
        other, value = columns[entry], values[entry] / -alpha
        dense[other] = values[entry] = value
        t.reduced_cost[other] += reduced_cost * value
        if t.is_tied[other]:
            add_to_tie(t, other, value - (other == column), linked)
        if rate != 0 and (t.is_tied[other] or t.counters[PRICED] != THE_TIES):
            t.rate[other] += rate * value
            t.counters[LISTED] = enlist(t.listed, t.is_listed, t.counters[LISTED], other)
    kept = 0
    for at in range(count):
        own, value = t.held_row[at], dense[column]
        if own != row:
            _eliminate(t, own, t.held_value[at], row, column)
            value *= t.held_value[at]
        t.held_row[kept], t.held_value[kept] = own, value
        kept += own == row or abs(value) > _ZERO
    t.counters[HELD_COUNT] = kept
    for entry in range(start, end):
        dense[columns[entry]] = 0.0

    entering, leaving = t.nonbasic[column], t.basic[row]
    t.basic[row], t.nonbasic[column] = entering, leaving
    t.place[entering], t.place[leaving] = t.place[leaving], t.place[entering]
    mark(t.is_unchecked, row)
    t.counters[ITERATIONS] += 1


@inline
def _eliminate(t: Tableau, row: int, factor: float, pivot_row: int, column: int) -> None:
    """Put the pivot row in the place of this row's entry in `column`, which is `factor`."""
    columns, values, dense = t.entry_column, t.entry_value, t.pivot_row
    pattern, first_word, block = t.pattern, t.first_word, t.block_of_column[column]
    first, last, bit = t.row_start[pivot_row], t.row_end[pivot_row], row - t.first_row[block]
    start, end, shared, has_zeros = t.row_start[row], np.uint64(t.row_end[row]), 0, False
    for entry in range(np.uint64(start), end):
        other = columns[entry]
        values[entry] = (values[entry] if other != column else 0.0) + factor * dense[other]
        shared += dense[other] != 0
        has_zeros |= not abs(values[entry]) > _ZERO

    missing = np.int64(last - first) - shared
    if missing > 0:
        if t.row_end[row] + missing > t.row_limit[row]:
            width = t.first_column[block + 1] - t.first_column[block]
            room = min(width, 2 * (t.row_end[row] + missing - start))
            moved = np.uint64(t.counters[USED])
            t.row_start[row] = moved
            t.row_limit[row] = t.counters[USED] = t.counters[USED] + room
            for entry in range(np.uint64(start), end):
                columns[moved], values[moved] = columns[entry], values[entry]
                moved += _ONE
            start, end = t.row_start[row], moved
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
