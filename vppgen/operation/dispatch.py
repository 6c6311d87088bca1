"""The cheapest schedule at the forecast under which awards hold, and what its stores are worth."""

from dataclasses import dataclass, replace

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import SolverError
from vppgen.model.block import Boundaries, Plan
from vppgen.model.plant import Plant
from vppgen.model.stores import Stores
from vppgen.program.transforms import with_parameters
from vppgen.settings import Settings
from vppgen.solvers.statistics import Statistics
from vppgen.studies.baseline import followed
from vppgen.studies.choosing import Chooser
from vppgen.studies.offers import offers_of
from vppgen.studies.plan import Planner, solved_whole

# At the very edge of what can be held, the duals are those of failing.
_WITHIN_THE_EDGE = 0.99


@dataclass(frozen=True)
class Dispatch:
    """It belongs to the plant from which it was made, at that plant's `usual_sample`."""

    x: Floats
    """Every column. The activated states only witness that the reserve is there."""
    awarded_kw: Floats
    """By lot."""
    shortfall_kw: Floats
    """Of each award, what cannot be held at the reliability."""
    level_values: Floats
    """What one more unit of a level at a step's end would save, as [store of `Stores`, step]."""
    plan: Plan
    warnings: tuple[str, ...]
    statistics: Statistics


def dispatch_of(plant: Plant, awarded_kw: Floats, settings: Settings) -> Dispatch:
    """Where the awards cannot be held, it is the one that misses the fewest kW·h."""
    planner = Planner(plant, Boundaries.of(plant), awarded_kw, settings.solving)
    planned, work = planner.planned(may_bid=False), Statistics()
    if planned.proof:
        x, held_kw, warnings = planned.proof.x, planned.aimed_kw, list[str]()
    else:
        found = offers_of(planner, settings, may_bid=False)
        baseline = followed(planner, found, settings, np.zeros(len(awarded_kw)))
        planned, x, held_kw, warnings = found.planned, baseline.x, found.held_kw, found.warnings
        work = found.statistics + baseline.statistics
    values, of_values = _level_values(plant, planner.boundaries.stores, planned.aimed_kw, settings)
    shortfall_kw, work = (awarded_kw - held_kw).clip(min=0), work + of_values + planner.statistics
    return Dispatch(x, awarded_kw, shortfall_kw, values, planned.plan, tuple(warnings), work)


def _level_values(
    day: Plant, stores: Stores, held_kw: Floats, settings: Settings
) -> tuple[Floats, Statistics]:
    """The duals of the stores' balances, in the whole day's relaxation."""
    if not stores.labels:
        return np.zeros(stores.columns.shape), Statistics()
    for plant in (solved_whole(day), day):
        of_plant = stores if plant is day else Stores.of(plant)
        rows, first = plant.program.balances(of_plant.columns), plant.program.parameter_count
        program, gifts = with_parameters(plant.program, "gift", rows.size)
        rhs = program.rhs.replaced(rows.ravel(), program.rhs[rows.ravel()] + gifts)
        parameters = np.append(plant.parameters_of(plant.usual_sample), np.zeros(rows.size))
        chooser = Chooser(plant, replace(program, rhs=rhs), parameters, settings.solving, False)
        if (slopes := chooser.slopes(_WITHIN_THE_EDGE * held_kw)) is not None:
            values = -slopes[first:].reshape(rows.shape)
            values = values.repeat(stores.columns.shape[1] // rows.shape[1], axis=1)
            by_label, none = (
                dict(zip(of_plant.labels, values, strict=True)),
                0.0 * stores.columns[0],
            )
            found = np.array([by_label.get(label, none) for label in stores.labels])
            return found, chooser.statistics
    raise SolverError(f"the stores of {day.case.name} have no value, as the day has no schedule")
