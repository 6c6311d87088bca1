"""Move a plan to where the plant can follow it, whatever the day brings.

A sample in which one home misses its level holds nothing. Each store yields by itself (`Reach`);
this is for what joins stores: a meter's limits and the grid's, and switching.
"""

import math
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.case.uncertainty import Sample
from vppgen.execution.preparation import built_in_session, extreme_days
from vppgen.model.block import Edges
from vppgen.model.plant import Plant
from vppgen.program.program import Affine, Program, Role
from vppgen.program.slicing import in_dispatch, renumbered, sliced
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
        for sample in [*extreme_days(plant), forecast]:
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
    program = plant.program
    has_row, has_column = (
        (roles != Role.ACCOUNTING)
        & (in_dispatch(families) | (plant.period.sustain_minutes is None))
        for roles, families in (
            (program.row_roles, program.row_families),
            (program.column_roles, program.column_families),
        )
    )
    if plant.period.sustain_minutes is not None:
        for name in ("reserve_held", "reserve_symmetry"):
            has_row[program.rows(name)] = False
    has_row[program.quantity_rows] = has_column[program.columns("reserve")] = True
    levels = renumbered(edges.stores.columns[:, edges.steps], has_column)
    program, count = sliced(program, has_row, has_column), levels.size

    known, one = program.rhs.slope.shape[1], sparse.eye_array(count, format="csr")
    chosen = sparse.eye_array(program.matrix.shape[1], format="csr")[levels.ravel()]
    matrix = sparse.block_array([[program.matrix, None, None], [chosen, -one, one]], format="csr")
    cost = np.zeros(program.matrix.shape[1])
    cost[Binaries.of(program).column] = _COST_OF_FLOW

    def constant(values: Floats) -> Affine:
        return Affine(values, sparse.csr_array((len(values), known + count)))

    wanted = Affine(np.zeros(count), sparse.eye_array(count, known + count, k=known, format="csr"))
    return replace(
        program,
        matrix=cast(Matrix, matrix),
        sense=np.append(program.sense, ["E"] * count),
        rhs=Affine.join([program.rhs.widened(count), wanted]),
        lower=Affine.join([program.lower.widened(count), constant(np.zeros(2 * count))]),
        upper=Affine.join([program.upper.widened(count), constant(np.full(2 * count, np.inf))]),
        objectives={"cost": constant(np.append(cost, np.ones(2 * count)))},
        row_roles=np.append(program.row_roles, [Role.LIMIT] * count),
        column_roles=np.append(program.column_roles, [Role.PLAIN] * 2 * count),
    ), levels
