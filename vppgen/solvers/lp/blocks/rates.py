"""How a step of the linking rows' duals changes the reduced costs, of all columns or the ties."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.bits import enlist
from vppgen.solvers.lp.blocks.entries import hold, link, prefetch_row
from vppgen.solvers.lp.blocks.jit import inline, inner
from vppgen.solvers.lp.blocks.pivoting import add_to_tie
from vppgen.solvers.lp.blocks.tableau import (
    CURRENT,
    IS_AMONG_TIES,
    IS_DENSE,
    IS_TRUE,
    LISTED,
    NONE,
    TIES,
    UNUSED,
    Tableau,
)
from vppgen.solvers.lp.blocks.vectors import add, fill

_ROUNDING = TOLERANCES.block_simplex.rounding
_TIED_COST = TOLERANCES.block_simplex.tied_cost
# From so many entries per column, a list of the columns that have a rate costs more than it saves.
_DENSE_SHARE = 0.5
# The ties' entries are cheaper to read, so against them a visit to each block counts too.
_DENSE_TIES, _DENSE_TIES_PER_BLOCK = 0.25, 20
_STRIDE = 128


@inner
def set_rates(t: Tableau, factor: float, multiples: Floats) -> None:
    """To these multiples of the linking rows, stated in the columns alone."""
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
        own, weight = place[variables[at]], weights[rows[at]]
        rate[own] += weight * values[at]
        picked[count] = own
        is_new = (own >= first) & (own != last) & (weight != 0)
        count, last = count + np.uint64(is_new), own if is_new else last
    _restate(t, int(count))


@inner
def _restate(t: Tableau, count: int) -> None:
    """Pass the rates of so many `picked` rows on to their columns."""
    rate, picked, first = t.rate, t.picked, len(t.nonbasic)
    starts, ends, columns, values = t.row_start, t.row_end, t.entry_column, t.entry_value
    for at in range(count):
        own = picked[at]
        source = t.basic[np.uint64(own - first)]
        weight, rate[own] = rate[own], 0.0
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
        prefetch_row(t, t.basic[np.uint64(picked[np.uint64(min(at + 4, rows - 1))] - first)])
        own = picked[at]
        source = t.basic[np.uint64(own - first)]
        weight, rate[own], is_listed[own] = rate[own], 0.0, False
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
    """Fills in the latter."""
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
    for own in range(first, len(rate)):
        picked[count] = own
        count += np.uint64(rate[np.uint64(own)] != 0)
    _restate(t, int(count))
    for column in range(len(reduced_cost)):
        reduced_cost[column], rate[column] = rate[column], 0.0


@inner
def list_ties(t: Tableau) -> None:
    """Lists that would soon be full stay unused."""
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
    """By `rate`. A step between ties changes none."""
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
    """By `rate`, which it clears."""
    rate, reduced_cost, listed, is_listed = t.rate, t.reduced_cost, t.listed, t.is_listed
    may_tie = t.counters[TIES] == CURRENT and not t.counters[IS_AMONG_TIES]
    if t.counters[IS_DENSE]:
        for column in range(len(reduced_cost)):
            reduced_cost[column], rate[column] = reduced_cost[column] + step * rate[column], 0.0
        for first in range(0, len(reduced_cost) * may_tie, _STRIDE):
            _list_new_ties(t, first, min(first + _STRIDE, len(reduced_cost)))
        forget_listed(t)
        return
    for at in range(t.counters[LISTED]):
        column = listed[at]
        reduced_cost[column], rate[column] = reduced_cost[column] + step * rate[column], 0.0
        is_listed[column] = False
    for at in range(t.counters[LISTED] * may_tie):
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
    for column in range(first, end if count else first):
        if _is_new_tie(t, column):
            _list_tie(t, column)
