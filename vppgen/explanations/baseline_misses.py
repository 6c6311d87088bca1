"""How near a plant can come to its baseline, and why no nearer."""

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats
from vppgen.model.constraints import period_rows
from vppgen.model.device_groups import Table
from vppgen.model.plant import Plant
from vppgen.program.program import Role
from vppgen.program.transforms import picking, with_bounds, with_columns, with_objective
from vppgen.settings import SolverSettings
from vppgen.solvers.fast_path import FastPath
from vppgen.solvers.integers import default_node_limit

_NOTICEABLE_KW = 1e-6


def nearest_export_kw(plant: Plant, parameters: Floats, keeps_levels: bool = True) -> Floats | None:
    """Of the real schedule that misses the fewest kWh of the baseline, in the plant's steps. None
    if there is no schedule whatever the baseline. Unless it `keeps_levels`, nothing joins steps."""
    plant = plant.without_reserve()
    program, rows = plant.program, plant.program.rows("baseline")[0, 0, plant.steps, 0]
    program = with_objective(program, "cost", np.zeros(program.matrix.shape[1]))
    count = len(program.sense)
    if not keeps_levels:
        levels = np.flatnonzero(program.column_roles == Role.LEVEL)
        free = np.full(len(levels), np.inf)
        program = with_bounds(program, levels, -free, free)
        totals = picking(period_rows(program, Table.of("constraints", plant.period)), count).T
        slack = sparse.csr_array(sparse.hstack([totals, -totals]))
        program = with_columns(program, "period_slack", slack, np.zeros(slack.shape[1]))
    miss = sparse.csr_array(picking(rows, count).T)
    for name, matrix in (("baseline_over", -miss), ("baseline_under", miss)):
        program = with_columns(program, name, matrix, np.ones(len(rows)))
    path = FastPath(program, "cost", SolverSettings(node_limit=default_node_limit(program)))
    session = path.session(parameters)
    if (answer := session.solve_integer(SolverSettings.gap)) is None:
        return None
    return session.whole_solution(answer, integer=True)[plant.export_kw[0, 0, plant.steps, 0]]


def baseline_misses(plant: Plant, parameters: Floats) -> list[str]:
    """Empty if the baseline is not to blame."""
    baseline_kw = parameters[plant.program.parameters("baseline")[0, 0, plant.steps, 0]]
    if (nearest_kw := nearest_export_kw(plant, parameters)) is None:
        return []
    if abs(nearest_kw - baseline_kw).max() <= _NOTICEABLE_KW:
        return []
    by_power_kw = nearest_export_kw(plant, parameters, keeps_levels=False)
    if by_power_kw is None or (misses_kw := abs(by_power_kw - baseline_kw)).max() <= _NOTICEABLE_KW:
        over_kwh = plant.period.hours * (nearest_kw - baseline_kw)
        ways = (("more", over_kwh.clip(min=0).sum()), ("less", -over_kwh.clip(max=0).sum()))
        amounts = (f"{kwh:.4g} kWh {way}" for way, kwh in ways if kwh > _NOTICEABLE_KW / 2)
        cause = "its stores must keep their limits and reach their final levels"
        if any(row.over == "period" for row in plant.case.constraints):
            cause = "its constraints over the period and any stores allow no nearer energy"
        return [f"the plant exports {' and '.join(amounts)} than its baseline, as {cause}"]
    worst, others = int(misses_kw.argmax()), int(np.sum(misses_kw > _NOTICEABLE_KW)) - 1
    return [
        f"the plant exports {round(by_power_kw[worst], 6) + 0.0:.6g} kW at "
        f"{plant.period.timeline.edge(plant.steps[worst]):%H:%M}, where its baseline is "
        f"{baseline_kw[worst]:.6g} kW, as its devices and limits allow no nearer power"
        + (f" ({others} more step{'s miss' if others > 1 else ' misses'} it)" if others else "")
    ]
