"""Why this number: who gives the reserve, what threatens it, what limits it, and what it costs."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import level_holding, rank_of
from vppgen.explanations.diagnosis import broken_limits
from vppgen.explanations.grid_limits import binding_limits
from vppgen.model.plant import Plant
from vppgen.program.places import Places
from vppgen.program.program import Goal
from vppgen.solvers.answers import Route
from vppgen.solvers.fast_path import FastPath, FastSession
from vppgen.studies.capacity import Capacity, Status
from vppgen.studies.curve import SupplyCurve

_SOLVED_SAMPLES = 20
_FEWEST_TAIL_SAMPLES = 10
_NOTICEABLE = 1e-7
_COST_PARTS = {
    "energy": ("pcc_p",),
    "tariff": ("withdrawal",),
    "wear": ("battery_charge", "battery_discharge", "ev_charge", "ev_discharge"),
    "discomfort": ("heat_pump_warmer", "heat_pump_colder"),
    "generation": ("generator_p",),
}


def explanation(
    plant: Plant, capacity: Capacity, supply: SupplyCurve, first: Route, second: Route
) -> dict[str, Any]:
    """The routes are those of the two steps."""
    solved, places = capacity._solved, Places(plant.program)
    distance = np.where(
        solved.status == Status.INFEASIBLE, np.inf, abs(solved.capacity_kw - capacity.capacity_kw)
    )
    # Of few samples, only a few lie near the quantile.
    count = min(_SOLVED_SAMPLES, max(1, len(distance) // 20), int(np.isfinite(distance).sum()))
    near = np.argsort(distance, kind="stable")[:count]
    infeasible = np.flatnonzero(solved.status == Status.INFEASIBLE)
    schedules, relaxations = [], []
    # If the quantile lies among samples with no schedule, those with one say nothing of it.
    if count and (capacity.capacity_kw > 0 or not len(infeasible)):
        drawn = plant.parameters(solved.samples[near])
        session = _session(plant, first, "capacity", drawn[0])
        for parameters in drawn:
            session.load(parameters)
            if (relaxed := session.solve_relaxed()) is not None:
                duals = session.relaxed_duals()
                relaxations.append((session.whole_solution(relaxed, integer=False), *duals))
                schedules.append((session.repaired() or relaxed).x)
    return {
        "samples": len(schedules),
        "contributions": _contributions(plant, schedules),
        "drivers": _drivers(plant, capacity),
        "grid_limits": binding_limits(plant, relaxations),
        "infeasible_because": [
            reason
            for parameters in plant.parameters(solved.samples[infeasible[:1]])
            for reason in broken_limits(plant, parameters)
        ],
        "cost_split": _cost_split(
            plant, places, supply, second, capacity.offer_kw or capacity.capacity_kw
        ),
    }


def _session(plant: Plant, route: Route, goal: Goal, parameters: Floats) -> FastSession:
    return (route if isinstance(route, FastPath) else FastPath(plant.program, goal)).session(
        parameters
    )


def _contributions(plant: Plant, schedules: list[Floats]) -> list[dict[str, Any]]:
    """Each technology's mean swing, per direction and step."""
    if not schedules:
        return []
    # A missing column has the index -1, which then reads as 0.
    x, period = np.append(np.mean(schedules, axis=0), 0.0), plant.period
    injected_kw = {
        fleet.table.name: np.sum(
            [factor * x[columns] for factor, columns in fleet.injection_kw], axis=(0, 1)
        )[..., 0]
        for fleet in plant.fleets
        if fleet.table.rows
    }
    return [
        {"direction": state, "step": step + 1, "time": period.timeline.edge(step).isoformat()}
        | {
            f"{name}_kw": float((own[at, step] - own[0, step]) * (1 if state == "up" else -1)) + 0.0
            for name, own in injected_kw.items()
        }
        for at, state in enumerate(period.axes.states or ())
        for step in range(period.timeline.steps * (at > 0))
    ]


def _drivers(plant: Plant, capacity: Capacity) -> list[dict[str, Any]]:
    """How far each error in the tail lies from its usual values, the strongest first."""
    levels, samples = capacity._levels, capacity._solved.samples
    alpha = 1 - plant.case.product.reliability
    level = levels[level_holding(levels, alpha)]
    count = max(rank_of(2 * alpha / level.probability, len(level.values)), _FEWEST_TAIL_SAMPLES)
    if count >= len(level.values) or np.ptp(levels[0].values) <= _NOTICEABLE:
        return []
    tail = level.evaluations[np.argsort(level.values, kind="stable")[:count]]
    errors = {
        kind: samples.absent[:, plant.space.cars].mean(axis=1)
        if kind == "ev_no_show"
        else getattr(samples, kind)
        for kind in plant.errors_that_act
    }
    rows: list[dict[str, Any]] = []
    for kind, values in errors.items():
        if np.ptp(usual := values[levels[0].evaluations]) > 0:
            shift = float((values[tail].mean() - usual.mean()) / usual.std())
            rows.append({"error": kind, "mean": float(values[tail].mean()), "deviations": shift})
    # Errors that explain the tail wholly lie at least this far out together; noise does not.
    far_out = max(1.0, -float(ndtri(level.probability * count / len(level.values))))
    total = max(sum(row["deviations"] ** 2 for row in rows), far_out**2)
    rows = [row | {"share": row["deviations"] ** 2 / total} for row in rows]
    return sorted(rows, key=lambda row: -row["share"])


def _cost_split(
    plant: Plant, places: Places, supply: SupplyCurve, route: Route, offer_kw: float
) -> dict[str, Any] | None:
    """The mean cost of holding the offer, over the curve's first samples."""
    quantity_kw = min(offer_kw, float(supply.quantities_kw[-1]))
    drawn, changes = plant.parameters(supply._samples[:_SOLVED_SAMPLES]), []
    session = _session(plant, route, "cost", drawn[0])
    # One quantity at a time, which keeps each solve near the last.
    costs: dict[float, list[Floats | None]] = {quantity_kw: [], 0.0: []}
    for held_kw, found in costs.items():
        for parameters in drawn:
            session.load(parameters)
            session.set_quantity(held_kw)
            answer, cost = session.solve_relaxed(), plant.program.objectives["cost"].at(parameters)
            found.append(None if answer is None else cost * session.whole_solution(answer, False))
    for held, free in zip(costs[quantity_kw], costs[0.0], strict=True):
        if held is not None and free is not None:
            changes.append(held - free)
    if not changes or not quantity_kw:
        return None
    change = np.append(np.mean(changes, axis=0), 0.0)
    parts = {
        part: float(sum(change[places.columns(name)].sum() for name in families))
        for part, families in _COST_PARTS.items()
    }
    total = float(change.sum())
    parts["reactive"] = round(total - sum(parts.values()), 12) + 0.0
    return {"quantity_kw": quantity_kw, "samples": len(changes), "total": total} | parts
