"""The cheapest schedule at the forecast under which awards hold, and what its stores are worth."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints
from vppgen.case.fields import grid_of
from vppgen.errors import SolverError
from vppgen.model.block import Boundaries, Plan
from vppgen.model.plant import Plant
from vppgen.model.stores import Stores
from vppgen.program.builder import Entries
from vppgen.program.program import Affine
from vppgen.program.transforms import with_bounds, with_parameters, with_rows
from vppgen.settings import Settings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.statistics import Statistics
from vppgen.studies.choosing import WITHIN_THE_EDGE, Chooser
from vppgen.studies.following import followed
from vppgen.studies.offers import DayOffers, offers_of
from vppgen.studies.plan import Planner, solved_whole

_DEARER = 0.005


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


def dispatch_of(
    plant: Plant,
    awarded_kw: Floats,
    settings: Settings,
    bid_under: Plan | None = None,
    all_won: DayOffers | None = None,
) -> Dispatch:
    """Where the awards cannot be held, it is the one that misses the fewest kW·h. If the bids of
    this very plant have `all_won`, their plan stands."""
    planner = Planner(plant, Boundaries.of(plant), awarded_kw, settings.solving)
    work = Statistics()
    if all_won:
        planned = replace(all_won.planned, aimed_kw=awarded_kw, proof=None)
        all_won = all_won._replace(planned=planned)
    else:
        planned = planner.planned(may_bid=False)
    if planned.proof:
        x, held_kw, warnings = planned.proof.x, planned.aimed_kw, list[str]()
    else:
        found = all_won or offers_of(planner, settings, may_bid=False, bid_under=bid_under)
        baseline = followed(planner, found, settings, np.zeros(len(awarded_kw)))
        planned, x, held_kw, warnings = found.planned, baseline.x, found.held_kw, found.warnings
        work = found.statistics + baseline.statistics
    if plant.program.has_grid_limits and grid_of(plant.case) and awarded_kw.any():
        x, of_tying = _with_steady_kvar(plant, x, planned.aimed_kw, settings)
        work += of_tying
    values, of_values = _level_values(plant, planner.boundaries.stores, planned.aimed_kw, settings)
    shortfall_kw, work = (awarded_kw - held_kw).clip(min=0), work + of_values + planner.statistics
    return Dispatch(x, awarded_kw, shortfall_kw, values, planned.plan, tuple(warnings), work)


def _with_steady_kvar(
    plant: Plant, x: Floats, held_kw: Floats, settings: Settings
) -> tuple[Floats, Statistics]:
    """The same active powers, with the reactive ones under which most of a call gets through the
    grid, unless they cost more. The model may change them in a call, and a split does not."""
    program, forecast = plant.program, plant.parameters_of(plant.usual_sample)
    ties, first, active = Entries(), 0, list[Ints]()
    for group in (group for group in plant.groups if group.table.rows):
        shape = group.injection_kw[0][1][:, 1:].shape
        rows = np.arange(first, first := first + math.prod(shape)).reshape(shape)
        for factor, columns in group.injection_kvar:
            ties.add(rows, columns[:, 1:], factor)
            ties.add(rows, columns[:, :1], -factor)
        active += [columns[:, 0][columns[:, 0] >= 0] for _, columns in group.injection_kw]
    matrix = ties.matrix((first, len(x)))
    if not (matrix := matrix[np.diff(matrix.indptr) > 0]).nnz:
        return x, Statistics()
    none = Affine(np.zeros(matrix.shape[0]), sparse.csr_array((matrix.shape[0], len(forecast))))
    for sense in "LG":
        program = with_rows(program, f"steady_kvar_{sense}", matrix, sense, none)
    fixed = np.concatenate(active)
    band = TOLERANCES.answers.boundary_band
    lower, upper = (bound.at(forecast)[fixed] for bound in (program.lower, program.upper))
    program = with_bounds(
        program, fixed, (x[fixed] - band).clip(lower, upper), (x[fixed] + band).clip(lower, upper)
    )
    chooser = Chooser(plant, program, forecast, settings.solving, tight=False)
    steady, costs = chooser.holding(held_kw), plant.program.objectives.get("cost")
    cost = float(costs.at(forecast) @ x) if costs else 0.0
    is_better = steady and steady.is_real and steady.cost <= cost + _DEARER * abs(cost) + band
    return steady.x if steady and is_better else x, chooser.statistics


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
        if (slopes := chooser.slopes(WITHIN_THE_EDGE * held_kw)) is not None:
            values = -slopes[first:].reshape(rows.shape)
            values = values.repeat(stores.columns.shape[1] // rows.shape[1], axis=1)
            by_label, none = (
                dict(zip(of_plant.labels, values, strict=True)),
                0.0 * stores.columns[0],
            )
            found = np.array([by_label.get(label, none) for label in stores.labels])
            return found, chooser.statistics
    raise SolverError(f"the stores of {day.case.name} have no value, as the day has no schedule")
