"""The state of the block simplex.

Every row has a slack variable, so that all equations are homogeneous and a sample changes
bounds and costs only. Each block has a dense tableau that gives its *basic* variables, one per
row, in terms of its *nonbasic* ones, one per column. Those lie at a bound, but for the *working
basis*: one variable per linking row, which together keep those rows satisfied.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints, Matrix

Indices: TypeAlias = np.typing.NDArray[np.uint32]
"""Unsigned, which spares compiled code the test for a negative index."""


class Sparse(NamedTuple):
    """A matrix by rows."""

    start: Indices
    column: Indices
    value: Floats

    @classmethod
    def of(cls, matrix: Matrix) -> "Sparse":
        return cls(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)


class Tableau(NamedTuple):
    # What no solve changes. Lists by block have one entry more, which ends the last.
    first_row: Ints
    first_column: Ints
    first_entry: Ints
    live_end: Ints
    """A block's columns from here on hold the slacks of equations, which never move."""
    block_of: Ints
    """By variable."""
    linking: Sparse
    linking_by_variable: Sparse
    linked_blocks: Sparse
    """The blocks that each linking row touches."""
    is_slack: Flags

    # The problem, by variable.
    lower: Floats
    upper: Floats
    cost: Floats
    perturbed_cost: Floats
    """Differs by a hair, to break ties."""

    # The basis.
    entries: Floats
    basic: Indices
    """The variable of each row."""
    nonbasic: Indices
    """The variable of each column."""
    side: Floats
    """By column: 1 at the lower bound, −1 at the upper, 0 if fixed or in the working basis."""
    is_working: Flags
    working: Ints
    working_in: Ints
    """Their number, by block."""
    inverse: Floats
    """Of the working basis: of its variables' effects on the linking rows."""
    value: Floats
    """By variable."""
    reduced_cost: Floats
    """By column."""

    # Results, and room to work.
    iterations: Ints
    """One counter."""
    multiplier: Floats
    """By variable: at each slack, its row's dual or its part in a proof of infeasibility."""
    weight: Floats
    """By variable."""
    rate: Floats
    """By column: how its reduced cost changes along a step."""
    residual: Floats
    """By linking row, as are the next two."""
    direction: Floats
    effect: Floats
    is_unchecked: Flags
    """By block, as are the rest."""
    is_touched: Flags
    next_step: Floats
    queue: Ints
