"""A call that merit order cannot meet, as a MILP on the model's rows for one step."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import TIE
from vppgen.model.constraints import step_rows
from vppgen.model.device_groups import Table
from vppgen.operation.equations import Equations
from vppgen.program.program import Role
from vppgen.program.transforms import in_dispatch, steps_of

# Against the devices' costs per MWh. It keeps reactive power as scheduled where that will do.
_PER_KVAR_MOVED = 1e4


def exact_split(
    equations: Equations, x: Floats, step: int, export_kw: float, ranges_kw: Floats
) -> tuple[Floats, Floats | None] | None:
    """The devices' cheapest injections within these ranges, as [least or most, device], and their
    reactive powers if those must leave the schedule `x`. None if there are no such."""
    plant = equations.plant
    program, problem = plant.program, plant.program.problem("capacity", equations.parameters)
    has_row = program.row_roles == Role.GRID
    for rows in (
        *(limit.rows for limit in plant.meter_limits),
        *step_rows(program, Table.of("constraints", plant.period)).values(),
        program.switches.off_row,
        program.switches.on_row,
    ):
        has_row[rows[rows >= 0]] = True
    has_row &= in_dispatch(program.row_families) & (steps_of(program.row_families) == step)
    matrix = problem.matrix[has_row]
    columns = np.unique(matrix.indices)

    # A missing column has the index -1, and so lands in the spare place.
    lower, upper, cost = (np.append(part, 0.0) for part in (problem.lower, problem.upper, 0 * x))
    out, into = equations.out_columns[step], equations.in_columns[step]
    lower[out], upper[out] = ranges_kw.clip(min=0)
    upper[into], lower[into] = (-ranges_kw).clip(min=0)
    cost[into], cost[out] = equations.costs_per_mwh[step].T * [[-1], [1]]
    levels = columns[program.column_roles[columns] == Role.LEVEL]
    lower[levels] = upper[levels] = x[levels]
    export = plant.export_kw[0, 0, step, 0]
    if not lower[export] <= export_kw <= upper[export]:
        return None
    lower[export] = upper[export] = export_kw
    reactive = [
        [(factor, at[:, 0, step, 0]) for factor, at in group.readings["q_kvar"]]
        for group in equations.groups
    ]
    is_reactive = np.isin(columns, np.concatenate([at for terms in reactive for _, at in terms]))

    # Each reactive column is its scheduled value, plus one part and less another.
    moved, kvar = matrix[:, columns[is_reactive]], columns[is_reactive]
    low, high = lower[columns], upper[columns]
    low[is_reactive] = high[is_reactive] = scheduled = x[kvar].clip(lower[kvar], upper[kvar])
    found = milp(
        np.append(cost[columns], np.full(2 * len(kvar), _PER_KVAR_MOVED)),
        integrality=np.append(problem.integer[columns], np.zeros(2 * len(kvar))),
        bounds=Bounds(
            np.append(low, np.zeros(2 * len(kvar))),
            np.concatenate([high, upper[kvar] - scheduled, scheduled - lower[kvar]]),
        ),
        constraints=LinearConstraint(
            sparse.hstack([matrix[:, columns], moved, -moved], format="csr"),
            *(bound[has_row] for bound in problem.row_bounds),
        ),
    )
    if found.x is None:
        return None
    values = np.zeros(len(x) + 1)
    values[columns], (more, less) = found.x[: len(columns)], found.x[len(columns) :].reshape(2, -1)
    values[kvar] += more - less
    by_group = [np.sum([factor * values[at] for factor, at in terms], axis=0) for terms in reactive]
    return values[out] - values[into], np.concatenate(by_group) if (
        more + less > TIE
    ).any() else None
