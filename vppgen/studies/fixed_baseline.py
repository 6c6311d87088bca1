"""The baseline of a case that has one: chosen for the largest offer, and what fixing it costs.

The choice depends on the case alone, and not on the seed or the method. So every command finds the
same one, and the draws that confirm an offer are fresh to it.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.case.baseline import baseline_of, is_chosen, with_baseline, with_baseline_kw
from vppgen.case.products import FIXED, FREE
from vppgen.explanations.baseline_misses import nearest_export_kw
from vppgen.model.block import Boundaries, Plan, block_of
from vppgen.model.plant import Plant, compile_plant
from vppgen.program.transforms import steps_of
from vppgen.runtime.preparation import built_in_session, no_schedule, prepared_route
from vppgen.runtime.samples import Recorder, SampleSolver, sample_capacity
from vppgen.screening.screener import Screener, Unscreenable
from vppgen.screening.settings import SCREENING
from vppgen.settings import CapacitySettings, Settings, SolverSettings
from vppgen.solvers.choice import built_in
from vppgen.studies.choosing import Chooser, lattice_of, nominal_pay_per_kw
from vppgen.studies.design_points import STREAM, DesignPoints
from vppgen.studies.plan import Planner
from vppgen.uncertainty.samples import Samples

_log = logging.getLogger(__name__)
_ROUNDING_KW = 1e-3
_TRIALS = Settings(capacity=CapacitySettings(samples=500))
_OF_TRIALS = replace(SCREENING, stream=STREAM + 1, fewest_solves=40, audited=1)
_MOST_MOVES, _DEEPER, _SHALLOWER, _TILT = 3, 1.15, 0.8, 0.06
# In columns times steps.
_MOST_WORK_TO_TILT = 40_000
# Of the probability of failure: a baseline that more outcomes may not follow holds nothing.
_CLIFF_SHARE = 0.8
# Of what was planned: a trial between these is as good as any.
_AS_PLANNED = 0.97, 1.1
# A trial must gain this much, or its noise would walk the baseline towards the cliff.
_GAIN = 0.01
_AWARDS_FIRST = 1000.0
_COSTED_SAMPLES, _SOLVES_OF_A_TRIAL = 199, 800


def settled(plant: Plant, awarded_kw: Floats | None = None, may_bid: bool = True) -> Plant:
    """With a series in place of `fixed`, for these awards. A series of the user's yields by a
    watt in each step, as one that was rounded may leave a store a hair off its final level."""
    case = plant.case
    if case.product.baseline == FIXED:
        awarded_kw = np.zeros(len(plant.lots)) if awarded_kw is None else awarded_kw
        return _with_export(plant, _chosen_kw(plant, awarded_kw, may_bid))
    if (stated_kw := baseline_of(case)) is None or is_chosen(case):
        return plant
    nearest = followable(plant)
    missed_kw = abs(np.subtract(baseline_of(nearest.case) or stated_kw, stated_kw))
    return nearest if missed_kw.mean() <= _ROUNDING_KW else plant


def followable(plant: Plant) -> Plant:
    """With the nearest baseline that its forecast can follow; itself if that is its own."""
    export_kw = nearest_export_kw(plant, plant.parameters_of(plant.usual_sample))
    is_own = export_kw is None or np.allclose(export_kw, baseline_of(plant.case) or 0, 0, 1e-9)
    return plant if export_kw is None or is_own else _with_export(plant, export_kw)


def unfixed(plant: Plant) -> Plant:
    """The same plant if each outcome could have its own baseline."""
    return compile_plant(with_baseline(plant.case, FREE))


def baseline_costs(plant: Plant, samples: Samples) -> Floats:
    """What a baseline of vppgen's choice adds to the cheapest schedule with no reserve, in the
    relaxation of those of the first samples that can follow it. Any other adds nothing."""
    if not is_chosen(plant.case) or plant.case.market is None:
        return np.zeros(1)
    drawn, costs = plant.parameters(samples[:_COSTED_SAMPLES]), []
    fixed = plant.without_reserve(has_costs=True)
    for each in (fixed, fixed.without_baseline()):
        session = built_in_session(each.program, "cost", SolverSettings(), drawn[0])
        for parameters in drawn:
            session.load(parameters)
            costs.append(answer.value if (answer := session.solve_relaxed()) else np.nan)
    more = np.subtract(*np.reshape(costs, (2, -1))).clip(min=0)
    return more[~np.isnan(more)] if not np.isnan(more).all() else np.zeros(1)


def _with_export(plant: Plant, export_kw: Floats) -> Plant:
    patched = plant.patched(with_baseline_kw(plant.case, export_kw.round(10) + 0.0))
    return replace(patched, notes=plant.notes)


class _Trial(NamedTuple):
    """Of one baseline."""

    export_kw: Floats
    pay: Floats
    """By block, like the rest: of the bids that it holds."""
    worths: Floats
    """That and the awards that it holds, less its cost at the forecast."""
    shares: Floats
    """What it holds, as a share of what was planned."""


def _chosen_kw(plant: Plant, awarded_kw: Floats, may_bid: bool) -> Floats:
    """Planned for the design points, which move as long as trials gain by that: outwards if
    they give less than planned, inwards if the points ask too much, and then to either side."""
    days = plant.space.past_days.others if plant.space.past_days and plant.learns else None
    points, settings, scales = DesignPoints(plant, True, days), _TRIALS.solving, np.ones(2)
    pay_per_kw = Planner(plant, Boundaries.of(plant), awarded_kw, settings).pay_per_kw
    chooser, is_too_deep = points.chooser(settings, pay_per_kw)
    if chooser.best_of_any_size(pay_per_kw, 0 * awarded_kw) is None:
        raise no_schedule(unfixed(plant))
    best = _trial(plant, chooser, awarded_kw, may_bid)
    if not _can_be_tried(plant):
        return best.export_kw
    block = plant.period.block_of_lots[plant.period.lot_of_sales[0]]

    def move(factors: tuple[float, float], is_open: Flags, is_for_nothing: bool = False) -> bool:
        """Whether it gained. It may go on for blocks that hold nothing yet."""
        nonlocal best, scales
        start = tried = scales
        for _ in range(_MOST_MOVES):
            if not is_open.any():
                break
            tried = tried * factors
            trial = _trial(
                plant, points.chooser(settings, pay_per_kw, tried)[0], awarded_kw, may_bid
            )
            is_empty = best.shares == 0
            gains = trial.worths - best.worths > _GAIN * best.pay
            gains = is_open & (trial.shares > 0) & (gains | is_empty)
            of_blocks = (np.where(gains, *pair) for pair in zip(trial[1:], best[1:], strict=True))
            best = _Trial(np.where(gains[block], trial.export_kw, best.export_kw), *of_blocks)
            scales = tried if gains.any() else scales
            is_open = gains | (is_open & is_empty & is_for_nothing)
        return scales is not start

    is_short = best.shares < _AS_PLANNED[0]
    # Errors that differ by step are planned for as if all steps had them at once.
    has_room = (best.shares > _AS_PLANNED[1]) & bool(plant.period.per_step)
    move((_DEEPER, _DEEPER), is_short & ~is_too_deep, is_for_nothing=True)
    move((_SHALLOWER, _SHALLOWER), has_room | (is_short & is_too_deep), is_for_nothing=True)
    if plant.program.matrix.shape[1] * len(plant.steps) <= _MOST_WORK_TO_TILT:
        for tilt in (-_TILT, _TILT):
            if move((1 + tilt, 1 - tilt), best.pay > 0):
                # The best may lie just short of a cliff.
                move((1 + tilt / 2, 1 - tilt / 2), best.pay > 0)
                break
    return best.export_kw


def _can_be_tried(plant: Plant) -> bool:
    """Past days are too few to try a baseline on as well."""
    return bool(plant.errors_that_act) and not plant.learns


def _trial(plant: Plant, chooser: Chooser, awarded_kw: Floats, may_bid: bool) -> _Trial:
    boundaries, block = Boundaries.of(plant), plant.period.block_of_lots
    planner = Planner(plant, boundaries, awarded_kw, _TRIALS.solving, chooser)
    if plant.lots[1:] or awarded_kw.any() or not may_bid:
        planned = planner.planned(may_bid=may_bid)
        schedule = planned.schedule or chooser.holding(awarded_kw)
        pay_per_kw, is_whole, shares = planner.pay_per_kw, planned.is_whole, planned.plan.shares
        has_ceiling = planner.expects_prices or not may_bid
    else:
        schedule, pay_per_kw = chooser.holding(chooser.ceiling_kw), nominal_pay_per_kw(plant)
        is_whole, has_ceiling, shares = False, False, np.ones(1)
    if schedule is None:
        raise no_schedule(unfixed(plant))
    fixed = _with_export(plant, schedule.x[plant.export_kw[0, 0, :, 0]])
    if not schedule.is_real:
        fixed = followable(fixed)
    export_kw, planned_kw = np.array(baseline_of(fixed.case)), schedule.reserve_kw
    totals_kw = np.bincount(block, planned_kw)
    if not _can_be_tried(plant):
        return _Trial(export_kw, *np.zeros((3, len(totals_kw))))

    plan, of_fixed = (
        Plan(np.zeros((len(boundaries.stores.labels), len(boundaries.steps))), shares, True),
        Boundaries.of(fixed),
    )
    offers_kw = np.array(
        [_offer_kw(block_of(fixed, of_fixed, plan, at), kw) for at, kw in enumerate(totals_kw)]
    )
    held_kw = offers_kw[block] * shares
    held_kw = np.minimum(held_kw, planned_kw) if has_ceiling else held_kw
    bids_kw = (held_kw - awarded_kw + _ROUNDING_KW).clip(min=0)
    bids_kw = lattice_of(plant.lots).floor(bids_kw) if is_whole else bids_kw
    pay = np.bincount(block, pay_per_kw * bids_kw).astype(float)
    for_awards = _AWARDS_FIRST * nominal_pay_per_kw(plant) * np.minimum(held_kw, awarded_kw)
    worths = pay + np.bincount(block, for_awards).astype(float) - _costs_by_block(fixed, schedule.x)
    _log.info("a baseline planned for %s kW holds %s kW", totals_kw, offers_kw)
    of_planned = np.divide(offers_kw, totals_kw, out=np.sign(offers_kw), where=totals_kw > 0)
    if has_ceiling:
        of_planned = np.where(totals_kw > 0, np.minimum(of_planned, 1.0), 1.0)
    return _Trial(export_kw, pay, worths, of_planned)


def _costs_by_block(plant: Plant, x: Floats) -> Floats | float:
    if (costs := plant.program.objectives.get("cost")) is None:
        return 0.0
    block = plant.period.block_of_lots[plant.period.lot_of_sales[0]]
    of_columns = block[steps_of(plant.program.column_families)]
    at_forecast = costs.at(plant.parameters_of(plant.usual_sample))
    return np.bincount(of_columns, at_forecast * x[: len(of_columns)]).astype(float)


def _offer_kw(block: Plant, planned_kw: float) -> float:
    """By screening, on draws that confirm no offer. Where it cannot tell, the plan stands."""
    if not (planned_kw and block.errors_that_act):
        return planned_kw
    try:
        screener = Screener(
            block, _TRIALS, _CLIFF_SHARE * (1 - block.case.product.reliability), _OF_TRIALS
        )
    except Unscreenable:
        return planned_kw
    route = prepared_route(block, "capacity", _TRIALS, _SOLVES_OF_A_TRIAL, 1, has_pilots=False)
    with SampleSolver(block, route, _TRIALS, sample_capacity, "baseline", 0) as solver:
        found = screener.run(built_in(route), Recorder(block.space, solver, _TRIALS.solving.gap))
    return found.estimate.value if found.estimate.lower_bound else 0.0
