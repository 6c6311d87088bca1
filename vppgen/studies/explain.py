"""Which of a study's samples explain its answer."""

from collections.abc import Sequence
from operator import itemgetter
from statistics import fmean
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import Lot
from vppgen.explanations.constraint_costs import constraint_costs
from vppgen.explanations.diagnosis import broken_limits
from vppgen.explanations.grid_limits import limit_gains
from vppgen.explanations.shares import contributions, cost_split, drivers
from vppgen.model.block import Block
from vppgen.model.plant import Plant, compile_plant
from vppgen.runtime.samples import Status
from vppgen.settings import Settings
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import built_in
from vppgen.studies.capacity import Capacity
from vppgen.studies.choosing import WITHIN_THE_EDGE, Chooser
from vppgen.studies.curve import SupplyCurve
from vppgen.studies.plan import solved_whole
from vppgen.uncertainty.samples import Samples

_SOLVED_SAMPLES = 20
_STANDARD_ERRORS = 3


def capacity_explanation(plant: Plant, capacity: Capacity, route: Route) -> dict[str, Any]:
    """Who gives the capacity, and what threatens and limits it. `route` has found it."""
    solved = capacity._solved
    is_infeasible = solved.status == Status.INFEASIBLE
    distance = np.where(is_infeasible, np.inf, abs(solved.capacity_kw - capacity.capacity_kw))
    # Of few samples, only a few lie near the quantile.
    count = min(_SOLVED_SAMPLES, max(1, len(distance) // 20), int(np.isfinite(distance).sum()))
    nearest = np.argsort(distance, kind="stable")[:_SOLVED_SAMPLES]
    # A limit's gain differs much between samples, so it takes all that may lie at the quantile.
    reach_kw = _STANDARD_ERRORS * (capacity.cov or 0.0) * capacity.capacity_kw
    at_quantile = nearest[: max(count, int(np.sum(distance <= reach_kw)))]
    infeasible = np.flatnonzero(is_infeasible)
    schedules, limits = [], []
    # If the quantile lies among samples with no schedule, those with one say nothing of it.
    if count and (capacity.capacity_kw > 0 or not len(infeasible)):
        path, drawn = built_in(route), plant.parameters(solved.samples[nearest[:count]])
        session = path.session(drawn[0])
        for parameters in drawn:
            session.load(parameters)
            if (relaxed := session.solve_relaxed()) is not None:
                schedules.append((session.dive_by("all at once", relaxed) or relaxed).x)
        limits = limit_gains(plant, path, solved.samples[at_quantile])
    return {
        "samples": len(schedules),
        "contributions": contributions(plant, schedules, capacity.capacity_kw),
        "drivers": drivers(plant, capacity._levels, solved.samples),
        "grid_limits": limits,
        "infeasible_because": _causes(plant, solved.samples[infeasible[:1]]),
    }


def _causes(plant: Plant, failed: Samples) -> list[str]:
    """Of the first of these samples, which have no schedule."""
    if not len(failed):
        return []
    # In a block the plan may be to blame, which no limit tells. The whole day has no plan.
    if isinstance(plant, Block) and plant.plan.offsets.size:
        if not plant.case.constraints:
            return []
        plant = compile_plant(plant.case)
    return broken_limits(plant, plant.parameters(failed)[0])


def cost_explanation(
    plant: Plant, held_kw: float, supply: SupplyCurve, route: Route
) -> dict[str, Any]:
    """What makes up the cost of that quantity. `route` is the one that found the curve."""
    drawn = plant.parameters(supply._samples[:_SOLVED_SAMPLES])
    held_kw = min(held_kw, float(supply.quantities_kw[-1]))
    session, duals = built_in(route).session(drawn[0]), []
    split = cost_split(plant, session, drawn, held_kw)
    for parameters in drawn if plant.case.constraints else ():
        session.load(parameters)
        session.set_quantity(held_kw)
        if session.solve_relaxed():
            duals.append(session.relaxed_duals())
    return {"cost_split": split, "constraints": constraint_costs(plant, duals)}


def constraints_of_day(day: Plant, held_kw: Floats, settings: Settings) -> list[dict[str, Any]]:
    """What they cost at the forecast, with these quantities held and no level fixed."""
    for plant in (solved_whole(day), day) if day.case.constraints and day.case.market else ():
        forecast = plant.parameters_of(plant.usual_sample)
        chooser = Chooser(plant, plant.program, forecast, settings.solving, tight=False)
        if duals := chooser.duals(WITHIN_THE_EDGE * held_kw):
            return constraint_costs(plant, [duals])
    return []


def joined_explanation(lots: Sequence[Lot], blocks: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """A day's, from those of its blocks. Each limit has its block's `start` and `end`, and the
    errors are averaged over the blocks that they threaten."""
    starts = {lot.block: lot.start.isoformat() for lot in lots[::-1]}
    spans = {lot.block: {"start": starts[lot.block], "end": lot.end.isoformat()} for lot in lots}
    limits = [spans[at] | row for at, block in enumerate(blocks) for row in block["grid_limits"]]
    by_error: dict[str, list[dict[str, Any]]] = {}
    for row in (row for block in blocks for row in block["drivers"]):
        by_error.setdefault(row["error"], []).append(row)
    threatened = sum(bool(block["drivers"]) for block in blocks)
    errors = [
        {"error": error}
        | {key: fmean(row[key] for row in rows) for key in ("mean", "deviations")}
        | {"share": sum(row["share"] for row in rows) / threatened}
        for error, rows in by_error.items()
    ]
    return {
        "samples": max(block["samples"] for block in blocks),
        "contributions": [row for block in blocks for row in block["contributions"]],
        "drivers": sorted(errors, key=itemgetter("share"), reverse=True),
        "grid_limits": sorted(limits, key=lambda row: -round(row["gain_kw"], 6)),
        "infeasible_because": next(filter(None, map(itemgetter("infeasible_because"), blocks)), []),
        "cost_split": None,
    }
