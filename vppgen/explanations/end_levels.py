"""How near the batteries can come to their `soc_final`, where other limits are in the way."""

import math

import numpy as np

from vppgen.case.fields import Case
from vppgen.case.uncertainty import Sample
from vppgen.errors import some_of
from vppgen.model.plant import compile_plant
from vppgen.program.transforms import with_bounds, with_objective, with_parameters, with_targets
from vppgen.settings import SolverSettings
from vppgen.solvers.fast_path import FastPath
from vppgen.solvers.integers import default_node_limit

# In state of charge. A level that is just within reach could fail on the solver's rounding.
_MARGIN = 1e-6


def with_reachable_ends(case: Case) -> tuple[Case, tuple[str, ...]]:
    """Each battery ends at the nearest level that a real schedule reaches, on the extreme days and
    at the forecast. Also returns warnings."""
    has_limits = (
        case.network is not None
        or case.constraints
        or any(
            limit is not None
            for meter in case.meters
            for limit in (meter.import_limit_kw, meter.export_limit_kw, meter.inverter_kw)
        )
    )
    if not has_limits or all(row.soc_final in (None, row.soc_initial) for row in case.batteries):
        return case, ()
    plant = compile_plant(case)
    program = plant.without_reserve().without_baseline().program
    last = program.columns("battery_energy")[:, 0, -1, 0]
    capacity_kwh, initial = np.array(
        [(row.capacity_kwh, row.soc_initial) for row in case.batteries]
    ).T
    wanted_kwh = stated_kwh = program.lower.constant[last]
    between_kwh = np.sort([initial * capacity_kwh, stated_kwh], axis=0)
    program = with_objective(program, "cost", np.zeros(program.matrix.shape[1]))
    program, wanted = with_parameters(with_bounds(program, last, *between_kwh), "end", len(last))
    program = with_targets(program, "end", last, "E", wanted, np.ones(len(last)))

    path = FastPath(program, "cost", SolverSettings(node_limit=default_node_limit(program)))
    for sample in [*plant.extreme_days(), plant.space.single(Sample())]:
        session = path.session(np.append(plant.parameters(sample), wanted_kwh))
        # With no schedule at any end level, the cause lies elsewhere, and the study tells it.
        if answer := session.solve_integer(SolverSettings.gap):
            wanted_kwh = session.whole_solution(answer, integer=True)[last]

    shortfalls = (stated_kwh - wanted_kwh) / capacity_kwh
    batteries, moved = list(case.batteries), []
    for at in np.flatnonzero(abs(shortfalls) > _MARGIN):
        soc = wanted_kwh[at] / capacity_kwh[at] - math.copysign(_MARGIN, shortfalls[at])
        soc = float(np.clip(soc, *between_kwh[:, at] / capacity_kwh[at]))
        batteries[at] = batteries[at].model_copy(update={"soc_final": soc})
        moved.append(f"{batteries[at].id} (at {soc:.3g})")
    if not moved:
        return case, ()
    warning = (
        f"batteries.soc_final of {some_of(moved)} is out of reach within the limits of the meters "
        f"or the grid{', or the constraints' * bool(case.constraints)}, so it ends as near as "
        "it can"
    )
    return case.model_copy(update={"batteries": tuple(batteries)}), (warning,)
