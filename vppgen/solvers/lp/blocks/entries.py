"""Read a block's tableau by column or by row.

Only the program's own variables have stored rows. A slack's entries follow from theirs through
its limit. Homes have five slacks for each such row, and a pivot would have to update them all.
"""

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import enlist, list_marked
from vppgen.solvers.lp.blocks.jit import inline, inner
from vppgen.solvers.lp.blocks.prefetching import prefetch
from vppgen.solvers.lp.blocks.tableau import HELD_COLUMN, HELD_COUNT, STATED_SLACK, Tableau

_ZERO = TOLERANCES.block_simplex.tableau_zero
_ROUNDING = TOLERANCES.block_simplex.rounding
_ONE = np.uint64(1)


@inline
def first_slack(t: Tableau) -> int:
    return len(t.row_start) - 1


@inline
def prefetch_row(t: Tableau, variable: int) -> None:
    """Its first 32 entries."""
    start = np.uint64(t.row_start[np.uint64(variable)])
    for line in range(4):
        prefetch(t.entry_value, start + np.uint64(8 * line))
    for line in range(2):
        prefetch(t.entry_column, start + np.uint64(16 * line))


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
        prefetch_row(t, variables[at])
    for at in range(count):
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
        prefetch(t.value, slack)
        prefetch(t.lower, slack)
        prefetch(t.upper, slack)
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
            own = np.uint64(t.place[variable] - first)
            sums[own] += factor
            count = enlist(summed, is_summed, count, own)
        for entry in range(t.row_start[variable], t.row_end[variable]):
            own = np.uint64(columns[entry] - first)
            sums[own] += factor * values[entry]
            count = enlist(summed, is_summed, count, own)
    end = np.uint64(t.row_start[first_slack(t)])
    for at in range(count):
        own, total = summed[at], sums[summed[at]]
        sums[own], is_summed[own] = 0.0, False
        columns[end], values[end] = first + own, total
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
