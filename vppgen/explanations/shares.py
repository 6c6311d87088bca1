"""Who gives the reserve, what threatens it, and what makes up its cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import TIE, Level, level_holding, rank_of
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Session
from vppgen.uncertainty.samples import Samples

_FEWEST_TAIL_SAMPLES, _FEWEST_USUAL_SAMPLES = 10, 100


def contributions(
    plant: Plant, schedules: list[Floats], capacity_kw: float
) -> list[dict[str, Any]]:
    """Each technology's part of the swing that the capacity needs, per direction and step.

    The schedules are of samples near the capacity, not at it, and may swing further than they must
    in a step that does not bind. So their mean gives only the proportions.
    """
    if not schedules:
        return []
    # A missing column has the index -1, which then reads as 0.
    x, period = np.append(np.mean(schedules, axis=0), 0.0), plant.period
    injected_kw = {
        group.table.name: np.sum(
            [factor * x[columns] for factor, columns in group.injection_kw], axis=(0, 1)
        )[..., 0]
        for group in plant.groups
        if group.table.rows
    }
    rows: list[dict[str, Any]] = []
    needs_kw = plant.swings_kw(capacity_kw)
    for way, number in period.fullest.items():
        at, sign = number + 1, period.activations[number].sign
        for step in plant.steps:
            needed_kw = float(needs_kw[number, step])
            swings_kw = {
                name: sign * float(power_kw[at, step] - power_kw[0, step])
                for name, power_kw in injected_kw.items()
            }
            total_kw = sum(swings_kw.values())
            if needed_kw and total_kw <= TIE:
                return []
            scale = needed_kw / total_kw if needed_kw else 0.0
            time = period.timeline.edge(step).isoformat()
            rows.append(
                {"direction": way, "step": step + 1, "time": time}
                | {f"{name}_kw": scale * swing_kw + 0.0 for name, swing_kw in swings_kw.items()}
            )
    return rows


def drivers(plant: Plant, levels: Sequence[Level], samples: Samples) -> list[dict[str, Any]]:
    """How far each error in the tail lies from its usual values, the strongest first."""
    alpha = 1 - plant.case.product.reliability
    level = levels[level_holding(levels, alpha)]
    count = max(rank_of(2 * alpha / level.probability, len(level.values)), _FEWEST_TAIL_SAMPLES)
    is_all = count >= len(level.values) and level is levels[0]
    if is_all or np.ptp([*levels[0].values, *level.values]) <= TIE:
        return []
    worst = np.argsort(level.values, kind="stable")[:count]
    # Where a limit caps most outcomes at the same value, those at the cap tell nothing.
    is_under = level.values[worst] < np.median(levels[0].values) - TIE
    tail = level.evaluations[worst[is_under] if is_under.any() else worst]
    rows: list[dict[str, Any]] = []
    ordinary = samples[levels[0].evaluations]
    if len(ordinary) < _FEWEST_USUAL_SAMPLES and not plant.learns:
        ordinary = plant.space.latin_hypercube(10 * _FEWEST_USUAL_SAMPLES, 0)
    usual_sizes = plant.space.sizes(ordinary, plant.errors_that_act)
    for kind, values in plant.space.sizes(samples, plant.errors_that_act).items():
        if np.ptp(usual := usual_sizes[kind]) > 0:
            shift = float((values[tail].mean() - usual.mean()) / usual.std())
            rows.append({"error": kind, "mean": float(values[tail].mean()), "deviations": shift})
    # Errors that explain the tail wholly lie at least this far out together; noise does not.
    far_out = max(1.0, -float(ndtri(level.probability * min(count / len(level.values), 1))))
    total = max(sum(row["deviations"] ** 2 for row in rows), far_out**2)
    rows = [row | {"share": row["deviations"] ** 2 / total} for row in rows]
    return sorted(rows, key=lambda row: -row["share"])


def cost_split(
    plant: Plant, session: Session, drawn: Floats, quantity_kw: float
) -> dict[str, Any] | None:
    """The mean cost of holding the quantity, over the samples with these parameters."""

    def costs(parameters: Floats, held_kw: float) -> Floats | None:
        session.load(parameters)
        session.set_quantity(held_kw)
        if (answer := session.solve_relaxed()) is None:
            return None
        x = session.whole_solution(answer, False)
        return np.array([(part.at(parameters) * x).sum() for part in plant.cost_parts.values()])

    # One quantity at a time, which keeps each solve near the last.
    pairs = zip(
        *([costs(parameters, held_kw) for parameters in drawn] for held_kw in (quantity_kw, 0.0)),
        strict=True,
    )
    changes = [held - free for held, free in pairs if held is not None and free is not None]
    if not changes or not quantity_kw:
        return None
    change = np.mean(changes, axis=0)
    parts = dict(zip(plant.cost_parts, (change + 0.0).tolist(), strict=True))
    return {
        "quantity_kw": quantity_kw,
        "samples": len(changes),
        "total": float(change.sum()),
    } | parts
