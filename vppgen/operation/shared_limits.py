"""The limits of meters, inverters and the grid, and the user's constraints over steps, as rows in
the devices' injections."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.case.constraints import BOUNDS
from vppgen.model.constraints import step_rows
from vppgen.model.device_groups import Table
from vppgen.model.plant import Plant
from vppgen.operation.records import ENTRY, Records
from vppgen.program.names import Family
from vppgen.program.program import Role
from vppgen.settings.tolerances import TOLERANCES

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class SharedLimits:
    """`matrix @ P + kinks @ max(P, 0) ≤ room_kw` for the injections P, with reactive power and
    levels as in the schedule. A row's largest factor is ±1, and all rows can bind."""

    matrix: Matrix
    kinks: Matrix
    """Where a constraint counts charging and discharging differently."""
    room_kw: Floats
    """Indexed [step, row]."""
    idle_export_kw: Floats
    """In each step, if no device had any power."""

    @property
    def weighs_devices(self) -> bool:
        """Whether some kW use more of a limit than others do, as with voltages."""
        return bool(self.ties_devices.any()) or not np.allclose(np.abs(self.matrix.data), 1.0)

    @cached_property
    def ties_devices(self) -> Flags:
        """By row, whether one device's move makes room for another's in the same way."""
        rising, falling = ((self.uses(sign) > 0).sum(axis=1) > 0 for sign in (1, -1))
        return np.asarray(rising & falling)

    def uses(self, sign: float) -> Matrix:
        """The most that a kW in this way uses, whether a device draws or injects."""
        return sparse.csr_array(sign * self.matrix + (sign * self.kinks).maximum(0))

    def entries(self) -> tuple[Records, Ints]:
        """Device by device, and where each device's begin."""
        places = sparse.csc_array(abs(self.matrix) + abs(self.kinks))
        rows, devices = places.indices, places.tocoo().col
        entries = np.zeros(places.nnz, ENTRY)
        entries["row"] = rows
        for name, matrix in (("factor", self.matrix), ("kink", self.kinks)) if places.nnz else ():
            entries[name] = np.ravel(matrix[rows, devices])
        return entries, places.indptr.astype(np.int64)


def shared_limits(
    plant: Plant, parameters: Floats, idle_x: Floats, flows: Ints, ranges_kw: Floats
) -> SharedLimits:
    """`idle_x` has only the reactive powers and the levels. `flows` are the first step's columns,
    as [out or in, device], and the ranges are indexed [low or high, step, device]."""
    program, steps = plant.program, plant.period.timeline.steps
    (out, into), draws = flows, flows[1] >= 0
    injecting = _placed(np.where(draws, into, out), 1.0 - 2 * draws, len(idle_x))
    # Where a device has both columns, what its rows have of the outward one beyond their factor.
    is_two_way = 1.0 * (draws & (out >= 0))
    both = [_placed(at.clip(min=0), is_two_way, len(idle_x)) for at in flows]
    columns = _of_grid(program.column_families, program.column_roles, steps)
    rows = _of_grid(program.row_families, program.row_roles, steps)
    is_balance = program.sense[rows[0]] == "E"
    balances, ratings = rows[:, is_balance], rows[:, ~is_balance]
    left = program.rhs.at(parameters) - program.matrix @ idle_x
    first_balances = program.matrix[balances[0]]
    square = first_balances[:, columns[0]]
    direct, transposed = (splu(sparse.csc_array(matrix)) for matrix in (square, square.T))
    idle = direct.solve(left[balances].T).T
    at_buses = first_balances @ injecting

    def effects(on_grid: Matrix) -> Matrix:
        """Of the injections, on these sums of the grid's columns."""
        if not on_grid.nnz:
            return sparse.csr_array((on_grid.shape[0], len(out)))
        dense = -(at_buses.T @ transposed.solve(on_grid.toarray().T)).T
        return sparse.csr_array(np.where(abs(dense) < TOLERANCES.smallest_coefficient, 0.0, dense))

    on_grid = sparse.eye_array(columns.shape[1], format="csr")
    on_grid = sparse.csr_array(
        sparse.vstack([program.matrix[ratings[0]][:, columns[0]], on_grid, -on_grid])
    )
    lower, upper = (bound.at(parameters)[columns] for bound in (program.lower, program.upper))
    room = np.hstack([left[ratings], upper, -lower]) - (on_grid @ idle.T).T
    limited = np.flatnonzero(np.isfinite(room).any(axis=0))
    parts = [_that_can_bind(sparse.csr_array((0, len(out))), np.zeros((steps, 0)), ranges_kw)]
    for first in range(0, len(limited), _ROWS_AT_ONCE):
        some = limited[first : first + _ROWS_AT_ONCE]
        parts.append(_that_can_bind(effects(on_grid[some]), room[:, some], ranges_kw))
    for limit in plant.meter_limits:
        of_meters = _in_dispatch(limit.rows)
        matrix = sparse.csr_array(program.matrix[of_meters[0]] @ injecting)
        parts.append(_that_can_bind(matrix, left[of_meters], ranges_kw))
    export = plant.export_kw[0, 0, 0, 0]
    export_kw = idle[:, columns[0] == export][:, 0]
    for bound, of_bound in step_rows(program, Table.of("constraints", plant.period)).items():
        terms = BOUNDS[bound] * program.matrix[of_bound[:, 0]]
        on_exports = terms[:, columns[0]]
        matrix = terms @ injecting + effects(on_exports)
        room = BOUNDS[bound] * left[of_bound.T] - (on_exports @ idle.T).T
        parts.append(_that_can_bind(matrix, room, ranges_kw, terms @ (both[0] + both[1])))
    matrices, kinks, rooms_kw = zip(*parts, strict=True)
    joined = (sparse.csr_array(sparse.vstack(each)) for each in (matrices, kinks))
    return SharedLimits(next(joined), next(joined), np.hstack(rooms_kw), export_kw)


def _placed(columns: Ints, factors: Floats, width: int) -> Matrix:
    places = columns, np.arange(len(columns))
    return sparse.csr_array((factors, places), shape=(width, len(columns)))


def _in_dispatch(numbers: Ints) -> Ints:
    """Indexed [step, any]."""
    by_step = numbers[:, 0].swapaxes(0, 1).reshape(numbers.shape[2], -1)
    return by_step[:, by_step[0] >= 0]


def _of_grid(families: tuple[Family, ...], roles: Ints, steps: int) -> Ints:
    found = [
        _in_dispatch(family.numbers)
        for family in families
        if family.present.any() and roles[family.first] == Role.GRID
    ]
    return np.hstack([np.zeros((steps, 0), dtype=np.int64), *found])


def _that_can_bind(
    matrix: Matrix, room: Floats, ranges_kw: Floats, kinks: "Matrix | None" = None
) -> tuple[Matrix, Matrix, Floats]:
    (low_kw, high_kw), kinks = ranges_kw, sparse.csr_array(matrix.shape) if kinks is None else kinks
    if not matrix.shape[0]:
        return matrix, kinks, room
    most = matrix @ (high_kw + low_kw).T / 2 + abs(matrix) @ (high_kw - low_kw).T / 2
    most += kinks.maximum(0) @ high_kw.clip(min=0).T
    largest = abs(matrix).maximum(abs(matrix + kinks)).max(axis=1).toarray().ravel()
    can_bind: Flags = (most > room.T).any(axis=1) & (largest > 0)
    kept, scale = np.flatnonzero(can_bind), 1 / largest[can_bind]
    if not len(kept):
        return matrix[kept], kinks[kept], room[:, kept]
    scaled = (sparse.csr_array(sparse.diags_array(scale) @ part[kept]) for part in (matrix, kinks))
    return next(scaled), next(scaled), room[:, kept] * scale
