"""What precedes the samples of a study."""

import math
from collections.abc import Sequence

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Sample
from vppgen.errors import InfeasibleError
from vppgen.model.plant import Plant
from vppgen.model.program import Goal
from vppgen.sampling.errors import dimension, extreme_samples, samples_at
from vppgen.sampling.hypercube import latin_hypercube
from vppgen.solvers.answers import Route
from vppgen.solvers.fast import BLOCK_MODULE, FastPath, default_node_limit, suits_blocks
from vppgen.studies.diagnosis import broken_limits
from vppgen.studies.running import Runtime

_PILOT_SAMPLES = 12
_PILOT_SPREAD = 1.5
_FAR_OUT = 5.0


def prepared_route(
    plant: Plant,
    goal: Goal,
    runtime: Runtime,
    solves: int,
    at_a_time: int,
    quantities_kw: Sequence[float] = (0.0,),
) -> Route:
    """For about `solves` problems, of which workers get `at_a_time` samples at once.

    A fast path gets the limits which samples tend to reach, whatever the seed.
    Raises `InfeasibleError` if the forecast has no schedule.
    """
    program, forecast = plant.program, plant.parameters_of(Sample())
    route = runtime.choice.route(program, goal)
    path = route if isinstance(route, FastPath) else FastPath(program, "capacity")
    in_blocks = path is route and suits_blocks(program, solves)
    runtime.expect(at_a_time, BLOCK_MODULE if in_blocks else __name__)
    if in_blocks:
        path.use_blocks(np.vstack([_extremes(plant), forecast]))
    session = path.session(forecast)
    if session.solve_integer(gap=1.0, enough=math.inf) is None:
        heading = (
            f"{plant.case.name} has no feasible schedule at its forecast, even without reserve"
        )
        reasons = broken_limits(plant, forecast)
        raise InfeasibleError("\n  ".join([heading + ". At best:" * bool(reasons), *reasons]))
    if path is not route:
        return route
    if path.node_limit is None:
        path.node_limit = default_node_limit(program)

    normals = latin_hypercube(_PILOT_SAMPLES, dimension(plant.case), np.random.default_rng(0))
    pilots = plant.parameters(samples_at(_PILOT_SPREAD * normals, plant.case))
    for number, parameters in enumerate([*pilots, forecast] if solves > 1 else [forecast]):
        session.load(parameters)
        for quantity_kw in quantities_kw[:: 1 if number % 2 else -1]:
            session.set_quantity(quantity_kw)
            if goal == "capacity":
                session.repaired()
            session.solve_relaxed()
    session.keep_as_start()
    return path


def _extremes(plant: Plant) -> Floats:
    extremes = extreme_samples(plant.case, _FAR_OUT)
    extremes.absent[1] = extremes.absent.any()
    return plant.parameters(extremes)


def gap_warnings(proven: float, asked: float) -> list[str]:
    if proven <= asked:
        return []
    return [
        f"the solver proved a gap of {proven:.3g} only, where {asked:g} was asked for. The "
        "schedules are real, but better ones may exist; a higher --node-limit searches longer"
    ]
