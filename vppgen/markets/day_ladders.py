"""The ladders of a day. All rungs, each paid its own price, earn what holding them costs."""

import math
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import lots_of
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.stand_ins import sub_pools
from vppgen.case.timeline import Timeline
from vppgen.execution.preparation import built_in_session
from vppgen.markets.terms import Ladder, Terms
from vppgen.model.plant import Plant, compile_plant
from vppgen.settings import Settings
from vppgen.studies.days.answer import Day
from vppgen.studies.days.ray import StandIns, has_errors, ray_of, ray_points, rising_prices
from vppgen.studies.pricing import priced_answer

_MOST_RUNGS_ON_THE_RAY = 20
# In devices times steps: what is checked whole, and what can be checked at all.
_SMALL, _LARGE = 10_000, 30_000
# For the solver's gap, and for real schedules that are not the cheapest.
_MARGIN = 0.01


def day_ladders(
    day: Day, terms: Terms, settings: Settings
) -> tuple[list[Ladder], dict[str, Any] | None, list[str]]:
    """One for each offer; what the prices rest on; and warnings."""
    rungs_kw = [terms.quantities_kw(own["offer_kw"]) for own in day.offers]
    ends_kw = np.array([own.max(initial=0.0) for own in rungs_kw])
    if not ends_kw.any():
        return [Ladder(own, own) for own in rungs_kw], None, []
    shares = np.unique(np.concatenate([own / own.max(initial=1e-9) for own in rungs_kw]).round(9))
    shares = shares[: len(shares) * (len(shares) <= _MOST_RUNGS_ON_THE_RAY)]
    shares = np.union1d(shares, ray_points(settings.day.steps).round(9))
    ray = ray_of(day.case, day.summary()["case_hash"], day._planned_kw, ends_kw, shares, settings)

    costs, warnings = ray.covering_costs(settings.day.risk), []
    total = float(costs[-1].sum())
    assert ray.stand_ins is not None
    if (checked := _excess(day.case, ray.stand_ins, settings)) is None:
        checked = 0.0, False
        warnings.append(
            "the prices come from the relaxation in longer steps alone, as no real schedule of "
            "the whole day could be found to check them; they may be under the cost"
        )
    excess, is_whole = checked
    is_exact = is_whole and not has_errors(day.case)
    needed = (1 + _MARGIN) * max(total + (excess if is_exact else max(excess, 0.0)), 0.0)
    correction = needed / total - 1 if total > 0 else None
    if total <= 0:
        hours = np.array([lot.hours for lot in lots_of(Timeline.of(day.case))])
        costs, total = shares[:, None] * ends_kw * hours, float((ends_kw * hours).sum())
    if (short := 1 - ray.is_held[:, -1].mean()) > 1 - settings.day.risk and has_errors(day.case):
        warnings.append(
            f"{short:.0%} of the priced samples cannot hold all bids at once, since the "
            "reliability is for each block; their last price stands for the rest"
        )
    ladders = [
        _ladder(own, np.interp(own / max(end_kw, 1e-9), shares, cost) * needed / total, terms)
        for own, end_kw, cost in zip(rungs_kw, ends_kw, costs.T, strict=True)
    ]
    return ladders, ray.basis | {"correction": correction, "day_cost": needed}, warnings


def _ladder(quantities_kw: Floats, costs: Floats, terms: Terms) -> Ladder:
    if not terms.adds_up or not len(costs):
        return Ladder(quantities_kw, costs / quantities_kw)
    return Ladder(quantities_kw, rising_prices(quantities_kw, costs))


def _excess(case: Case, stand_ins: StandIns, settings: Settings) -> tuple[float, bool] | None:
    """What real schedules in the case's own steps cost at the forecast beyond the stand-ins, and
    whether that is known of the whole case. Else it is scaled up from the largest sub-pool."""
    quantities_kw, costs = stand_ins.quantities_kw.sum(axis=0), stand_ins.costs.sum(axis=0)
    scale = 1.0
    if not (is_whole := _size(case) <= _SMALL or len(stand_ins.quantities_kw) == 1):
        largest = int(stand_ins.quantities_kw[:, -1].sum(axis=1).argmax())
        scale = quantities_kw[-1].sum() / stand_ins.quantities_kw[largest, -1].sum()
        case, quantities_kw = sub_pools(case)[largest], stand_ins.quantities_kw[largest]
        costs = stand_ins.costs[largest]
    if _size(case) > _LARGE or not (
        real := _real_cost(compile_plant(case), quantities_kw, settings)
    ):
        return None
    point, cost = real
    rest = costs[-1] / costs[point] if costs[point] > 0 else 1.0
    return float((cost - costs[point]) * rest * scale), is_whole and point == len(costs) - 1


def _size(case: Case) -> int:
    return Timeline.of(case).steps * sum(len(getattr(case, table)) for table in DEVICE_TABLES)


def _real_cost(plant: Plant, quantities_kw: Floats, settings: Settings) -> tuple[int, float] | None:
    """The furthest point that the relaxation holds, and its cost over that of no reserve. What
    whole binaries add is taken at the furthest point for which diving finds them."""
    forecast = plant.parameters_of(plant.usual_sample)
    session = built_in_session(plant.program, "cost", settings.solving, forecast)

    def solved(point: int) -> tuple[float, float | None] | None:
        if (relaxed := priced_answer(session, quantities_kw[point], "relaxed", 0.0)) is None:
            return None
        near = session.solve_relaxed()
        real = near and session.dive(near, 0.0 if not point else math.inf)
        return relaxed.value, real.value - near.value if real and near else None

    furthest, idle = None, None
    for point in range(len(quantities_kw) - 1, 0, -1):
        if found := solved(point):
            furthest = furthest or (point, found[0])
            if found[1] is not None and (idle := solved(0)):
                return furthest[0], furthest[1] - idle[0] + max(found[1] - (idle[1] or 0.0), 0.0)
    return None
