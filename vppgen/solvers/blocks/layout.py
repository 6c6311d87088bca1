"""The relaxation as blocks: rows within a device or meter, and the few linking rows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.program.program import Affine, Goal, Program, Role
from vppgen.solvers.presolve.reduction import (
    Limits,
    Reduction,
    components,
    emptied,
    level_equations,
    stacked,
)

_LOCAL_ROLES = [Role.LEVEL, Role.LIMIT, Role.ACCOUNTING]
_NARROW, MANY_BLOCKS = 12, 200
_MOST_ENTRIES_EACH, _MOST_ENTRIES, _MOST_LINKING_ROWS = 2_000_000, 1_000_000_000, 1000


@dataclass(frozen=True)
class Repeats:
    """Levels that only repeat the one before, as a car's do while it is away. Each equals its
    original in every sample, has the same bounds, and costs nothing."""

    columns: Ints
    originals: Ints
    equations: Ints

    @classmethod
    def of(cls, program: Program, goal: Goal) -> "Repeats":
        lower, upper, rhs = program.lower, program.upper, program.rhs
        cost = program.objectives[goal]
        is_zero = ~lower.varies & ~upper.varies & (lower.constant == 0) & (upper.constant == 0)
        is_level = program.column_roles == Role.LEVEL
        rows = level_equations(program)
        rows = rows[(~rhs.varies & (rhs.constant == 0))[rows]]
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
        """The program with them fixed at 0 and in no row, so that all else keeps its number."""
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


class Layout:
    """Columns and local rows, both in the order of their blocks."""

    def __init__(self, program: Program, goal: Goal) -> None:
        self.repeats = Repeats.of(program, goal)
        program = self.repeats.removed(program)
        self.reduction = reduction = Reduction(program, goal, integer=False, keep_levels=True)
        is_used = reduction.free & ~program.integer
        if goal == "capacity":
            is_used &= program.column_roles != Role.ACCOUNTING
        columns = np.flatnonzero(is_used)
        local = np.flatnonzero(np.isin(reduction.limits.role, _LOCAL_ROLES) & ~self._always_hold())

        matrix = reduction.limits.matrix[local][:, columns]
        component = components(matrix)
        # A very narrow block costs more to visit than to work on, so neighbours share one.
        widths = np.bincount(component[: len(columns)], minlength=component.max() + 1)
        is_narrow = widths < _NARROW
        shared = np.cumsum(np.where(is_narrow, widths, 0)) // _NARROW + len(widths)
        labels, block = np.unique(
            np.where(is_narrow, shared, np.arange(len(widths)))[component], return_inverse=True
        )
        self.blocks = len(labels)
        self.is_large = bool(np.sum(~is_narrow) >= MANY_BLOCKS)
        """Whether a long step costs far more than a pivot. Narrow blocks hardly pivot."""
        column_order, row_order = (
            np.argsort(part, kind="stable") for part in np.split(block, [len(columns)])
        )
        self.columns: Ints = columns[column_order]
        self.block_of_column: Ints = block[column_order].astype(np.int64)
        self.block_of_row: Ints = block[len(columns) + row_order].astype(np.int64)
        self.local: Ints = local[row_order]

    @property
    def sizes(self) -> tuple[Ints, Ints]:
        """The rows and the columns of each block."""
        return (
            np.bincount(self.block_of_row, minlength=self.blocks),
            np.bincount(self.block_of_column, minlength=self.blocks),
        )

    @property
    def fits_tableaus(self) -> bool:
        """Whether they fit when full. A very long period, or one meter for very many devices, is
        too much."""
        entries = np.prod(self.sizes, axis=0)
        return bool(
            entries.max() <= _MOST_ENTRIES_EACH
            and entries.sum() <= _MOST_ENTRIES
            and np.sum(self.reduction.limits.role == Role.PLAIN) <= _MOST_LINKING_ROWS
        )

    @cached_property
    def first_rows(self) -> Limits:
        """The local rows, then the product's."""
        reduction, local = self.reduction, self.reduction.limits[self.local]
        matrix, count = local.matrix, len(local.role)
        no_slope: Matrix = sparse.csr_array((count, reduction.equation_rhs.slope.shape[1]))
        offset = Affine(np.asarray(matrix @ reduction.fixed_values), no_slope)
        linking = self.linking_rows(np.flatnonzero(reduction.limits.role == Role.PLAIN))
        return Limits.join([self._shifted(local, matrix, offset, np.ones(count)), linking])

    def linking_rows(self, limits: Ints) -> Limits:
        rows = [self.reduction.explicit_row(limit) for limit in limits.tolist()]
        matrix, offset = (
            stacked(rows, len(self.reduction.free)),
            Affine.join([row.offset for row in rows]),
        )
        scale = np.array([row.scale for row in rows])
        return self._shifted(self.reduction.limits[limits], matrix, offset, scale)

    def _shifted(self, limits: Limits, matrix: Matrix, offset: Affine, scale: Floats) -> Limits:
        """These limits as scaled rows over the layout's columns."""
        scaling = sparse.diags_array(scale)
        lower, upper = ((bound - offset).times(scaling) for bound in (limits.lower, limits.upper))
        return replace(limits, matrix=matrix[:, self.columns], lower=lower, upper=upper)

    def _always_hold(self) -> Flags:
        """`≤` rows that the bounds imply in every sample, such as most of a relaxed binary's."""
        program, limits = self.reduction.program, self.reduction.limits
        lower = np.where(program.lower.varies, -np.inf, program.lower.constant)
        upper = np.where(program.upper.varies, np.inf, program.upper.constant)
        entries = limits.matrix.tocoo()
        entries.eliminate_zeros()
        edge = np.where(entries.data > 0, upper[entries.col], lower[entries.col])
        most = np.bincount(entries.row, entries.data * edge, len(limits.role))
        is_plain = np.isinf(limits.lower.constant) & ~limits.upper.varies
        return np.asarray(is_plain & (most <= limits.upper.constant))


@dataclass(frozen=True)
class Levels:
    """Local equations, each of which gives one column from those that the earlier ones give.

    They stay out of the tableaus, where their slacks would hold most entries.
    """

    rows: Ints
    columns: Ints

    @classmethod
    def of(cls, layout: Layout) -> "Levels":
        program, limits = layout.reduction.program, layout.first_rows
        equations = np.flatnonzero(np.isin(limits.source, level_equations(program)))
        entries = limits.matrix[equations].tocoo()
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
