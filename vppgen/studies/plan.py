"""A day's plan: where the stores are at the blocks' edges, and each block's mix of up and down.

Any plan gives sound offers, since those are found under it. So it is made on smaller cases, and
then moved to where the plant can follow it, whatever the day brings.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.aggregation import coarsened, sub_pools
from vppgen.case.blocks import lots_of
from vppgen.case.fields import Case, ReservePrices, case_hash
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import Sample
from vppgen.model.block import Boundaries, Plan
from vppgen.model.plant import Plant, compile_plant
from vppgen.program.program import Affine, Goal, Program, Role
from vppgen.program.transforms import (
    renumbered,
    sliced,
    with_bounds,
    with_objective,
    with_parameters,
    with_targets,
)
from vppgen.runtime.preparation import built_in_session, no_schedule
from vppgen.runtime.running import each_part
from vppgen.runtime.samples import total_statistics
from vppgen.settings import Settings, SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.integers import default_node_limit
from vppgen.solvers.presolve.reduction import Binaries
from vppgen.solvers.statistics import Statistics

_DRAWS = 200
# Where no price is expected, reserve is taken to be worth so many times the dearest energy. That
# gives next to the most kW·h, and of such plans a cheap one.
_WORTH, _LEAST_ENERGY_PRICE = 20, 100.0
_NEGLIGIBLE_SHARE = 1e-4
_ROUNDS = 3
# Against 1 for missing a level. It keeps batteries from charging while they discharge.
_COST_OF_FLOW = 1e-4


@dataclass(frozen=True)
class Planned:
    plan: Plan
    reserve_kw: Floats
    """What each sub-pool, in longer steps, holds on a poor day: [sub-pool, lot]."""
    statistics: Statistics


def expected_prices(case: Case) -> Floats | None:
    """Per kW of each lot."""
    if case.market is None or (prices := case.market.reserve_price_per_mw_h) is None:
        return None
    timeline, found = Timeline.of(case), []
    for lot in lots_of(timeline):
        series = getattr(prices, lot.direction) if isinstance(prices, ReservePrices) else prices
        found.append(np.mean(np.array(timeline.values(series))[lot.steps]) * lot.hours / 1000)
    return np.array(found)


def plan_of(
    case: Case, compiled: Callable[[], tuple[Plant, Boundaries]], settings: Settings
) -> Planned:
    """The sub-pools need no `compiled` day, so workers plan during the first call for it."""
    pools = sub_pools(case)
    task = partial(_plan_of_pool, pools)
    found = each_part(task, len(pools), settings, "plan", case_hash(case), meanwhile=compiled)
    day, boundaries = compiled()
    place = {label: at for at, label in enumerate(boundaries.stores.labels)}
    offsets = np.zeros((len(place), len(boundaries.steps)))
    for part in found:
        offsets[[place[label] for label in part.stores]] = part.offsets
    reserve_kw = np.array([part.reserve_kw for part in found])
    by_block = reserve_kw.sum(axis=0).reshape(day.period.lots[-1].block + 1, -1)
    by_block[by_block < _NEGLIGIBLE_SHARE * by_block.max(axis=1, keepdims=True)] = 0.0
    by_block[~by_block.any(axis=1)] = 1.0
    shares = by_block / by_block.sum(axis=1, keepdims=True)
    plan = Plan(
        offsets, shares, bool(day.errors_that_act), all(part.is_followable for part in found)
    )
    return Planned(plan, reserve_kw, total_statistics(found))


def most_kw(plant: Plant, planned: Planned) -> Floats:
    """By block. At expected prices, more than the plan holds would not pay. And with no errors to
    leave room, the sub-pools could not price more."""
    by_block: Floats = planned.reserve_kw.sum(axis=0).reshape(planned.plan.shares.shape).sum(axis=1)
    is_at_edge = len(planned.reserve_kw) > 1 and not plant.errors_that_act
    return by_block if is_at_edge or expected_prices(plant.case) is not None else by_block + np.inf


class _PoolPlan(NamedTuple):
    stores: list[tuple[str, str, str]]
    offsets: Floats
    reserve_kw: Floats
    is_followable: bool
    statistics: Statistics


def _plan_of_pool(pools: list[Case], settings: Settings, number: int) -> _PoolPlan:
    plant = compile_plant(case := pools[number])
    boundaries, prices = Boundaries.of(plant), expected_prices(case)
    forecast = plant.space.single(Sample())
    idle, statistics = boundaries.stores.idle(forecast, boundaries.steps)[0], Statistics()
    coarse = coarsened(case)
    # Longer steps may lack a schedule that the case has, and a poor day one that the forecast has.
    for variant, is_poor in ((coarse, True), (case, True), (case, False)):
        compiled = plant if variant is case else compile_plant(variant)
        levels, reserve_kw, work = _best_day(compiled, prices, is_poor, settings)
        statistics += work
        if reserve_kw is not None:
            break
    else:
        raise no_schedule(plant)
    planned = [
        levels.get(*label_and_idle)
        for label_and_idle in zip(boundaries.stores.labels, idle, strict=True)
    ]
    offsets = (np.reshape(planned, idle.shape) - idle) * boundaries.stores.is_planned[:, None]
    offsets, is_followable, work = followable(plant, boundaries, offsets, settings.solving)
    return _PoolPlan(
        boundaries.stores.labels, offsets, reserve_kw, is_followable, statistics + work
    )


def _best_day(
    plant: Plant, prices: Floats | None, is_poor: bool, settings: Settings
) -> tuple[dict[tuple[str, str, str], Floats], Floats | None, Statistics]:
    """The stores' levels at the edges, and each lot's reserve; None if there is no schedule."""
    program, boundaries = plant.program, Boundaries.of(plant)
    sample = plant.space.single(plant.usual_sample)
    parameters = plant.parameters(sample)[0]
    if is_poor and plant.errors_that_act:
        output = program.parameters("capacity_factor").ravel()
        drawn = plant.parameters(plant.space.latin_hypercube(_DRAWS, 0))[:, output]
        parameters[output] = np.quantile(drawn, 1 - plant.case.product.reliability, axis=0)

    goal: Goal = "cost" if plant.case.market else "capacity"
    objective, reserve = program.objectives[goal], program.columns("reserve").ravel()
    worth = objective.constant.copy()
    worth[reserve] = -(_nominal_prices(plant) if prices is None else prices)
    levels, is_unplanned = (
        boundaries.stores.columns[:, boundaries.steps],
        ~boundaries.stores.is_planned,
    )
    idle = boundaries.stores.idle(sample, boundaries.steps)[0, is_unplanned].ravel()
    program = with_bounds(program, levels[is_unplanned].ravel(), idle, idle)
    program = with_objective(program, goal, Affine(worth, objective.slope))

    session = built_in_session(program, goal, settings.solving, parameters)
    if (relaxed := session.solve_relaxed()) is None:
        return {}, None, session.statistics
    x = session.whole_solution(session.dive(relaxed, np.inf) or relaxed, integer=False)
    at_edges = boundaries.stores.levels_in(x)[:, boundaries.steps]
    found = dict(zip(boundaries.stores.labels, at_edges, strict=True))
    return found, x[reserve].clip(min=0), session.statistics


def _nominal_prices(plant: Plant) -> Floats:
    hours, timeline = np.array([lot.hours for lot in plant.period.lots]), plant.period.timeline
    if (market := plant.case.market) is None:
        return hours
    series = market.price_per_mwh, market.tariff_per_mwh
    dearest: float = sum(
        max(map(abs, timeline.values(prices_per_mwh))) for prices_per_mwh in series
    )
    return np.asarray(_WORTH * max(dearest, _LEAST_ENERGY_PRICE) * hours / 1000)


def followable(
    plant: Plant, boundaries: Boundaries, offsets: Floats, settings: SolverSettings
) -> tuple[Floats, bool, Statistics]:
    """Projects the plan on what real schedules can do on each extreme day in turn, and last on
    the forecast. Also tells whether it then fits them all.

    A sample in which one home misses its level holds nothing. Each store yields by itself
    (`Reach`); this is for what joins stores: a meter's limits and the grid's, and switching.
    """
    if not offsets.size:
        return offsets, False, Statistics()
    program, levels = _missing_least(plant, boundaries)
    solver = settings.solver if settings.is_built_in else SolverSettings.solver
    solving = SolverSettings(settings.gap, solver, node_limit=default_node_limit(program))
    forecast = plant.space.single(Sample())
    session = None
    offsets = offsets.copy()
    for _ in range(_ROUNDS):
        has_moved, has_schedules = False, True
        for sample in [*plant.extreme_days(), forecast]:
            parameters = plant.parameters(sample)
            idle = boundaries.stores.idle(sample, boundaries.steps)
            wanted = boundaries.reach.nearest(parameters, idle + offsets, boundaries.steps)[0]
            parameters = np.append(parameters, wanted)
            session = session or built_in_session(program, "cost", solving, parameters)
            session.load(parameters)
            if (answer := session.solve_integer(1.0, cutoff=math.inf)) is None:
                has_schedules = False
                continue
            reached = session.whole_solution(answer, integer=True)[levels]
            band = np.full_like(boundaries.stores.band, TOLERANCES.answers.boundary_band)
            if sample is not forecast:
                band += boundaries.stores.band
            misses = (abs(reached - wanted) > band[:, None]).any(
                axis=1
            ) & boundaries.stores.is_planned
            offsets[misses] = (reached - idle[0])[misses]
            has_moved |= bool(misses.any())
        if not has_moved or not plant.errors_that_act:
            break
    assert session is not None
    return offsets, has_schedules and not has_moved, session.statistics


def _missing_least(plant: Plant, boundaries: Boundaries) -> tuple[Program, Ints]:
    """The day without reserve, whose cost is how far the levels at the edges are from further
    parameters. Also those levels' columns."""
    # Where a call lasts the whole period, the activated states have levels too.
    program, levels = plant.program, boundaries.stores.columns[:, boundaries.steps]
    if plant.period.sustain_minutes is not None:
        program, has_column = plant.without_reserve()
    else:
        has_column = program.column_roles != Role.ACCOUNTING
        program = sliced(program, program.row_roles != Role.ACCOUNTING, has_column)
    levels = renumbered(levels, has_column)
    program, wanted = with_parameters(program, "wanted", levels.size)
    costs = np.zeros(program.matrix.shape[1])
    costs[Binaries.of(program).column] = _COST_OF_FLOW
    program = with_objective(program, "cost", costs)
    return with_targets(program, "level", levels.ravel(), "E", wanted, np.ones(levels.size)), levels
