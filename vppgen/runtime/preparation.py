"""What precedes the samples of a study."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.baseline import has_baseline
from vppgen.case.products import FIXED
from vppgen.case.slips import history_warnings
from vppgen.case.uncertainty import Sample
from vppgen.errors import InfeasibleError
from vppgen.explanations.diagnosis import broken_limits
from vppgen.model.block import Block
from vppgen.model.plant import Plant
from vppgen.program.program import Goal, Program
from vppgen.runtime.running import expect_work
from vppgen.settings import Settings, SolverSettings
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import route_for
from vppgen.solvers.fast_path import BLOCK_MODULE, FastPath, FastSession, suits_blocks
from vppgen.solvers.integers import default_node_limit
from vppgen.solvers.statistics import Statistics

NO_ERROR_ACTS = (
    "no forecast error acts on the reserve, so it holds only if the forecast does, whatever the "
    "reliability asked for; declare the errors under `uncertainty`"
)
_PILOT_SAMPLES = 12
_PILOT_SPREAD = 1.5
# One solve from cold is worth about this many warm ones.
_SOLVES_FROM_COLD = 400
_FAR_OUT, _SPANNING_SAMPLES = 5.0, 64
_SURVEYED_SAMPLES = 32


def prepared_route(
    plant: Plant,
    goal: Goal,
    settings: Settings,
    solves: int,
    at_a_time: int,
    quantities_kw: Sequence[float] = (0.0,),
    has_pilots: bool = True,
) -> Route:
    """A route for about `solves` problems, of which workers get `at_a_time` samples at once.

    A fast path gets the limits which samples tend to reach, whatever the seed.
    Raises `InfeasibleError` if the forecast has no schedule.
    """
    program, forecast = plant.program, _forecast(plant)
    route = route_for(program, goal, settings.solving)
    path = route if isinstance(route, FastPath) else FastPath(program, "capacity")
    # Once a day's plan has loaded the block simplex, that repays any work.
    day_columns = len(plant.is_own_column) if isinstance(plant, Block) else 0
    is_loaded = suits_blocks(day_columns, settings.solving, _SOLVES_FROM_COLD)
    in_blocks = path is route and (is_loaded or path.suits_blocks(solves))
    expect_work(settings, at_a_time, BLOCK_MODULE if in_blocks else __name__)
    if in_blocks:
        path.use_blocks(np.vstack([spanning_parameters(plant), forecast]))
    session = path.session(forecast)
    if not (plant.survives_extreme_days or session.solve_integer(gap=1.0, cutoff=math.inf)):
        raise no_schedule(plant)
    if path is not route:
        return route
    if path.settings.node_limit is None:
        path.settings = replace(path.settings, node_limit=default_node_limit(program))
    logging.getLogger(__name__).info("%s problem: %s", goal, path.settings)

    pilots = np.zeros((0, len(forecast)))
    if has_pilots and solves > 1:
        normals = plant.space.normals(0).latin_hypercube(_PILOT_SAMPLES)
        pilots = plant.parameters(plant.space.at(_PILOT_SPREAD * normals))
    for number, parameters in enumerate([*pilots, forecast]):
        session.load(parameters)
        for quantity_kw in quantities_kw[:: 1 if number % 2 else -1]:
            session.set_quantity(quantity_kw)
            if goal == "capacity" and has_pilots and (relaxed := session.solve_relaxed()):
                session.dive_by("all at once", relaxed)
            session.solve_relaxed()
    session.keep_as_start()
    return path


def _forecast(plant: Plant) -> Floats:
    """A baseline is for a fleet's usual cars, and need not suit those of the last day."""
    assert plant.case.product.baseline != FIXED
    return plant.parameters_of(plant.usual_sample if has_baseline(plant.case) else Sample())


def no_schedule(plant: Plant) -> InfeasibleError:
    heading = f"{plant.case.name} has no feasible schedule at its forecast, even without reserve"
    reasons = [] if isinstance(plant, Block) else broken_limits(plant, _forecast(plant))
    return InfeasibleError("\n  ".join([f"{heading}. At best:", *reasons]) if reasons else heading)


def built_in_session(
    program: Program, goal: Goal, settings: SolverSettings, forecast: Floats, tight: bool = False
) -> FastSession:
    """A session for a day's plan, baseline and prices, which the built-in solver makes whichever
    finds the offers."""
    path = FastPath(program, goal, settings if settings.is_built_in else None, tight)
    if path.suits_blocks(_SOLVES_FROM_COLD):
        path.use_blocks(forecast[None])
    return path.session(forecast)


def spanning_parameters(plant: Plant) -> Floats:
    """The parameters of samples between which nearly all others lie. Grid limits are screened over
    that range."""
    reached = [plant.space.extremes(_FAR_OUT)]
    if plant.learns and plant.case.fleets:
        # No two samples span all that the cars of a fleet's slots do.
        reached.append(plant.space.latin_hypercube(_SPANNING_SAMPLES, 0))
    return np.vstack([plant.parameters(samples) for samples in reached])


def assumption_warnings(plant: Plant) -> list[str]:
    if not plant.errors_that_act:
        return [NO_ERROR_ACTS, *plant.warnings_in(plant.space.single(Sample()))]
    yielding = plant.warnings_in(plant.space.latin_hypercube(_SURVEYED_SAMPLES, 0))
    return history_warnings(plant.case, plant.errors_that_act) + plant.space.warnings + yielding


def fallback_warnings(statistics: Statistics, *routes: Route) -> list[str]:
    paths = [route for route in routes if isinstance(route, FastPath)]
    of_paths = [warning for path in paths for warning in path.warnings]
    warnings = list(dict.fromkeys(of_paths + statistics.warnings))
    if count := statistics.fallbacks:
        warnings.append(
            f"{count:,} warm answers failed their check, so HiGHS solved them from cold"
        )
    return warnings


def gap_warnings(proven: float, asked: float) -> list[str]:
    if proven <= asked:
        return []
    return [
        f"the solver proved a gap of {proven:.3g} only, where {asked:g} was asked for. The "
        "schedules are real, but better ones may exist; a higher --node-limit searches longer"
    ]
