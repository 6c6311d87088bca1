"""What it costs to follow a plan with its bids, in the case's own steps, and each lot's part."""

from functools import partial
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.baseline import is_chosen
from vppgen.errors import SolverError
from vppgen.model.block import Plan
from vppgen.model.plant import Plant
from vppgen.runtime.running import each_part
from vppgen.runtime.samples import Chunk, total_statistics
from vppgen.settings import Settings
from vppgen.solvers.answers import Session
from vppgen.solvers.statistics import Statistics
from vppgen.studies.choosing import Chooser
from vppgen.studies.day_prices import cost_session, covering, forecast_prices, path_points
from vppgen.studies.offers import Blocks, digest
from vppgen.studies.plan import Planner, solved_whole
from vppgen.studies.pricing import priced_answer
from vppgen.studies.sub_pools import apart
from vppgen.uncertainty.samples import Samples

# Under 19, the dearest would not cover 95% of outcomes.
_FEWEST_SAMPLES, _MOST_SAMPLES, _COLUMNS_IN_ALL_SAMPLES = 19, 199, 500_000
_ROWS_AT_A_TIME = 2_000_000
_HELD_SHARE = 1 - 1e-6
_MOST_RUNGS_ON_THE_PATH = 20
_NO_COST = 1e-6
_CANNOT_FOLLOW = "no sample can follow the plan with the bids, to price them"


class _Part(NamedTuple):
    plan: Plan | None
    """With none it is the whole day, without reserve."""
    block: int
    quantities_kw: Floats


class Costs(NamedTuple):
    """Of bids under their plan, over the cost of the day without them."""

    forecast: float
    samples: Floats
    """Those that can follow the plan. One that falls short pays as much for the rest of each kW."""
    short_share: float
    """Of the samples that cannot hold all bids, or follow the plan."""
    statistics: Statistics


def following_costs(
    planner: Planner, plan: Plan, bids_kw: Floats, settings: Settings, samples: int | None
) -> Costs:
    """Real schedules give the forecast's cost, and the relaxation how samples differ from it."""
    day, awarded_kw = planner.day, planner.awarded_kw
    if samples is None:
        affordable = _COLUMNS_IN_ALL_SAMPLES // day.program.matrix.shape[1]
        samples = min(max(affordable, _FEWEST_SAMPLES), _MOST_SAMPLES)
    samples = samples if day.has_errors else 0
    parts = _blocks(plan, awarded_kw + bids_kw, planner)
    found = _solved([*parts, *_without_bids(planner)], planner, samples, settings)
    numbers = np.split(np.array([chunk.numbers for chunk in found]), [len(parts)])
    costs, held = _net(planner, bids_kw, *(of_parts.sum(axis=0) for of_parts in numbers))
    real, relaxed, drawn = costs[0], costs[1], costs[2:] if samples else costs[1:]
    if np.isnan(real + relaxed) or np.isnan(drawn).all():
        raise SolverError(_CANNOT_FOLLOW)
    short_share = float(np.mean(~(held[-len(drawn) :] > _HELD_SHARE)))
    outcomes = drawn[~np.isnan(drawn)] + real - relaxed
    return Costs(float(real), outcomes, short_share, total_statistics(found))


def forecast_cost(
    planner: Planner, spent: Floats, bids_kw: Floats, settings: Settings
) -> tuple[float, Statistics]:
    """Likewise for the forecast alone, given what `followed` has `spent` on the bids."""
    found = _solved(_without_bids(planner), planner, 0, settings)
    without = np.sum([chunk.numbers[0] for chunk in found], axis=0)
    if np.isnan(cost := _net(planner, bids_kw, spent, without)[0]):
        raise SolverError(_CANNOT_FOLLOW)
    return float(cost), total_statistics(found)


def _net(
    planner: Planner, bids_kw: Floats, spent: Floats, without: Floats
) -> tuple[Floats, Floats]:
    """The cost of all bids, at the rate of what is held; and the share that is."""
    hours = np.array([lot.hours for lot in planner.day.lots])
    held = 1 - spent[..., 1] / max(float(hours @ (planner.awarded_kw + bids_kw)), 1e-9)
    costs = spent[..., 0] - without[..., 0]
    return np.where(held > 1e-3, costs / np.maximum(held, 1e-3), np.nan), held


def _blocks(plan: Plan, quantities_kw: Floats, planner: Planner) -> list[_Part]:
    return [_Part(plan, at, quantities_kw) for at in range(len(planner.boundaries.steps) + 1)]


def _without_bids(planner: Planner) -> list[_Part]:
    if planner.awarded_kw.any():
        return _blocks(planner.planned(may_bid=False).plan, planner.awarded_kw, planner)
    return [_Part(None, 0, planner.awarded_kw)]


def _solved(parts: list[_Part], planner: Planner, samples: int, settings: Settings) -> list[Chunk]:
    task = partial(_costs, Blocks(planner.day, planner.boundaries), parts, samples)
    offsets = (part.plan.offsets for part in parts if part.plan)
    decisive = digest(*offsets, *(part.quantities_kw for part in parts)), str(samples)
    step = "costs of the plan"
    return each_part(task, len(parts), settings, step, planner.day.identity, *decisive)


def _costs(
    blocks: Blocks, parts: list[_Part], count: int, settings: Settings, number: int
) -> Chunk:
    """What a part has `spent`: on a real schedule at the forecast, then in the relaxation there and
    in each sample."""
    plan, block, quantities_kw = parts[number]
    plant: Plant = (
        blocks(plan, block, keeps_lots=True) if plan else blocks.compiled[0].without_reserve(True)
    )
    if not plan and is_chosen(plant.case):
        # It was chosen for the bids, which therefore bear what it costs.
        plant = plant.without_baseline()
    quantities_kw = quantities_kw[[lot in plant.lots for lot in plant.period.lots]]
    forecast, batches = plant.parameters_of(plant.usual_sample), list[Samples]()
    if count:
        drawn = plant.space.latin_hypercube(count, settings.running.seed)
        most = 1 + count * len(blocks.compiled[0].program.sense) // _ROWS_AT_A_TIME
        order = plant.space.alike_in_a_row(drawn)
        batches = [drawn[some] for some in np.array_split(order, min(most, count))]

    def spent_by(meters: Plant) -> Chunk:
        chooser = Chooser(meters, meters.program, forecast, settings.solving, False)

        def spent(parameters: Floats, is_real: bool = False) -> tuple[float, float]:
            chooser.parameters = parameters
            return chooser.spent(chooser.holding(quantities_kw, is_real, is_real), quantities_kw)

        found = [spent(forecast, is_real=True), spent(forecast)]
        for batch in batches:
            found += map(spent, plant.parameters(batch))
        return Chunk(np.array(found), chooser.statistics)

    chunks = list(map(spent_by, [plant] if plan else apart(plant)))
    return Chunk(np.sum([chunk.numbers for chunk in chunks], axis=0), total_statistics(chunks))


def rung_costs(
    planner: Planner, rungs_kw: list[Floats], costs: Costs, settings: Settings
) -> list[Floats]:
    """For each lot, the cost up to each of its rungs. Together they cover the share `risk` of these
    costs, which they share as on the forecast's path from the awards to the last rungs.

    With expected prices, a lot keeps only as much of its share as its loss would save. The rest
    goes where there is room under those prices, as a bid that lost by it would save nothing.
    """
    ends_kw = np.array([lot_kw.max(initial=0.0) for lot_kw in rungs_kw])
    reached = [lot_kw / max(end_kw, 1e-9) for lot_kw, end_kw in zip(rungs_kw, ends_kw, strict=True)]
    shares = np.unique(np.concatenate(reached).round(9))
    shares = shares if len(shares) <= _MOST_RUNGS_ON_THE_PATH else shares[:0]
    shares = np.union1d(shares, path_points(settings.day.steps).round(9))
    quantities_kw = planner.awarded_kw + shares[:, None] * ends_kw
    plant = solved_whole(planner.day)
    session = cost_session(plant, settings)
    sizes_kw, total = np.diff(quantities_kw, axis=0), covering(costs.samples, settings.day.risk)
    # What the forecast holds for nothing, the lots share by the kW·h.
    hours = np.array([lot.hours for lot in plant.lots])
    parts = (forecast_prices(plant, session, quantities_kw)[0] + 1e-12 * hours) * sizes_kw
    scale = max(float(total), 0.0) / parts.sum()
    if planner.expects_prices and parts.sum() * scale > 0:
        pay = planner.pay_per_kw.clip(min=0) * sizes_kw
        avoided = _avoided_costs(session, quantities_kw, parts.sum(axis=0) > _NO_COST)
        alone = np.minimum(parts * (avoided / parts.sum(axis=0).clip(min=1e-300)).clip(0, 1), pay)
        room = (pay - scale * alone).clip(min=0)
        if 0 < (joint := scale * (parts - alone).sum()) <= room.sum():
            parts = alone + room * joint / room.sum() / scale
    parts *= scale
    parts = np.pad(np.cumsum(parts, axis=0), ((1, 0), (0, 0)))
    return [np.interp(at, shares, part) for at, part in zip(reached, parts.T, strict=True)]


def _avoided_costs(session: Session, path_kw: Floats, has_cost: Flags) -> Floats:
    """What the forecast would save if one lot lost its bids and all others won theirs. Infinite
    if it cannot hold them all."""

    def cost(quantities_kw: Floats) -> float:
        answer = priced_answer(session, quantities_kw, "relaxed", 0.0)
        return answer.value if answer else np.inf

    avoided, whole = np.zeros(len(has_cost)), cost(path_kw[-1])
    for at in np.flatnonzero(has_cost):
        without_kw = np.where(np.arange(len(has_cost)) == at, path_kw[0], path_kw[-1])
        avoided[at] = whole - cost(without_kw) if np.isfinite(whole) else np.inf
    return avoided
