"""A day's plan: the bids that it aims at, and where the stores are at the edges of its blocks.

Any plan gives sound offers, since those are found under it. So it is made for one poor day, and
then moved to where the plant can follow it, whatever the day brings.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.aggregation import coarsened
from vppgen.case.baseline import has_baseline
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import Sample
from vppgen.estimators.quantiles import TIE
from vppgen.model.block import Boundaries, Plan
from vppgen.model.constraints import with_slack_shared
from vppgen.model.plant import Plant
from vppgen.model.stores import Stores
from vppgen.program.program import Program, Role
from vppgen.program.transforms import (
    with_bounds,
    with_objective,
    with_parameters,
    with_targets,
)
from vppgen.runtime.preparation import built_in_session, no_schedule
from vppgen.settings import SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.integers import default_node_limit
from vppgen.solvers.presolve.reduction import Binaries
from vppgen.solvers.statistics import Statistics
from vppgen.studies.choosing import Chooser, Holding, lattice_of, nominal_pay_per_kw
from vppgen.studies.design_points import DesignPoints
from vppgen.studies.poor_day import PoorDay
from vppgen.uncertainty.auctions import expected_pay_per_kw

_MOST_LEVELS, _COLUMNS_PER_LEVEL = {False: 800, True: 4000}, 25
_NEGLIGIBLE_SHARE = 1e-4
_GAP_OF_ESTIMATES = 0.02
_ROUNDS = 3
# In deviations: from the mean, and past the quantile.
_FAR_OUT, _MILDER = 5.0, (0.75, 0.25, 0.0)
# The poor day is no quantile. A plan at its very edge would miss every other bid by a little.
_ROOM = 0.05
# Against 1 for missing a level. It keeps batteries from charging while they discharge.
_COST_OF_FLOW = 1e-4


def solved_whole(day: Plant) -> Plant:
    """The day as it is solved in one piece: in longer steps, if it is large. Its levels take most
    of the time, and are worth more of it where they can trade within the hour."""
    most = _MOST_LEVELS[_has_prices_within_hours(day)]
    levels = np.sum(day.program.column_roles == Role.LEVEL)
    is_small = levels <= most and day.program.matrix.shape[1] <= _COLUMNS_PER_LEVEL * most
    return day if is_small else day.in_longer_steps


def _has_prices_within_hours(day: Plant) -> bool:
    if day.case.market is None or (coarse := coarsened(day.case)) is day.case:
        return False
    prices = day.period.timeline.values(day.case.market.price_per_mwh)
    return bool(np.ptp(np.reshape(prices, (Timeline.of(coarse).steps, -1)), axis=1).any())


def coarseness_warnings(day: Plant) -> list[str]:
    if solved_whole(day) is day or not _has_prices_within_hours(day):
        return []
    return [
        "a pool of this size is planned on hourly means, so its plan misses what prices within "
        "the hour would earn; its offers and costs are in its own steps"
    ]


@dataclass(frozen=True)
class Planned:
    plan: Plan
    bids_kw: Floats
    """What it aims at in each lot, on top of the awards."""
    aimed_kw: Floats
    """With as much of the awards as the poor day holds."""
    is_whole: bool
    """Else no whole bid can be held or would pay, and it aims at bids of any size."""
    worth: float
    """Their pay less the cost of the poor day."""
    proof: Holding | None = None
    """A real schedule in the case's own steps, which proves the plan if no error acts."""
    schedule: Holding | None = None
    """The one from which it was taken."""


class Planner:
    """Plans one day, as often as its offers ask for more room."""

    def __init__(
        self,
        day: Plant,
        boundaries: Boundaries,
        awarded_kw: Floats,
        settings: SolverSettings,
        chooser: Chooser | None = None,
    ) -> None:
        """A `chooser` takes the place of the poor day's."""
        self._chooser = chooser
        self.day, self.boundaries, self.awarded_kw = day, boundaries, awarded_kw
        expected = expected_pay_per_kw(day.period.timeline, day.lots)
        self.expects_prices = expected is not None
        self.pay_per_kw = nominal_pay_per_kw(day) if expected is None else expected
        self._settings, self._work = settings, list[Statistics]()
        self._plans: dict[tuple[bytes, bool], Planned] = {}

    @property
    def statistics(self) -> Statistics:
        return sum(self._work, Statistics())

    def planned(self, margins: Floats | float = 1.0, may_bid: bool = True) -> Planned:
        """The poor day holds each lot's award and bid times its margin. The awards come first."""
        margins = margins * np.ones(len(self.awarded_kw))
        if (key := (margins.tobytes(), may_bid)) not in self._plans:
            self._plans[key] = self._planned(margins, may_bid)
        return self._plans[key]

    def _planned(self, margins: Floats, may_bid: bool) -> Planned:
        day, block = self.day, self.day.period.block_of_lots
        shares = np.ones(len(block))
        if len(block) == 1 and not self.awarded_kw.any():
            offsets = np.zeros((len(self.boundaries.stores.labels), 0))
            plan = Plan(offsets, shares, bool(day.errors_that_act))
            return Planned(plan, 0 * shares, 0 * shares, is_whole=not may_bid, worth=0.0)
        (plant, boundaries, chooser), pay_per_kw = self._problem, self.pay_per_kw / margins
        held_kw, most_kw = self._awards(margins, may_bid)
        any_size = chooser.relaxed(pay_per_kw, held_kw, 0 * most_kw, most_kw)
        any_size_kw = any_size[0] if any_size else 0 * most_kw
        sizes = lattice_of(day.lots, margins)
        bids_kw = chooser.best(pay_per_kw, held_kw, most_kw, sizes)
        is_whole = bool(bids_kw.any() or self.awarded_kw.any() or not may_bid)
        wanted_kw = held_kw + (bids_kw if is_whole else any_size_kw)
        # Bids of any size lie at the very edge, to which a far higher pay is a long way round.
        is_at_edge = not (held_kw.any() or (is_whole and sizes.least.any()))
        pay_for_holding = 2 * pay_per_kw if is_at_edge else None
        room_kw = _ROOM * wanted_kw * (bool(day.errors_that_act) and not is_at_edge)
        roomy = room_kw.any() and chooser.relaxed(pay_per_kw, wanted_kw, 0 * room_kw, room_kw)
        spare_kw = roomy[0] if roomy else 0.0
        best = chooser.holding(wanted_kw + spare_kw, True, not is_at_edge, pay_for_holding)
        if best is None:
            raise no_schedule(day)
        if has_baseline(day.case) and not np.allclose(best.reserve_kw, wanted_kw):
            # A lot that only the relaxation holds would drag down all of a day that is one block.
            real_kw = (best.reserve_kw - held_kw).clip(min=0)
            wanted_kw = held_kw + (sizes.floor(real_kw) if is_whole else real_kw)
        bids_kw = (wanted_kw - held_kw) / margins
        aimed_kw = np.minimum(held_kw, self.awarded_kw) + bids_kw

        # A block with no bid still has an offer, in the mix that would serve best.
        for mix_kw in (any_size_kw, self.awarded_kw, aimed_kw):
            is_used = np.bincount(block, mix_kw) > _NEGLIGIBLE_SHARE * mix_kw.max()
            shares = np.where(is_used[block], mix_kw, shares)
        shares[(shares < 1e-9 * np.bincount(block, shares)[block]) & (self.awarded_kw == 0)] = 0.0
        if plant is not day:
            # A large day's problem takes much memory, and little time to set up again.
            del self._problem, chooser
        offsets, is_followable = self._offsets(plant, boundaries, best.x)
        shares /= np.bincount(block, shares)[block]
        plan = Plan(offsets, shares, bool(day.errors_that_act), is_followable)
        is_proof = plant is day and best.is_real and not day.errors_that_act
        is_proof &= np.allclose(best.reserve_kw, wanted_kw, rtol=1e-9, atol=1e-6)
        worth = float(self.pay_per_kw @ bids_kw) - best.cost
        return Planned(plan, bids_kw, aimed_kw, is_whole, worth, best if is_proof else None, best)

    def cost_of(self, quantities_kw: Floats) -> float:
        """On the poor day, with no plan to follow."""
        if (found := self._problem[2].holding(quantities_kw)) is None:
            raise no_schedule(self.day)
        return found.cost

    def shares_of_profit(self, margins: Floats) -> dict[str, float]:
        """What the bids of each product alone would earn on the poor day, against those of all."""
        chooser, (held_kw, most_kw) = self._problem[2], self._awards(margins, may_bid=True)
        pay_per_kw, sizes = self.pay_per_kw / margins, lattice_of(self.day.lots, margins)
        names = np.array([lot.product.name for lot in self.day.lots])

        def worth(is_bid: np.ndarray) -> float:
            bids_kw = chooser.best(pay_per_kw, held_kw, most_kw * is_bid, sizes, _GAP_OF_ESTIMATES)
            found = chooser.holding(held_kw + bids_kw, is_real=False)
            return float(pay_per_kw @ (found.reserve_kw - held_kw)) - found.cost if found else 0.0

        each = {name: worth(names == name) for name in dict.fromkeys(names.tolist())}
        idle = worth(names == "")
        together = max(worth(names != ""), *each.values()) - idle
        return {
            name: (alone - idle) / together if together > 0 else 0.0 for name, alone in each.items()
        }

    def _awards(self, margins: Floats, may_bid: bool) -> tuple[Floats, Floats]:
        """As much of them as the poor day holds, and the most that may be bid on top."""
        chooser, block = self._problem[2], self.day.period.block_of_lots
        held_kw = wanted_kw = self.awarded_kw * margins
        if wanted_kw.any() and (found := chooser.holding(wanted_kw, is_real=False)):
            held_kw = np.where(found.reserve_kw > wanted_kw - TIE, wanted_kw, found.reserve_kw)
        is_short = np.bincount(block, wanted_kw - held_kw) > TIE
        is_bid = may_bid & ~is_short[block] & (self.pay_per_kw > 0)
        return held_kw, np.where(is_bid, chooser.ceiling_kw, 0.0)

    @cached_property
    def _problem(self) -> tuple[Plant, Boundaries, Chooser]:
        """Longer steps may lack a schedule that the case has, and a poor day one that the forecast
        has."""
        day = self.day
        if has_baseline(day.case):
            chooser = self._chooser or DesignPoints(day).chooser(self._settings, self.pay_per_kw)[0]
            self._work.append(chooser.statistics)
            if chooser.best_of_any_size(self.pay_per_kw, self.awarded_kw) is None:
                raise no_schedule(day)
            return day, self.boundaries, chooser
        for plant, is_poor in ((solved_whole(day), True), (day, True), (day, False)):
            boundaries = self.boundaries if plant is day else Boundaries.of(plant)
            poor = PoorDay(plant, is_poor)
            for _ in range(_ROUNDS):
                chooser = Chooser(
                    plant, _idling(plant, boundaries, poor.program), poor.parameters, self._settings
                )
                self._work.append(chooser.statistics)
                x = chooser.best_of_any_size(self.pay_per_kw, self.awarded_kw)
                if x is None or not poor.ranked_by(x):
                    break
            if x is not None:
                return plant, boundaries, chooser
        raise no_schedule(day)

    def _offsets(self, plant: Plant, of_plant: Boundaries, x: Floats) -> tuple[Floats, bool]:
        """From that plant's schedule to levels that the day can follow."""
        stores, steps = self.boundaries.stores, self.boundaries.steps
        idle = stores.idle(self.day.space.single(Sample()), steps)[0]
        if plant.case.constraints:
            extremes = plant.parameters(plant.space.extremes(_FAR_OUT))
            x = with_slack_shared(plant.program, x, extremes)
        levels = of_plant.stores.levels_in(x)[:, of_plant.steps]
        by_label = dict(zip(of_plant.stores.labels, levels, strict=True))
        planned = [by_label.get(*store) for store in zip(stores.labels, idle, strict=True)]
        offsets = (np.reshape(planned, idle.shape) - idle) * stores.is_planned[:, None]
        offsets, is_followable, work = followable(
            self.day, self.boundaries, offsets, self._settings
        )
        self._work.append(work)
        return offsets, is_followable


def _idling(plant: Plant, boundaries: Boundaries, program: Program) -> Program:
    """With the stores that cannot be planned where they are if left alone, at every edge."""
    is_left_alone, usual = ~boundaries.stores.is_planned, plant.space.single(plant.usual_sample)
    idle = boundaries.stores.idle(usual, boundaries.steps)[0, is_left_alone].ravel()
    levels = boundaries.stores.columns[is_left_alone][:, boundaries.steps].ravel()
    return with_bounds(program, levels, idle, idle)


def forecast_levels(plant: Plant, boundaries: Boundaries, plan: Plan) -> list[dict[str, Any]]:
    """Each store in dispatch, at each edge between blocks."""
    forecast, stores = plant.space.single(plant.usual_sample), boundaries.stores
    levels = boundaries.levels(plan, forecast, plant.parameters(forecast), len(boundaries.steps))[0]
    times = [plant.period.timeline.edge(step + 1).isoformat() for step in boundaries.steps.tolist()]
    return [
        {"time": time, "table": table, "id": name, unit: round(level, 6)}
        for time, at_edge in zip(times, levels.T.tolist(), strict=True)
        for (table, name, state), unit, level in zip(
            stores.labels, stores.units, at_edge, strict=True
        )
        if state == "disp"
    ]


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
    # A constraint may leave a day that far out no schedule at all. A milder one then stands in.
    milder = _MILDER if plant.case.constraints else ()
    days = [*zip(plant.extreme_days(), *map(plant.extreme_days, milder), strict=True), (forecast,)]
    session = None
    offsets = offsets.copy()
    for _ in range(_ROUNDS):
        has_moved, has_schedules = False, True
        for alike in days:
            for sample in alike:
                parameters = plant.parameters(sample)
                idle = boundaries.stores.idle(sample, boundaries.steps)
                wanted = boundaries.reach.nearest(parameters, idle + offsets, boundaries.steps)[0]
                parameters = np.append(parameters, wanted)
                session = session or built_in_session(program, "cost", solving, parameters)
                session.load(parameters)
                if answer := session.solve_integer(1.0, cutoff=math.inf):
                    break
                if sample is forecast and plant.case.constraints:
                    # The bands of switched devices could hide that from the blocks.
                    raise no_schedule(plant)
                has_schedules = False
            else:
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
    if plant.period.tracked.sum() == 1:
        plant = plant.without_reserve()
    else:
        roles = plant.program.row_roles, plant.program.column_roles
        plant = plant.sliced(roles[0] != Role.ACCOUNTING, roles[1] != Role.ACCOUNTING)
    program, levels = plant.program, Stores.of(plant).columns[:, boundaries.steps]
    program, wanted = with_parameters(program, "wanted", levels.size)
    costs = np.zeros(program.matrix.shape[1])
    costs[Binaries.of(program).column] = _COST_OF_FLOW
    program = with_objective(program, "cost", costs)
    return with_targets(program, "level", levels.ravel(), "E", wanted, np.ones(levels.size)), levels
