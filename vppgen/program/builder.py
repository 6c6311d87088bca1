"""Collects whole arrays of rows, columns and coefficients into a `Program`.

Arrays are indexed [owner, state, step, segment] and broadcast against each other.
The index -1 stands for a row or column that does not exist; terms that touch it are left out.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.program.names import Axes, Family
from vppgen.program.program import Affine, Goal, Program, Role, Switches

Numbers: TypeAlias = float | Floats
Terms: TypeAlias = Sequence[tuple[Numbers, Ints]]
"""A linear expression, as pairs of coefficients and columns."""
Rule: TypeAlias = Callable[[Any], Floats]
"""Gives a family of parameters from samples, as [sample, owner, step] or [sample, step]. Axes of
length 1 are broadcast."""


@dataclass(frozen=True)
class Patched:
    """The value `constant + factor * parameter`, which samples change."""

    parameter: Ints
    factor: Numbers = 1.0
    constant: Numbers = 0.0


Value: TypeAlias = Numbers | Patched | list["Value"]
"""A list stands for its sum."""


def times(value: Value, factor: Numbers) -> Value:
    if isinstance(value, list):
        return [times(part, factor) for part in value]
    if isinstance(value, Patched):
        return Patched(value.parameter, value.factor * factor, value.constant * factor)
    return value * factor


def value_at(value: Value, parameters: Floats) -> Numbers:
    if isinstance(value, list):
        return sum((value_at(part, parameters) for part in value), np.zeros(1))
    if isinstance(value, Patched):
        patch = np.where(value.parameter < 0, 0.0, parameters[value.parameter])
        return np.asarray(value.constant + value.factor * patch)
    return value


def either(where: Flags, there: Value, elsewhere: Value) -> Value:
    """For finite values."""
    return [times(there, np.where(where, 1.0, 0.0)), times(elsewhere, np.where(where, 0.0, 1.0))]


def always(values: Floats, _: object) -> Floats:
    """The rule for values that no sample changes."""
    return values[None, :, 0, :, 0]


def scaled(terms: Terms, factor: Numbers) -> Terms:
    return [(coefficient * factor, columns) for coefficient, columns in terms]


@dataclass
class Entries:
    """A sparse matrix in the making."""

    blocks: list[tuple[np.ndarray, np.ndarray, Floats]] = field(default_factory=list)

    def add(self, rows: Ints, columns: Ints, values: Numbers) -> None:
        rows, columns, values = np.broadcast_arrays(rows, columns, values)
        kept = (rows >= 0) & (columns >= 0) & (values != 0)
        # The size limits keep every index within 32 bits.
        indices = rows[kept].astype(np.int32), columns[kept].astype(np.int32)
        self.blocks.append((*indices, values[kept]))

    def matrix(self, shape: tuple[int, int]) -> Matrix:
        if not self.blocks:
            return sparse.csr_array(shape, dtype=np.float64)
        rows, columns, values = map(np.concatenate, zip(*self.blocks, strict=True))
        matrix: Matrix = sparse.csr_array(
            (values.astype(float, copy=False), (rows, columns)), shape=shape
        )
        matrix.eliminate_zeros()
        return matrix


@dataclass
class _Vector:
    """An `Affine` in the making. Values for the same entry add up."""

    constant: Entries = field(default_factory=Entries)
    slope: Entries = field(default_factory=Entries)

    def add(self, entries: Ints, value: Value) -> None:
        if isinstance(value, list):
            for part in value:
                self.add(entries, part)
            return
        if isinstance(value, Patched):
            self.slope.add(entries, value.parameter, value.factor)
            value = value.constant
        self.constant.add(entries, np.array(0), value)

    def affine(self, size: int, parameters: int) -> Affine:
        constant = np.zeros(size)
        for entries, _, values in self.constant.blocks:
            np.add.at(constant, entries, values.astype(float, copy=False))
        return Affine(constant, self.slope.matrix((size, parameters)))


@dataclass
class _Numbering:
    families: list[Family] = field(default_factory=list)
    sizes: list[int] = field(default_factory=list)
    roles: list[Ints] = field(default_factory=list)

    def add(
        self, name: str, axes: Axes, where: Flags | bool, role: Role | Ints = Role.PLAIN
    ) -> Ints:
        present = np.broadcast_to(where, axes.shape)
        self.families.append(Family(name, axes, present, sum(self.sizes)))
        self.sizes.append(int(present.sum()))
        of_each = np.broadcast_to(role, axes.shape)[present] if np.ndim(role) else role
        self.roles.append(np.broadcast_to(of_each, self.sizes[-1]))
        return self.families[-1].numbers


class Builder:
    """With `has_open_inputs`, a day's inputs are parameters. Else they are folded into the
    constants, of which presolve makes more. Given a `known_matrix`, none is assembled, and
    `structure` tells whether it would have been the same."""

    def __init__(self, has_open_inputs: bool = False, known_matrix: "Matrix | None" = None) -> None:
        self._has_open_inputs, self._known_matrix = has_open_inputs, known_matrix
        self._digest = hashlib.sha256()
        self._rows, self._columns, self._parameters = _Numbering(), _Numbering(), _Numbering()
        self._matrix = Entries()
        self._senses: list[str] = []
        self._rhs, self._lower, self._upper = _Vector(), _Vector(), _Vector()
        self._objectives: dict[Goal, _Vector] = {"capacity": _Vector(), "cost": _Vector()}
        self._switches = [np.zeros((3, 0), dtype=np.int64)]
        self.rules: list[Rule] = []
        self._cost_parts: dict[str, _Vector] = {}

    def parameters(self, name: str, axes: Axes, rule: Rule, where: Flags | bool = True) -> Ints:
        self.rules.append(rule)
        return self._parameters.add(name, axes, where)

    def input(self, name: str, axes: Axes, values: Floats) -> Value:
        """A number that differs from day to day, and not between a day's samples."""
        if not self._has_open_inputs:
            return values
        return Patched(self.parameters(name, axes, partial(always, values)))

    def columns(
        self,
        name: str,
        axes: Axes,
        lower: Value = 0.0,
        upper: Value = np.inf,
        *,
        where: Flags | bool = True,
        role: Role = Role.PLAIN,
    ) -> Ints:
        columns = self._columns.add(name, axes, where, role)
        self._lower.add(columns, lower)
        self._upper.add(columns, upper)
        return columns

    def rows(
        self,
        name: str,
        axes: Axes,
        terms: Terms,
        sense: Literal["<=", "==", ">="],
        rhs: Value,
        *,
        where: Flags | bool = True,
        role: Role | Ints = Role.PLAIN,
    ) -> Ints:
        rows = self._rows.add(name, axes, where, role)
        self._senses.append({"<=": "L", "==": "E", ">=": "G"}[sense])
        self._rhs.add(rows, rhs)
        self.add_terms(rows, terms)
        return rows

    def add_terms(self, rows: Ints, terms: Terms) -> None:
        for coefficients, columns in terms:
            if self._known_matrix is None:
                self._matrix.add(rows, columns, coefficients)
                continue
            for part in map(np.ascontiguousarray, (rows, columns, coefficients)):
                self._digest.update(repr(part.shape).encode())
                self._digest.update(part.tobytes())

    @property
    def structure(self) -> tuple[bytes, list[int], list[int]]:
        return self._digest.digest(), self._rows.sizes, self._columns.sizes

    def add_objective(self, goal: Goal, columns: Ints, coefficients: Value) -> None:
        self._objectives[goal].add(columns, coefficients)

    def add_cost(self, part: str, columns: Ints, coefficients: Value) -> None:
        """`part` is its line in the explanation of a cost."""
        self.add_objective("cost", columns, coefficients)
        self._cost_parts.setdefault(part, _Vector()).add(columns, coefficients)

    def cost_parts(self) -> dict[str, Callable[[], Affine]]:
        """Each is as long as the objective, so it is assembled only if asked for."""
        sizes = sum(self._columns.sizes), sum(self._parameters.sizes)
        return {part: partial(vector.affine, *sizes) for part, vector in self._cost_parts.items()}

    def mark_binary(self, columns: Ints, off_rows: Ints, on_rows: Ints) -> None:
        self._switches.append(np.stack([columns, off_rows, on_rows])[:, columns >= 0])

    def program(
        self, goals: Sequence[Goal], quantity_rows: Ints, quantity_parameters: Ints
    ) -> Program:
        rows, columns, parameters = (
            sum(numbering.sizes) for numbering in (self._rows, self._columns, self._parameters)
        )
        matrix = self._known_matrix
        return Program(
            matrix=self._matrix.matrix((rows, columns)) if matrix is None else matrix,
            sense=np.repeat(self._senses, self._rows.sizes),
            rhs=self._rhs.affine(rows, parameters),
            lower=self._lower.affine(columns, parameters),
            upper=self._upper.affine(columns, parameters),
            objectives={goal: self._objectives[goal].affine(columns, parameters) for goal in goals},
            switches=Switches(*np.hstack(self._switches)),
            row_roles=np.concatenate(self._rows.roles),
            column_roles=np.concatenate(self._columns.roles),
            row_families=tuple(self._rows.families),
            column_families=tuple(self._columns.families),
            parameter_families=tuple(self._parameters.families),
            quantity_rows=quantity_rows.ravel(),
            quantity_parameters=quantity_parameters.ravel(),
        )
