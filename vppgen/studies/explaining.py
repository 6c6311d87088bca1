"""Which of a study's samples explain its answer."""

from typing import Any

import numpy as np

from vppgen.execution.evaluations import Status
from vppgen.explanations.diagnosis import broken_limits
from vppgen.explanations.grid_limits import limit_gains
from vppgen.explanations.shares import contributions, cost_split, drivers
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import built_in
from vppgen.studies.capacity import Capacity
from vppgen.studies.curve import SupplyCurve

_SOLVED_SAMPLES = 20
_STANDARD_ERRORS = 3


def explanation(
    plant: Plant, capacity: Capacity, supply: SupplyCurve, first: Route, second: Route
) -> dict[str, Any]:
    """The routes are those of the two steps."""
    solved, curve_samples = capacity._solved, plant.parameters(supply._samples[:_SOLVED_SAMPLES])
    held_kw = min(capacity.offer_kw or capacity.capacity_kw, float(supply.quantities_kw[-1]))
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
        path, drawn = built_in(first), plant.parameters(solved.samples[nearest[:count]])
        session = path.session(drawn[0])
        for parameters in drawn:
            session.load(parameters)
            if (relaxed := session.solve_relaxed()) is not None:
                schedules.append((session.dive_by("all at once", relaxed) or relaxed).x)
        limits = limit_gains(plant, path, solved.samples[at_quantile])
    first_infeasible = plant.parameters(solved.samples[infeasible[:1]])
    pricing = built_in(second).session(curve_samples[0])
    return {
        "samples": len(schedules),
        "contributions": contributions(plant, schedules, capacity.capacity_kw),
        "drivers": drivers(plant, capacity._levels, solved.samples),
        "grid_limits": limits,
        "infeasible_because": [
            reason for own in first_infeasible for reason in broken_limits(plant, own)
        ],
        "cost_split": cost_split(plant, pricing, curve_samples, held_kw),
    }
