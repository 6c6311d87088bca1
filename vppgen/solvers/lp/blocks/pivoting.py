"""Pivot in a block's sparse tableau."""

import numpy as np

from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import enlist, flip, is_marked, mark
from vppgen.solvers.lp.blocks.entries import first_slack, hold, link, row_of
from vppgen.solvers.lp.blocks.jit import inline, inner
from vppgen.solvers.lp.blocks.tableau import (
    CURRENT,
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
)

_ZERO = TOLERANCES.block_simplex.tableau_zero
_ONE = np.uint64(1)


@inline
def has_room(t: Tableau) -> bool:
    """For all that one more pivot could fill in."""
    return bool(t.counters[USED] + t.largest_block <= len(t.entry_value))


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
        own, value = variables[at], scale * amounts[at]
        if own == leaving:
            own, value = entering, scale
        elif own < slacks:
            _eliminate(t, own, amounts[at], row, column)
        variables[kept], amounts[kept] = own, value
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
