"""The state of the block simplex.

Every row has a slack variable, so that all equations are homogeneous and a sample changes
bounds and costs only. Each block has a dense tableau that gives its *basic* variables, one per
row, in terms of the variables in its *slots*. A slot rests at a bound, or is one of the *masters*:
there is one per coupling row, and together they keep those rows satisfied.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.program.program import Matrix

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
    first_slot: Ints
    first_entry: Ints
    live_end: Ints
    """A block's slots from here on hold the slacks of equations, which never move."""
    block_of: Ints
    """By variable."""
    coupling: Sparse
    coupling_by_variable: Sparse
    coupled_blocks: Sparse
    """The blocks that each coupling row touches."""
    is_slack: Flags

    # The problem, by variable.
    lower: Floats
    upper: Floats
    cost: Floats
    nudged_cost: Floats
    """Differs by a hair, to break ties."""

    # The basis.
    entries: Floats
    basic: Indices
    """The variable of each row."""
    held: Indices
    """The variable of each slot."""
    side: Floats
    """By slot: 1 at the lower bound, −1 at the upper, 0 if it is fixed or a master."""
    is_master: Flags
    masters: Ints
    masters_in: Ints
    """Their number, by block."""
    inverse: Floats
    """Of the masters' effects on the coupling rows."""
    value: Floats
    """By variable."""
    reduced_cost: Floats
    """By slot."""

    # Results, and room to work.
    multiplier: Floats
    """By variable: at each slack, its row's dual or its part in a proof of infeasibility."""
    weight: Floats
    """By variable."""
    rate: Floats
    """By slot: how its reduced cost changes along a step."""
    residual: Floats
    """By coupling row, as are the next two."""
    direction: Floats
    effect: Floats
    is_unchecked: Flags
    """By block, as are the rest."""
    is_touched: Flags
    next_step: Floats
    queue: Ints
