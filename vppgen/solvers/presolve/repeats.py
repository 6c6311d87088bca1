"""Levels that only repeat the one before, as a car's do while it is away."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Goal, Program, Role
from vppgen.solvers.presolve.separation import emptied


@dataclass(frozen=True)
class Repeats:
    """Each column equals its original in every sample, has the same bounds, and costs nothing."""

    columns: Ints
    originals: Ints
    equations: Ints

    @classmethod
    def of(cls, program: Program, goal: Goal) -> "Repeats":
        lower, upper, rhs, cost = (
            program.lower,
            program.upper,
            program.rhs,
            program.objectives[goal],
        )
        is_zero = ~lower.varies & ~upper.varies & (lower.constant == 0) & (upper.constant == 0)
        is_level = program.column_roles == Role.LEVEL
        rows = np.flatnonzero(
            (program.row_roles == Role.LEVEL)
            & (program.sense == "E")
            & ~rhs.varies
            & (rhs.constant == 0)
        )
        matrix = sparse.csr_array(
            program.matrix[rows] @ sparse.diags_array(1.0 * (is_level | ~is_zero))
        )
        matrix.eliminate_zeros()
        has_two = np.flatnonzero(np.diff(matrix.indptr) == 2)
        entries = matrix.indptr[has_two] + np.arange(2)[:, None]
        pairs = matrix.indices[entries]
        is_plain = is_level & ~lower.varies & ~upper.varies & ~cost.varies & (cost.constant == 0)
        is_repeat = is_plain[pairs].all(axis=0) & (matrix.data[entries].sum(axis=0) == 0)
        for bound in (lower.constant, upper.constant):
            is_repeat &= bound[pairs[0]] == bound[pairs[1]]
        graph = np.ones(is_repeat.sum()), tuple(pairs[:, is_repeat])
        _, chain = connected_components(
            sparse.coo_array(graph, (len(is_level),) * 2), directed=False
        )
        originals = np.unique(chain, return_index=True)[1][chain]
        columns = np.flatnonzero(originals != np.arange(len(chain)))
        return cls(columns, originals[columns], rows[has_two[is_repeat]])

    def removed(self, program: Program) -> Program:
        """They are fixed at 0 and stand in no row, so that all else keeps its number."""
        if not len(self.columns):
            return program
        rows, count = program.matrix.shape
        target, every = np.arange(count), np.arange(count)
        target[self.columns] = self.originals
        merging = sparse.csr_array((np.ones(count), (every, target)), shape=(count, count))
        merged = replace(
            program,
            matrix=sparse.csr_array(program.matrix @ merging),
            lower=program.lower.where(target == every, 0.0),
            upper=program.upper.where(target == every, 0.0),
            column_roles=np.where(target == every, program.column_roles, Role.PLAIN),
        )
        return emptied(merged, np.isin(np.arange(rows), self.equations))

    def fill_in(self, x: Floats) -> None:
        x[self.columns] = x[self.originals]
