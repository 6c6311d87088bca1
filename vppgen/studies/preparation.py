"""What precedes the samples of a study."""

import math
from collections.abc import Sequence

import numpy as np

from vppgen.case.fields import Sample
from vppgen.errors import InfeasibleError
from vppgen.model.plant import Plant
from vppgen.model.program import Goal
from vppgen.sampling.errors import dimension, samples_at
from vppgen.sampling.hypercube import latin_hypercube
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import SolverChoice
from vppgen.solvers.fast import FastPath

_PILOT_SAMPLES = 12
_PILOT_SPREAD = 1.5


def require_feasible_forecast(plant: Plant) -> None:
    session = FastPath(plant.program, "capacity").session(plant.parameters_of(Sample()))
    if session.solve_integer(gap=1.0, enough=math.inf) is None:
        raise InfeasibleError(
            f"{plant.case.name} has no feasible schedule at its forecast, even without reserve; "
            "check the branch ratings and voltage limits against the loads, and the devices' limits"
        )


def prepared_route(
    plant: Plant, goal: Goal, solver: SolverChoice, quantities_kw: Sequence[float] = (0.0,)
) -> Route:
    """A fast path gets the limits which samples tend to reach, whatever the seed."""
    path = solver.route(plant.program, goal)
    if not isinstance(path, FastPath):
        return path
    forecast = plant.parameters_of(Sample())
    session = path.session(forecast)
    normals = latin_hypercube(_PILOT_SAMPLES, dimension(plant.case), np.random.default_rng(0))
    for parameters in [
        *plant.parameters(samples_at(_PILOT_SPREAD * normals, plant.case)),
        forecast,
    ]:
        session.load(parameters)
        for quantity_kw in reversed(quantities_kw):
            session.set_quantity(quantity_kw)
            if goal == "capacity":
                session.solve_integer(gap=1.0, enough=math.inf)
            session.solve_relaxed()
    session.keep_as_start()
    return path


def gap_warnings(proven: float, asked: float) -> list[str]:
    if proven <= asked:
        return []
    return [f"the solver proved a gap of {proven:.3g} only, where {asked:g} was asked for"]
