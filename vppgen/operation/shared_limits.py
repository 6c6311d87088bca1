"""The limits of meters, inverters and the grid, as linear rows in the devices' injections."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.model.plant import Plant
from vppgen.program.names import Family
from vppgen.program.program import Role
from vppgen.settings.tolerances import TOLERANCES

_ROWS_AT_ONCE = 256


@dataclass(frozen=True)
class SharedLimits:
    """`matrix @ injections ≤ room_kw`, with reactive power as in the schedule. A row's largest
    factor is ±1, and only rows that can bind are kept."""

    matrix: Matrix
    room_kw: Floats
    """Indexed [step, row]."""
    idle_export_kw: Floats
    """In each step, if no device had any power."""

    @property
    def weighs_devices(self) -> bool:
        """Whether some kW use more of a limit than others do, as with voltages."""
        return not np.allclose(np.abs(self.matrix.data), 1.0)


def shared_limits(
    plant: Plant, parameters: Floats, idle_x: Floats, injecting: Matrix, ranges_kw: Floats
) -> SharedLimits:
    """`idle_x` has only the reactive powers. `injecting` turns the first step's injections into
    columns, and their ranges are indexed [low or high, step, device]."""
    program, steps = plant.program, plant.period.timeline.steps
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

    on_grid = sparse.eye_array(columns.shape[1], format="csr")
    on_grid = sparse.csr_array(
        sparse.vstack([program.matrix[ratings[0]][:, columns[0]], on_grid, -on_grid])
    )
    lower, upper = (bound.at(parameters)[columns] for bound in (program.lower, program.upper))
    room = np.hstack([left[ratings], upper, -lower]) - (on_grid @ idle.T).T
    limited = np.flatnonzero(np.isfinite(room).any(axis=0))
    parts = [(sparse.csr_array((0, injecting.shape[1])), np.zeros((steps, 0)))]
    for first in range(0, len(limited), _ROWS_AT_ONCE):
        some = limited[first : first + _ROWS_AT_ONCE]
        effects = -(at_buses.T @ transposed.solve(on_grid[some].toarray().T)).T
        effects[np.abs(effects) < TOLERANCES.smallest_coefficient] = 0.0
        parts.append(_that_can_bind(sparse.csr_array(effects), room[:, some], ranges_kw))
    for limit in plant.meter_limits:
        of_meters = _in_dispatch(limit.rows)
        matrix = sparse.csr_array(program.matrix[of_meters[0]] @ injecting)
        parts.append(_that_can_bind(matrix, left[of_meters], ranges_kw))
    matrices, rooms_kw = zip(*parts, strict=True)
    export_kw = idle[:, columns[0] == plant.export_kw[0, 0, 0, 0]][:, 0]
    return SharedLimits(sparse.csr_array(sparse.vstack(matrices)), np.hstack(rooms_kw), export_kw)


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


def _that_can_bind(matrix: Matrix, room: Floats, ranges_kw: Floats) -> tuple[Matrix, Floats]:
    low_kw, high_kw = ranges_kw
    most = matrix @ (high_kw + low_kw).T / 2 + abs(matrix) @ (high_kw - low_kw).T / 2
    largest = abs(matrix).max(axis=1).toarray().ravel()
    can_bind: Flags = (most > room.T).any(axis=1) & (largest > 0)
    kept, scale = np.flatnonzero(can_bind), 1 / largest[can_bind]
    if not len(kept):
        return matrix[kept], room[:, kept]
    return sparse.csr_array(sparse.diags_array(scale) @ matrix[kept]), room[:, kept] * scale
