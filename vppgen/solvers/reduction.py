"""A smaller problem with the same optimum, derived from the compiled one.

Flows, voltages and levels follow from the devices' powers through their own equations, so they
are substituted out. Every other row, and the bounds of what was substituted, becomes a *limit*
that the solver only sees once a solution has violated it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from vppgen.arrays import Flags, Floats, Ints
from vppgen.model.program import Affine, Goal, Matrix, Program, Role
from vppgen.solvers.binaries import Binaries

_ROWS_AT_ONCE = 64
_NOISE = 1e-11
_LAZY_ROLES = [Role.GRID, Role.LEVEL, Role.LIMIT]


@dataclass(frozen=True)
class Limits:
    """`lower <= matrix @ x <= upper`, over the columns of the whole program."""

    matrix: Matrix
    lower: Affine
    upper: Affine
    role: Ints
    source: Ints
    """Identifies a limit across reductions: a row, else a column or binary past the rows."""

    def __getitem__(self, chosen: Ints) -> "Limits":
        return Limits(**{name: part[chosen] for name, part in vars(self).items()})

    @classmethod
    def join(cls, parts: list["Limits"]) -> "Limits":
        return cls(
            sparse.csr_array(sparse.vstack([part.matrix for part in parts])),
            Affine.join([part.lower for part in parts]),
            Affine.join([part.upper for part in parts]),
            np.concatenate([part.role for part in parts]),
            np.concatenate([part.source for part in parts]),
        )


@dataclass(frozen=True)
class ExplicitRows:
    """Some limits in terms of the free columns alone, each scaled to a largest entry of 1."""

    limit: Ints
    matrix: Matrix
    scale: Floats
    shift: Affine
    """Before scaling, a limit's activity is that of its explicit row plus this."""

    @classmethod
    def join(cls, parts: list["ExplicitRows"]) -> "ExplicitRows":
        return cls(
            np.concatenate([part.limit for part in parts]),
            sparse.csr_array(sparse.vstack([part.matrix for part in parts])),
            np.concatenate([part.scale for part in parts]),
            Affine.join([part.shift for part in parts]),
        )


class Reduction:
    def __init__(self, program: Program, goal: Goal, integer: bool) -> None:
        self.program, self.goal, self.integer = program, goal, integer
        self.binaries = Binaries.of(program)
        # Branch and bound finds better cuts in the sparse level equations.
        substituted = [Role.GRID] if integer else [Role.GRID, Role.LEVEL]
        is_law = np.isin(program.row_roles, substituted) & (program.sense == "E")
        is_dependent = np.isin(program.column_roles, substituted)
        self.dependent = np.flatnonzero(is_dependent)
        self._law_rhs = program.rhs[np.flatnonzero(is_law)]
        self._laws = program.matrix[np.flatnonzero(is_law)]

        lower, upper = program.lower, program.upper
        is_fixed = (
            ~is_dependent & ~lower.varies & ~upper.varies & (lower.constant == upper.constant)
        )
        self._fixed_values = np.where(is_fixed, lower.constant, 0.0)
        self.free: Flags = ~is_dependent & ~is_fixed

        is_kept = ~is_law
        if goal == "capacity":
            is_kept &= program.row_roles != Role.ACCOUNTING
        if not integer:
            is_kept[program.switches.off_row] = is_kept[program.switches.on_row] = False
        self.limits = self._limits(np.flatnonzero(is_kept))

    def _limits(self, rows: Ints) -> Limits:
        program = self.program
        row_count, column_count = program.matrix.shape
        sense, rhs = program.sense[rows], program.rhs[rows]
        lower, upper = program.lower[self.dependent], program.upper[self.dependent]
        parts = [
            Limits(
                program.matrix[rows],
                rhs.where(sense != "L", -np.inf),
                rhs.where(sense != "G", np.inf),
                program.row_roles[rows],
                rows,
            ),
            Limits(
                sparse.eye_array(column_count, format="csr")[self.dependent],
                lower,
                upper,
                program.column_roles[self.dependent],
                row_count + self.dependent,
            )[np.flatnonzero(np.isfinite(lower.constant) | np.isfinite(upper.constant))],
        ]
        if not self.integer:
            matrix, limit = self.binaries.projected(column_count)
            no_slope: Matrix = sparse.csr_array((len(limit), rhs.slope.shape[1]))
            parts.append(
                Limits(
                    matrix,
                    Affine(np.full(len(limit), -np.inf), no_slope),
                    Affine(limit, no_slope),
                    np.full(len(limit), Role.LIMIT),
                    row_count + self.binaries.binary,
                )
            )
        return Limits.join(parts)

    def __getstate__(self) -> dict[str, Any]:
        # A factorisation cannot be pickled; each worker makes its own.
        return {name: value for name, value in vars(self).items() if name != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        return splu(sparse.csc_array(self._laws[:, self.dependent]), relax=1, panel_size=1)

    @cached_property
    def group(self) -> Ints:
        """Limits on one linked set of dependent columns, such as a step's grid, share a number."""
        laws = abs(self._laws[:, self.dependent])
        count, linked_set = connected_components(laws.T @ laws, directed=False)
        touched = self.limits.matrix[:, self.dependent].tocoo()
        group = count + np.arange(len(self.limits.role))
        group[touched.row] = linked_set[touched.col]
        return group

    def law_rhs(self, parameters: Floats) -> Floats:
        return self._law_rhs.at(parameters)

    def complete(self, x: Floats, law_rhs: Floats) -> None:
        """Fill in the dependent columns of `x`."""
        x[self.dependent] = 0.0
        x[self.dependent] = self._factors.solve(law_rhs - self._laws @ x)

    def settle_accounts(self, x: Floats, parameters: Floats) -> None:
        """Satisfy the accounting rows, which the capacity problem leaves out."""
        program = self.program
        rows = np.flatnonzero(program.row_roles == Role.ACCOUNTING)
        matrix = program.matrix[rows]
        missing = program.rhs[rows].at(parameters) - matrix @ x
        entries = matrix.tocoo()
        own = program.column_roles[entries.col] == Role.ACCOUNTING
        x[entries.col[own]] += np.maximum(missing[entries.row[own]] / entries.data[own], 0)

    def substitute(self, rows: Matrix) -> tuple[Matrix, Affine]:
        """Rewrite `rows @ x` as `explicit @ x + shift`, with entries in free columns only."""
        on_dependent = rows[:, self.dependent]
        needy = np.flatnonzero(np.diff(on_dependent.indptr))
        blocks: list[Matrix] = [sparse.csr_array((0, len(self.dependent)))]
        for first in range(0, len(needy), _ROWS_AT_ONCE):
            dense = on_dependent[needy[first : first + _ROWS_AT_ONCE]].toarray()
            blocks.append(sparse.csr_array(self._factors.solve(dense.T, trans="T").T))
        placement = sparse.eye_array(rows.shape[0], format="csc")[:, needy]
        multiples = sparse.csr_array(placement @ sparse.vstack(blocks))

        explicit = sparse.csr_array(rows - multiples @ self._laws)
        shift = Affine(
            multiples @ self._law_rhs.constant + explicit @ self._fixed_values,
            sparse.csr_array(multiples @ self._law_rhs.slope),
        )
        explicit.data[~self.free[explicit.indices]] = 0.0
        explicit.eliminate_zeros()
        return explicit, shift

    def explicit_rows(self, limits: Ints) -> ExplicitRows:
        matrix, shift = self.substitute(self.limits.matrix[limits])
        largest = abs(matrix).max(axis=1).toarray().ravel()
        scale = 1 / np.where(largest > _NOISE, largest, 1.0)
        matrix.data *= np.repeat(scale, np.diff(matrix.indptr))
        matrix.data[np.abs(matrix.data) < _NOISE] = 0.0
        matrix.eliminate_zeros()
        return ExplicitRows(limits, matrix, scale, shift)

    def first_rows(self, seen: Ints | None = None) -> ExplicitRows:
        """The limits to start with: those that always matter, and those of the `seen` sources."""
        limits = self.limits
        waits = np.isin(limits.role, [Role.GRID] if self.integer else _LAZY_ROLES)
        if seen is not None:
            waits &= ~np.isin(limits.source, seen)
        return self.explicit_rows(np.flatnonzero(~waits))

    @cached_property
    def objective(self) -> Affine:
        """The costs of the free columns, with those of the dependent ones carried over."""
        whole = self.program.objectives[self.goal]
        constant, _ = self.substitute(sparse.csr_array(whole.constant[None, :]))
        slope, _ = self.substitute(sparse.csr_array(whole.slope.T))
        return Affine(constant.toarray().ravel(), sparse.csr_array(slope.T))
