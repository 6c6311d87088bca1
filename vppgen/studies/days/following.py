"""Move a plan to where the plant can follow it, whatever the day brings.

A sample in which one home misses its level holds nothing. Each store yields by itself (`Reach`);
this is for what joins stores: a meter's limits and the grid's, and switching.
"""

import math

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.uncertainty import Sample
from vppgen.execution.preparation import built_in_session
from vppgen.model.block import Edges
from vppgen.model.plant import Plant
from vppgen.program.program import Program, Role
from vppgen.program.transforms import (
    renumbered,
    sliced,
    with_objective,
    with_parameters,
    with_targets,
)
from vppgen.settings import SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.mip.branching import default_node_limit
from vppgen.solvers.presolve.binaries import Binaries
from vppgen.solvers.statistics import Statistics

_ROUNDS = 3
# Against 1 for missing a level. It keeps batteries from charging while they discharge.
_COST_OF_FLOW = 1e-4


def followable(
    plant: Plant, edges: Edges, offsets: Floats, settings: SolverSettings
) -> tuple[Floats, bool, Statistics]:
    """Projects the plan on what real schedules can do on each extreme day in turn, and last on
    the forecast. Also tells whether it then fits them all."""
    if not offsets.size:
        return offsets, False, Statistics()
    program, levels = _missing_least(plant, edges)
    solver = settings.solver if settings.is_built_in else SolverSettings.solver
    own = SolverSettings(settings.gap, solver, node_limit=default_node_limit(program))
    forecast = plant.space.single(Sample())
    session = None
    offsets = offsets.copy()
    for _ in range(_ROUNDS):
        has_moved, has_schedules = False, True
        for sample in [*plant.extreme_days(), forecast]:
            parameters = plant.parameters(sample)
            idle = edges.stores.idle(sample, edges.steps)
            wanted = edges.reach.nearest(parameters, idle + offsets, edges.steps)[0]
            parameters = np.append(parameters, wanted)
            session = session or built_in_session(program, "cost", own, parameters)
            session.load(parameters)
            if (answer := session.solve_integer(1.0, cutoff=math.inf)) is None:
                has_schedules = False
                continue
            reached = session.whole_solution(answer, integer=True)[levels]
            play = TOLERANCES.answers.edge_play + edges.stores.play * (sample is not forecast)
            misses = (abs(reached - wanted) > play[:, None]).any(axis=1) & edges.stores.is_planned
            offsets[misses] = (reached - idle[0])[misses]
            has_moved |= bool(misses.any())
        if not has_moved or not plant.errors_that_act:
            break
    assert session is not None
    return offsets, has_schedules and not has_moved, session.statistics


def _missing_least(plant: Plant, edges: Edges) -> tuple[Program, Ints]:
    """The day without reserve, whose cost is how far the levels at the edges are from further
    parameters. Also those levels' columns."""
    # Where a call lasts the whole period, the activated states have levels too.
    program, levels = plant.program, edges.stores.columns[:, edges.steps]
    if plant.period.sustain_minutes is not None:
        program, has_column = plant.without_reserve()
    else:
        has_column = program.column_roles != Role.ACCOUNTING
        program = sliced(program, program.row_roles != Role.ACCOUNTING, has_column)
    levels = renumbered(levels, has_column)
    program, wanted = with_parameters(program, "wanted", levels.size)
    costs = np.zeros(program.matrix.shape[1])
    costs[Binaries.of(program).column] = _COST_OF_FLOW
    program = with_objective(program, "cost", costs)
    return with_targets(program, "level", levels.ravel(), "E", wanted, np.ones(levels.size)), levels
