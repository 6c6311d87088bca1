"""Take the level equations out of the tableaus, where their slacks would hold most entries."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vppgen.arrays import Ints, Matrix
from vppgen.program.program import Role
from vppgen.solvers.lp.blocks.layout import Layout


@dataclass(frozen=True)
class Levels:
    """Local equations, each of which gives one column from those that the earlier ones give."""

    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, layout: Layout) -> "Levels":
        program, own = layout.reduction.program, layout.first_rows
        is_level = (program.row_roles == Role.LEVEL) & (program.sense == "E")
        equations = np.flatnonzero(np.isin(own.source, np.flatnonzero(is_level)))
        entries = own.matrix[equations].tocoo()
        kept = (program.column_roles[layout.columns[entries.col]] == Role.LEVEL) & (
            entries.data != 0
        )
        columns, first = np.unique(entries.col[kept], return_index=True)
        rows, chosen = np.unique(entries.row[kept][first], return_index=True)
        return cls(equations[rows], columns[chosen].astype(np.int64))

    def terms(self, matrix: Matrix) -> Matrix:
        """Indexed [column, column]: these in terms of the others, by the local rows."""
        width, count = matrix.shape[1], len(self.rows)
        chosen: Matrix = sparse.csr_array(
            (np.ones(count), (np.arange(count), self.columns)), shape=(count, width)
        )
        scale = sparse.diags_array(-1 / matrix[self.rows][:, self.columns].diagonal())
        terms = sparse.csr_array(scale @ matrix[self.rows])
        earlier = sparse.csr_array(sparse.tril(terms[:, self.columns], -1))
        others = sparse.diags_array(1.0 - np.bincount(self.columns, minlength=width))
        terms = terms @ others
        # Each round doubles the number of steps that the terms reach back.
        while earlier.nnz:
            terms, earlier = terms + earlier @ terms, earlier @ earlier
        return sparse.csr_array(chosen.T @ terms)
