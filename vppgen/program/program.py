"""The compiled program: one matrix, two objectives, and vectors that are affine in a sample."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.program.names import Family, all_names

Goal: TypeAlias = Literal["capacity", "cost"]


class Role(IntEnum):
    """What a solver may assume of a row or column. The program means the same without roles."""

    PLAIN = 0
    GRID = 1
    """These equations determine these columns; these inequalities seldom bind."""
    LEVEL = 2
    """These equations determine these columns: stored energy and temperature."""
    LIMIT = 3
    """An inequality on one device, which often does not bind."""
    ACCOUNTING = 4
    """Only measures a cost: its columns, from 0 up, stand in no other row and can satisfy it."""
    SHARED = 5
    """An inequality that joins meters outside the grid's equations, and often does not bind."""


@dataclass(frozen=True)
class Affine:
    """The vector `constant + slope @ parameters`. Infinite entries have no slope."""

    constant: Floats
    slope: Matrix

    def at(self, parameters: Floats) -> Floats:
        return np.asarray(self.constant + self.slope @ parameters)

    def __getitem__(self, entries: Ints) -> "Affine":
        return Affine(self.constant[entries], self.slope[entries])

    def __sub__(self, other: "Affine") -> "Affine":
        return Affine(self.constant - other.constant, sparse.csr_array(self.slope - other.slope))

    def where(self, keep: Flags, otherwise: float | Floats) -> "Affine":
        slope = sparse.csr_array(sparse.diags_array(keep.astype(float)) @ self.slope)
        return Affine(np.where(keep, self.constant, otherwise), slope)

    def __add__(self, other: "Affine | Floats") -> "Affine":
        if isinstance(other, Affine):
            return Affine(
                self.constant + other.constant, sparse.csr_array(self.slope + other.slope)
            )
        return Affine(self.constant + other, self.slope)

    def replaced(self, entries: Ints, values: "Affine") -> "Affine":
        count = len(self.constant)
        order = np.arange(count)
        order[entries] = count + np.arange(len(entries))
        return Affine.join([self, values])[order]

    def times(self, matrix: "Matrix | sparse.dia_array[np.float64]") -> "Affine":
        """`matrix @ self`."""
        return Affine(np.asarray(matrix @ self.constant), sparse.csr_array(matrix @ self.slope))

    def widened(self, more: int) -> "Affine":
        """With so many more parameters, which it does not depend on."""
        rows, known = self.slope.shape
        entries = self.slope.data, self.slope.indices, self.slope.indptr
        return Affine(self.constant, sparse.csr_array(entries, shape=(rows, known + more)))

    def span(self, least: Floats, most: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest values while each parameter stays between these two."""
        middle, radius = self.at((least + most) / 2), abs(self.slope) @ ((most - least) / 2)
        return middle - radius, middle + radius

    @property
    def varies(self) -> Flags:
        return np.diff(self.slope.indptr) > 0

    @classmethod
    def join(cls, parts: Sequence["Affine"]) -> "Affine":
        slope = sparse.csr_array(sparse.vstack([part.slope for part in parts]))
        return cls(np.concatenate([part.constant for part in parts]), slope)


@dataclass(frozen=True)
class Switches:
    """The binaries. Each stands in two constant `≤` rows, which hold one other column each.

    At 0 only the off row can bind, and at 1 only the on row.
    """

    column: Ints
    off_row: Ints
    on_row: Ints


@dataclass(frozen=True)
class Problem:
    """One sample's problem: minimise `objective @ x`, with `matrix @ x` against `rhs`."""

    matrix: Matrix
    sense: np.typing.NDArray[np.str_]
    """Per row: `L` for ≤, `G` for ≥, `E` for =."""
    rhs: Floats
    lower: Floats
    upper: Floats
    objective: Floats
    integer: Flags

    @property
    def row_bounds(self) -> tuple[Floats, Floats]:
        return np.where(self.sense == "L", -np.inf, self.rhs), np.where(
            self.sense == "G", np.inf, self.rhs
        )

    def with_fixed(self, columns: Ints, values: Floats) -> "Problem":
        """The LP in which these columns have these values."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper, integer=np.zeros_like(self.integer))


@dataclass(frozen=True)
class Program:
    matrix: Matrix
    sense: np.typing.NDArray[np.str_]
    rhs: Affine
    lower: Affine
    upper: Affine
    objectives: dict[Goal, Affine]
    switches: Switches
    row_roles: Ints
    column_roles: Ints
    row_families: tuple[Family, ...]
    column_families: tuple[Family, ...]
    parameter_families: tuple[Family, ...]
    quantity_rows: Ints
    """One for each reserve column, which it holds at its quantity. Its dual is the price."""
    quantity_parameters: Ints

    @property
    def parameter_count(self) -> int:
        return int(self.rhs.slope.shape[1])

    @property
    def size(self) -> dict[str, int]:
        (rows, columns), integers = self.matrix.shape, len(self.switches.column)
        return {"rows": rows, "columns": columns, "integers": integers, "nonzeros": self.matrix.nnz}

    @property
    def reserve_columns(self) -> Ints:
        """In the order of `quantity_rows`."""
        return (columns := self.columns("reserve"))[columns >= 0]

    @cached_property
    def integer(self) -> Flags:
        flags = np.zeros(self.matrix.shape[1], dtype=bool)
        flags[self.switches.column] = True
        return flags

    @cached_property
    def row_names(self) -> list[str]:
        return all_names(self.row_families, "c_")

    @cached_property
    def column_names(self) -> list[str]:
        return all_names(self.column_families, "v_")

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that no sample changes: matrix, senses, integrality and names."""
        digest = hashlib.sha256()
        for index in (self.matrix.indptr, self.matrix.indices, self.switches.column):
            digest.update(index.astype("<i8").tobytes())
        digest.update(self.matrix.data.astype("<f8").tobytes())
        digest.update(" ".join([*self.sense, *self.row_names, *self.column_names]).encode())
        return digest.hexdigest()

    def balances(self, levels: Ints) -> Ints:
        """The rows that determine these columns. Each level has its own, in the same order."""
        place = np.cumsum(self.column_roles == Role.LEVEL)[levels] - 1
        return np.asarray(np.flatnonzero(self.row_roles == Role.LEVEL)[place])

    def rows(self, family: str) -> Ints:
        return _numbers(self.row_families, family)

    def columns(self, family: str) -> Ints:
        return _numbers(self.column_families, family)

    def parameters(self, family: str) -> Ints:
        return _numbers(self.parameter_families, family)

    @cached_property
    def has_baseline(self) -> bool:
        return bool((self.rows("baseline") >= 0).any())

    @cached_property
    def has_grid_limits(self) -> bool:
        """A baseline is a limit on the export."""
        if self.has_baseline:
            return True
        bounds = np.array([self.lower.constant, self.upper.constant])
        is_limited = np.isfinite(bounds).any(axis=0)
        is_limited[self.matrix[np.flatnonzero(self.row_roles == Role.SHARED)].indices] = True
        return bool(is_limited[self.column_roles == Role.GRID].any())

    @cached_property
    def has_shared_limits(self) -> bool:
        """Whether more than the product joins the meters."""
        return self.has_grid_limits or bool((self.row_roles == Role.SHARED).any())

    def restricting_parameters(self, may_reach_limits: bool = True) -> Ints:
        """Those that patch more than costs. A grid with no limits carries any load, which is the
        same in every state and so cancels out of the reserve."""
        is_limited = self.has_grid_limits and may_reach_limits
        idle = [Role.ACCOUNTING] if is_limited else [Role.ACCOUNTING, Role.GRID]
        rows, columns = (~np.isin(roles, idle) for roles in (self.row_roles, self.column_roles))
        restricts = np.zeros(self.parameter_count, dtype=bool)
        for vector, counts in ((self.rhs, rows), (self.lower, columns), (self.upper, columns)):
            restricts[vector.slope.indices[np.repeat(counts, np.diff(vector.slope.indptr))]] = True
        return np.flatnonzero(restricts)

    def problem(self, goal: Goal, parameters: Floats, relax: bool = False) -> Problem:
        """Patch the vectors for one sample. The matrix is shared, not copied."""
        rhs, lower, upper, objective = (
            vector.at(parameters)
            for vector in (self.rhs, self.lower, self.upper, self.objectives[goal])
        )
        integer = np.zeros_like(self.integer) if relax else self.integer
        return Problem(self.matrix, self.sense, rhs, lower, upper, objective, integer)


def _numbers(families: Sequence[Family], name: str) -> Ints:
    """A family that the program lacks has no owners."""
    none = np.zeros((0, 1, 1, 1), dtype=np.int64)
    return next((family.numbers for family in families if family.name == name), none)
