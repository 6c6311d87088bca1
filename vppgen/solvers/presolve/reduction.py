"""A smaller problem with the same optimum, derived from the compiled one.

Flows, voltages and levels follow from the devices' powers through their own equations, so they
are substituted out. Every other row, and the bounds of what was substituted, becomes a *limit*:
a lazy row, which the solver only sees once a solution has violated it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.errors import SolverError
from vppgen.program.program import Affine, Goal, Program, Role
from vppgen.settings.tolerances import TOLERANCES

_NOISE = TOLERANCES.presolve.noise
LAZY_LINKING_ROLES = [Role.GRID, Role.SHARED]
_LAZY_ROLES = [*LAZY_LINKING_ROLES, Role.LEVEL, Role.LIMIT]
_DENSE_ENTRIES = 200_000


@dataclass(frozen=True)
class Binaries:
    """What the binaries mean for the other columns, so that a solver can do without them.

    At the value v, binary i demands `slope[v, i] * x[column[v, i]] <= limit[v, i]`.
    """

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
        coefficient = np.zeros(rows.shape)
        coefficient.flat[entries.row[is_binary]] = entries.data[is_binary]
        return cls(
            binary=switches.column,
            column=entries.col[~is_binary].reshape(rows.shape).astype(np.int64),
            slope=entries.data[~is_binary].reshape(rows.shape),
            limit=program.rhs.constant[rows] - coefficient * [[0], [1]],
            weight=np.abs(coefficient),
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
class ExplicitRow:
    """A limit in terms of the free columns alone, scaled to a largest entry of 1."""

    columns: Ints
    coefficients: Floats
    scale: float
    offset: Affine
    """What the limit's activity is with all free columns at 0, before scaling."""


def stacked(rows: list[ExplicitRow], columns: int) -> Matrix:
    entries = (
        np.concatenate([row.coefficients for row in rows]),
        np.concatenate([row.columns for row in rows]),
        np.cumsum([0, *(len(row.columns) for row in rows)]),
    )
    return sparse.csr_array(entries, shape=(len(rows), columns))


class Reduction:
    def __init__(self, program: Program, goal: Goal, integer: bool, keep_levels: bool) -> None:
        self.program, self.goal, self.integer = program, goal, integer
        self.binaries, self._keeps_levels = Binaries.of(program), keep_levels
        substituted = [Role.GRID] if keep_levels else [Role.GRID, Role.LEVEL]
        is_equation = np.isin(program.row_roles, substituted) & (program.sense == "E")
        is_dependent = np.isin(program.column_roles, substituted)
        self.dependent = np.flatnonzero(is_dependent)
        self.equation_rhs = program.rhs[np.flatnonzero(is_equation)]
        self.equations = program.matrix[np.flatnonzero(is_equation)]
        self._transposed = self.equations.T
        self._explicit: dict[int, ExplicitRow] = {}

        lower, upper = program.lower, program.upper
        is_fixed = (
            ~is_dependent & ~lower.varies & ~upper.varies & (lower.constant == upper.constant)
        )
        self.free: Flags = ~is_dependent & ~is_fixed
        self.fixed_values: Floats = np.where(is_fixed, lower.constant, 0.0)

        is_kept = ~is_equation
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
        try:
            return splu(sparse.csc_array(self.equations[:, self.dependent]), relax=1, panel_size=1)
        except RuntimeError:
            raise SolverError(
                "the grid and storage equations are singular; are the numbers in the right units?"
            ) from None

    @cached_property
    def group(self) -> Ints:
        """Limits on one linked set of dependent columns, such as a step's grid, share a number."""
        equations = abs(self.equations[:, self.dependent])
        count, linked_set = connected_components(equations.T @ equations, directed=False)
        touched = self.limits.matrix[:, self.dependent].tocoo()
        group = count + np.arange(len(self.limits.role))
        group[touched.row] = linked_set[touched.col]
        return group

    def worst_of_groups(self, violated: Ints, excess: Floats) -> Ints:
        """Neighbours on a feeder fail together, and one of them usually settles the rest."""
        violated = violated[np.argsort(-excess, kind="stable")]
        _, worst = np.unique(self.group[violated], return_index=True)
        return np.sort(violated[worst])

    def complete(self, x: Floats, equation_rhs: Floats) -> None:
        """Fill in the dependent columns of `x`."""
        x[self.dependent] = 0.0
        x[self.dependent] = self._factors.solve(equation_rhs - self.equations @ x)

    def settle_accounts(self, x: Floats, parameters: Floats) -> None:
        """Satisfy the accounting rows, which the capacity problem leaves out."""
        program = self.program
        rows = np.flatnonzero(program.row_roles == Role.ACCOUNTING)
        matrix = program.matrix[rows]
        missing = program.rhs[rows].at(parameters) - matrix @ x
        entries = matrix.tocoo()
        is_account = program.column_roles[entries.col] == Role.ACCOUNTING
        x[entries.col[is_account]] += np.maximum(
            missing[entries.row[is_account]] / entries.data[is_account], 0
        )

    def substitute(self, row: Floats) -> tuple[Floats, Floats]:
        """`row @ x` as `reduced @ x + by_equation @ equation_rhs`, with no dependent columns."""
        if not row[self.dependent].any():
            return row, np.zeros(len(self.dependent))
        by_equation = self._factors.solve(row[self.dependent], trans="T")
        reduced = row - self._transposed @ by_equation
        reduced[self.dependent] = 0.0
        return reduced, by_equation

    def objective(self, parameters: Floats) -> tuple[Floats, float]:
        """The cost of each free column once the dependent ones follow, and the constant."""
        cost, factors, amounts = (vector.at(parameters) for vector in self._objective)
        # Not a dot product, whose last digits depend on the number of BLAS threads.
        return cost, float((factors * amounts).sum())

    @cached_property
    def _objective(self) -> tuple[Affine, Affine, Affine]:
        """The costs; and of the fixed columns and the equations, those that add to the constant,
        and their amounts."""
        objective = self.program.objectives[self.goal]
        rows = sparse.csr_array(
            sparse.vstack([sparse.csr_array(objective.constant[None]), objective.slope.T])
        )
        by_equation: Matrix = sparse.csr_array((rows.shape[0], len(self.dependent)))
        if (on_dependent := rows[:, self.dependent]).nnz:
            by_equation = self._by_equations(on_dependent)
            rows = sparse.csr_array(rows - by_equation @ self.equations)
        both = sparse.csr_array(sparse.hstack([rows, by_equation]).T)
        factors = Affine(both[:, [0]].toarray().ravel(), both[:, 1:])
        no_slope: Matrix = sparse.csr_array(objective.slope.shape)
        amounts = Affine.join([Affine(self.fixed_values, no_slope), self.equation_rhs])
        used = np.flatnonzero(
            (np.diff(both.indptr) > 0) & (amounts.varies | (amounts.constant != 0))
        )
        return (
            factors[np.arange(len(self.free))].where(self.free, 0.0),
            factors[used],
            amounts[used],
        )

    def dual_bound(self, limits: Ints, duals: Floats, cost: Floats) -> tuple[float, Floats]:
        """What these limits' duals prove of `cost @ x` in every sample: it is at least a constant
        plus a slope times the parameters."""
        by_limit = np.bincount(limits, duals, len(self.limits.role))
        reduced_cost, by_equation = self.substitute(cost - self.limits.matrix.T @ by_limit)
        constant, slope = 0.0, np.zeros(self.equation_rhs.slope.shape[1])
        for vector, factors in (
            (self.equation_rhs, by_equation),
            (self.limits.lower, by_limit.clip(min=0)),
            (self.limits.upper, by_limit.clip(max=0)),
            (self.program.lower, reduced_cost.clip(min=0)),
            (self.program.upper, reduced_cost.clip(max=0)),
        ):
            # At an infinite bound, a checked dual is 0 but for rounding.
            constant += (factors * np.where(np.isinf(vector.constant), 0, vector.constant)).sum()
            slope += np.asarray(factors @ vector.slope)
        return constant, slope

    def explicit_row(self, limit: int) -> ExplicitRow:
        if limit not in self._explicit:
            whole = self.limits.matrix
            entries = slice(whole.indptr[limit], whole.indptr[limit + 1])
            row = np.zeros(len(self.free))
            row[whole.indices[entries]] = whole.data[entries]
            row, by_equation = self.substitute(row)
            offset = self.equation_rhs.times(sparse.csr_array(by_equation[None]))
            offset.slope.data[abs(offset.slope.data) < _NOISE] = 0.0
            offset.constant[:] += (row * self.fixed_values).sum()
            row[~self.free] = 0.0
            largest = np.abs(row).max()
            scale = 1 / largest if largest > _NOISE else 1.0
            columns = np.flatnonzero(np.abs(row) * scale > _NOISE)
            self._explicit[limit] = ExplicitRow(columns, row[columns] * scale, scale, offset)
        return self._explicit[limit]

    def explicit_rows(self, limits: Ints) -> tuple[Matrix, Floats]:
        """The coefficients and scales of `explicit_row`, for many limits at once."""
        rows = self.limits.matrix[limits]
        if (on_dependent := rows[:, self.dependent]).nnz:
            rows = rows - self._by_equations(on_dependent) @ self.equations
        direct: Matrix = sparse.csr_array(rows @ sparse.diags_array(self.free * 1.0))
        largest = np.zeros(direct.shape[0])
        np.maximum.at(largest, direct.tocoo().row, abs(direct.data))
        scale = 1 / np.where(largest > _NOISE, largest, 1.0)
        direct.data *= np.repeat(scale, np.diff(direct.indptr))
        direct.data[abs(direct.data) <= _NOISE] = 0.0
        direct.eliminate_zeros()
        direct.sort_indices()
        return direct, scale

    def _by_equations(self, rows: Matrix) -> Matrix:
        """The multiples of the equations that have these entries in the dependent columns."""
        used = np.flatnonzero(np.diff(rows.indptr))
        parts = np.array_split(used, 1 + len(used) * rows.shape[1] // _DENSE_ENTRIES)
        solved = [
            sparse.csr_array(self._factors.solve(rows[part].toarray().T, trans="T").T)
            for part in parts
            if len(part)
        ]
        places = sparse.eye_array(rows.shape[0], format="csc")[:, used]
        return sparse.csr_array(places @ sparse.vstack(solved))

    def quantity_places(self, sources: Ints) -> Ints:
        return np.flatnonzero(np.isin(sources, self.program.quantity_rows))

    def limits_of(self, sources: Ints) -> Ints:
        return self._limit_of_source[sources]

    @cached_property
    def _limit_of_source(self) -> Ints:
        found = np.full(self.limits.source.max() + 1, len(self.limits.source))
        found[self.limits.source] = np.arange(len(self.limits.source))
        return found

    def first_limits(self, seen: Ints | None = None) -> Ints:
        """The limits to start with: those that always matter, and those of the `seen` sources."""
        waits = np.isin(self.limits.role, LAZY_LINKING_ROLES if self._keeps_levels else _LAZY_ROLES)
        if seen is not None:
            waits &= ~np.isin(self.limits.source, seen)
        return np.flatnonzero(~waits)


def emptied(program: Program, is_dropped: Flags) -> Program:
    """The program with these rows as 0 ≤ 0, so that all keep their numbers."""
    matrix = sparse.csr_array(sparse.diags_array(~is_dropped * 1.0) @ program.matrix)
    return replace(
        program,
        matrix=matrix.sorted_indices(),
        sense=np.where(is_dropped, "L", program.sense),
        rhs=program.rhs.where(~is_dropped, 0.0),
        row_roles=np.where(is_dropped, Role.LIMIT, program.row_roles),
    )


def level_equations(program: Program) -> Ints:
    return np.flatnonzero((program.row_roles == Role.LEVEL) & (program.sense == "E"))


def last_levels(program: Program, equations: Matrix) -> Ints:
    """The level that each of these equations gives: the last in it."""
    entries, last = equations.tocoo(), np.zeros(equations.shape[0], dtype=np.int64)
    is_level = (program.column_roles[entries.col] == Role.LEVEL) & (abs(entries.data) > _NOISE)
    np.maximum.at(last, entries.row[is_level], entries.col[is_level])
    return last


def components(matrix: Matrix) -> Ints:
    """A number for each column and then each row, which those share that entries connect."""
    starts, count = np.pad(matrix.indptr, (matrix.shape[1], 0)), sum(matrix.shape)
    graph = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, starts), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)
