"""Which of a study's samples explain its answer."""

from typing import Any

import numpy as np

from vppgen.execution.evaluations import Status
from vppgen.explanations.diagnosis import broken_limits
from vppgen.explanations.grid_limits import Relaxation, binding_limits
from vppgen.explanations.shares import contributions, cost_split, drivers
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import built_in
from vppgen.studies.capacity import Capacity
from vppgen.studies.curve import SupplyCurve

_SOLVED_SAMPLES = 20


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
    near = np.argsort(distance, kind="stable")[:count]
    infeasible = np.flatnonzero(is_infeasible)
    schedules, relaxations = [], []
    # If the quantile lies among samples with no schedule, those with one say nothing of it.
    if count and (capacity.capacity_kw > 0 or not len(infeasible)):
        drawn = plant.parameters(solved.samples[near])
        session = built_in(first).session(drawn[0])
        for at, parameters in enumerate(drawn):
            session.load(parameters)
            if (relaxed := session.solve_relaxed()) is not None:
                duals, sample = session.relaxed_duals(), solved.samples[near[at : at + 1]]
                x = session.whole_solution(relaxed, integer=False)
                relaxations.append(Relaxation.of(plant, sample, x, *duals))
                schedules.append((session.dive_by("all at once", relaxed) or relaxed).x)
    first_infeasible = plant.parameters(solved.samples[infeasible[:1]])
    pricing = built_in(second).session(curve_samples[0])
    return {
        "samples": len(schedules),
        "contributions": contributions(plant, schedules, capacity.capacity_kw),
        "drivers": drivers(plant, capacity._levels, solved.samples),
        "grid_limits": binding_limits(plant, relaxations),
        "infeasible_because": [
            reason for own in first_infeasible for reason in broken_limits(plant, own)
        ],
        "cost_split": cost_split(plant, pricing, curve_samples, held_kw),
    }
