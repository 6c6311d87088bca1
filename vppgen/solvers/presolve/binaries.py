"""What the binaries mean for the other columns, so that a solver can do without them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.program.program import Program


@dataclass(frozen=True)
class Binaries:
    """At the value v, binary i demands `slope[v, i] * x[column[v, i]] <= limit[v, i]`."""

    binary: Ints
    column: Ints
    slope: Floats
    limit: Floats
    weight: Floats
    """The size of the binary's coefficient in each of its rows."""

    @classmethod
    def of(cls, program: Program) -> "Binaries":
        switches = program.switches
        rows = np.stack([switches.off_row, switches.on_row])
        entries = program.matrix[rows.ravel()].tocoo()
        is_binary = program.integer[entries.col]
        own = np.zeros(rows.shape)
        own.flat[entries.row[is_binary]] = entries.data[is_binary]
        return cls(
            binary=switches.column,
            column=entries.col[~is_binary].reshape(rows.shape).astype(np.int64),
            slope=entries.data[~is_binary].reshape(rows.shape),
            limit=program.rhs.constant[rows] - own * [[0], [1]],
            weight=np.abs(own),
        )

    def excess(self, x: Floats) -> Floats:
        """How far `x` is from allowing each binary to be 0 (first row) and 1 (second row)."""
        return self.slope * x[self.column] - self.limit

    def nearest(self, x: Floats) -> Ints:
        return np.asarray(self.excess(x).argmin(axis=0))

    def relaxed(self, x: Floats) -> Floats:
        """The least fractional values that `x` allows."""
        needed, weight = np.maximum(self.excess(x)[0], 0), self.weight[0]
        least = np.divide(needed, weight, out=np.zeros_like(needed), where=weight > 0)
        return np.asarray(np.minimum(least, 1))

    @cached_property
    def exclusive(self) -> Flags:
        """Binaries that choose between two columns, rather than switch one on."""
        return np.not_equal(self.column[0, :], self.column[1, :])

    def projected(self, columns: int) -> tuple[Matrix, Floats]:
        """The `≤` rows that remain when each binary is relaxed and eliminated (Fourier-Motzkin)."""
        count = len(self.binary)
        factor = self.weight[::-1] / np.maximum(self.weight.max(axis=0), np.finfo(float).tiny)
        rows = np.tile(np.arange(count), 2)
        matrix: Matrix = sparse.csr_array(
            ((factor * self.slope).ravel(), (rows, self.column.ravel())), shape=(count, columns)
        )
        return matrix, (factor * self.limit).sum(axis=0) + factor[1] * self.weight[1]

    def bounds(self, chosen: Ints, values: Ints) -> tuple[Ints, Floats, Floats]:
        """Columns, and the bounds on them that follow from fixing the chosen binaries."""
        slope = self.slope[values, chosen]
        edge = self.limit[values, chosen] / slope
        lower, upper = np.where(slope < 0, edge, -np.inf), np.where(slope > 0, edge, np.inf)
        return self.column[values, chosen], lower, upper
