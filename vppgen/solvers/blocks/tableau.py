"""The state of the block simplex, and the loops over its vectors and sets.

Every row has a slack variable, so that all equations are homogeneous and a sample changes
bounds and costs only. Each block has a sparse tableau that gives its *basic* variables, one per
row, in terms of its *nonbasic* ones, one per column. Those lie at a bound, but for the *working
basis*: one variable per linking row, which together keep those rows satisfied.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.solvers.blocks.jit import compiled, inline, trailing_zeros

Indices: TypeAlias = np.typing.NDArray[np.uint32]
"""Unsigned, which spares compiled code the test for a negative index."""

ITERATIONS, USED, HELD_COLUMN, HELD_COUNT, STATED_SLACK, LISTED, TIES = range(7)
"""The `counters`: pivots, places that rows have taken, the column that is held and its entries,
the slack whose row is written out, the length of `listed`, and the state of the ties."""
IS_TRUE, IS_AMONG_TIES, IS_DENSE, COUNTERS = range(7, 11)
"""More of them: whether `true_reduced_cost` is up to date, whether a step prices only the ties,
and whether it keeps no list of the columns that have a rate."""
LINKING_BOUNDS, BOUNDS, ALL = range(3)
"""What may have changed since the last solve."""
OPTIMAL, INFEASIBLE, INFEASIBLE_IN_BLOCKS, OUT_OF_ROOM, FAILED = range(5)
"""How a solve ends."""
NONE = -1
"""In place of a row, a column or a position."""
UNUSED, OUTDATED, CURRENT = range(3)
"""The states of the ties."""


class Sparse(NamedTuple):
    """A matrix by rows."""

    start: Indices
    column: Indices
    value: Floats

    @classmethod
    def of(cls, matrix: Matrix) -> "Sparse":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Tableau(NamedTuple):
    # What no solve changes. Lists of firsts have one entry more, which ends the last.
    first_row: Ints
    """By block, as are the next two."""
    first_column: Ints
    first_variable: Ints
    first_word: Indices
    """By column: where its part of `pattern` begins."""
    block_of_row: Indices
    block_of_column: Indices
    largest_block: int
    """The most entries that one stores."""
    is_large: bool
    """As the layout tells."""
    rows: Sparse
    """The local rows, then the linking ones, without their slacks."""
    limits_by_variable: Sparse
    """The local rows that have a slack, each numbered within its block."""
    level: Indices
    """Variables that an equation gives. Its slack is neither basic nor nonbasic."""
    level_row: Indices
    level_scale: Floats
    """One over each one's coefficient in that equation."""
    rows_by_level: Sparse
    linking: Sparse
    """With their slacks, and mixed so as to have few entries."""
    linking_by_variable: Sparse
    linked_variable: Indices
    """Of each entry of that."""

    # The problem, by variable.
    lower: Floats
    upper: Floats
    cost: Floats
    perturbed_cost: Floats
    """Differs by a hair, to break ties."""

    # The tableaus' rows, by variable up to the slacks, and empty for a nonbasic one. A row that
    # outgrows its limit moves behind all others.
    row_start: Indices
    row_end: Indices
    row_limit: Indices
    entry_column: Indices
    entry_value: Floats
    pattern: Ints
    """Bits: for each column, those variables of its block whose stored rows have an entry in it."""

    # The basis.
    basic: Indices
    """The variable of each row."""
    nonbasic: Indices
    """The variable of each column."""
    place: Indices
    """By variable: its column or its row, as an index of `rate`."""
    side: Floats
    """By column: 1 at the lower bound, −1 at the upper, 0 if fixed or in the working basis."""
    position: Ints
    """By column: in the working basis, or −1."""
    working: Ints
    """The column at each position."""
    working_in: Ints
    """Their number, by block."""
    inverse: Floats
    """Of the working basis: of its variables' effects on the linking rows."""
    value: Floats
    """By variable."""
    reduced_cost: Floats
    """By column, and perturbed."""
    true_reduced_cost: Floats
    """Kept up to date only in parametric analysis, which needs it after every few steps."""

    # The ties: columns whose reduced costs were 0 but for the perturbation.
    is_tied: Flags
    tie_count: Ints
    """By linking row, as are the next two: the effects of those columns, which add up."""
    tie_column: Indices
    tie_value: Floats

    # Results, and room to work.
    counters: Ints
    multiplier: Floats
    """By variable: at each slack, its row's dual or its part in a proof of infeasibility."""
    rate: Floats
    """By column, then by row: how a step changes the reduced costs. It is 0 between steps."""
    is_listed: Flags
    listed: Indices
    """The places that may have a rate."""
    picked: Indices
    is_unchecked: Ints
    """Bits: the rows whose variables may be out of bounds."""
    held_variable: Indices
    held_value: Floats
    sums: Floats
    """By a block's row or column, and 0 between uses."""
    is_summed: Flags
    summed: Indices
    pivot_row: Floats
    """By column, and 0 between pivots."""
    residual: Floats
    """By linking row, as are the next five."""
    edge_weight: Floats
    direction: Floats
    effect: Floats
    linked: Floats
    linked_rows: Indices
    next_step: Floats
    """By block, and infinite between steps."""
    queue: Indices
    """The blocks that have a breakpoint."""
    nearest: Floats
    """A tournament of them: entry i is the less of 2i and 2i + 1, and their own steps come last."""


# Loops over short vectors, for which NumPy's operators would allocate.


@inline
def fill(vector: Floats, value: float) -> None:
    for at in range(len(vector)):
        vector[at] = value


@inline
def copy(target: Floats, source: Floats) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@inline
def add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += factor * source[at]


@inline
def times_row(matrix: Sparse, row: int, x: Floats) -> float:
    total = 0.0
    for at in range(matrix.start[np.uint64(row)], matrix.start[np.uint64(row + 1)]):
        total += matrix.value[at] * x[matrix.column[at]]
    return total


@inline
def dot(one: Floats, other: Floats) -> float:
    # Four sums run side by side, and in the same order on every machine.
    a = b = c = d = 0.0
    for first in range(0, len(one) - 3, 4):
        i, j, k, m = (
            np.uint64(first),
            np.uint64(first + 1),
            np.uint64(first + 2),
            np.uint64(first + 3),
        )
        a, b = a + one[i] * other[i], b + one[j] * other[j]
        c, d = c + one[k] * other[k], d + one[m] * other[m]
    for at in range(len(one) // 4 * 4, len(one)):
        a += one[np.uint64(at)] * other[np.uint64(at)]
    return a + b + c + d


# Sets of numbers: as a list with flags, and as bits, which give their members in order.


@inline
def enlist(listed: Indices, is_listed: Flags, count: int, number: int | np.uint64) -> int:
    """Returns the new count. It has no branch, which the processor could not foresee."""
    listed[np.uint64(count)] = number
    count += not is_listed[number]
    is_listed[number] = True
    return count


@inline
def mark(bits: Ints, number: int) -> None:
    bits[np.uint64(number >> 6)] |= 1 << (number & 63)


@inline
def flip(bits: Ints, number: int) -> None:
    bits[np.uint64(number >> 6)] ^= 1 << (number & 63)


@inline
def is_marked(bits: Ints, number: int) -> bool:
    return bool(bits[np.uint64(number >> 6)] & (1 << (number & 63)))


@inline
def next_marked(bits: Ints, number: int, end: int) -> int:
    """The first from `number` on, or one from `end` on if there is none before it."""
    while number < end:
        word = bits[np.uint64(number >> 6)] >> (number & 63)
        if word:
            return int(number + trailing_zeros(word))
        number = (number | 63) + 1
    return end


@inline
def list_marked(bits: Ints, first_word: int, end_word: int, found: Indices) -> int:
    """Fills in their distances from the first word's start, and returns how many there are."""
    count = 0
    for at in range(end_word - first_word):
        word = bits[first_word + at]
        while word:
            bit = trailing_zeros(word)
            found[count], count = 64 * at + bit, count + 1
            word ^= 1 << bit
    return count


@compiled
def copy_rows(
    start: Indices,
    end: Indices,
    entries: tuple[Indices, Floats],
    first: Indices,
    to: tuple[Indices, Floats],
) -> None:
    """Put the tableaus' rows back in their order, without the gaps that moved rows have left."""
    (columns, values), (new_columns, new_values) = entries, to
    for row in range(len(start)):
        old, new = start[row], first[row]
        for at in range(end[row] - old):
            new_columns[new + at], new_values[new + at] = columns[old + at], values[old + at]
