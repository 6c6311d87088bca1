"""The whole bids that earn a program the most pay less cost, on top of what it has to hold."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints
from vppgen.case.blocks import Lot
from vppgen.model.plant import Plant
from vppgen.program.program import Affine, Program, Role
from vppgen.program.transforms import (
    in_dispatch,
    picking,
    with_bounds,
    with_objective,
    with_parameters,
)
from vppgen.runtime.preparation import built_in_session
from vppgen.settings import SolverSettings
from vppgen.solvers.answers import ABSOLUTE_GAP, Answer
from vppgen.solvers.fast_path import FastSession
from vppgen.solvers.integers import default_node_limit
from vppgen.solvers.lattice import Lattice, branched, dived
from vppgen.solvers.presolve.reduction import Binaries
from vppgen.studies.sub_pools import has_stand_in, stand_in

# Where no price is expected, reserve is taken to be worth so many times the dearest energy. That
# gives next to the most kW·h, and of such plans a cheap one.
_WORTH, _LEAST_ENERGY_PRICE = 20, 100.0
# Of the profit; and of the nominal pay, where only a cost is asked for.
_GAP, _GAP_OF_SWITCHES, _GAP_OF_COST = 0.005, 0.02, 1e-5
_MOST_WORK_TO_BRANCH, _MOST_BINARIES_TO_BRANCH, _COLUMNS_PER_LEVEL = 400, 200, 50
_WORK_IN_NODES, _MOST_NODES, _COLUMNS_IN_DIVES = 200_000, 2000, 2_000_000
# Times the nominal pay, for reserve that is dearer still, as by discomfort.
_INSISTING = 100
# A dive on so few takes no longer than setting up a stand-in.
_FEW_LOTS = 4
WITHIN_THE_EDGE = 0.99
"""Of what can be held. At the very edge, the duals are those of failing."""


def nominal_pay_per_kw(plant: Plant) -> Floats:
    """For each lot, more than holding it is likely to cost."""
    hours, timeline = np.array([lot.hours for lot in plant.lots]), plant.period.timeline
    market = plant.case.market
    series = (market.price_per_mwh, market.tariff_per_mwh) if market else ()
    dearest = sum(max(map(abs, timeline.values(prices_per_mwh))) for prices_per_mwh in series)
    devices = (row for group in plant.groups for row in group.table.rows)
    dearest += max((getattr(row, "cost_per_mwh", 0.0) for row in devices), default=0.0)
    return np.asarray(_WORTH * max(dearest, _LEAST_ENERGY_PRICE) * hours / 1000)


def lattice_of(lots: list[Lot], scale: Floats | float = 1.0) -> Lattice:
    sizes_kw = np.array([(lot.minimum_kw, lot.step_kw) for lot in lots])
    return Lattice(sizes_kw[:, 0] * scale, sizes_kw[:, 1] * scale)


class Holding(NamedTuple):
    """A schedule with the reserve that it holds."""

    x: Floats
    """Only the devices' columns are set, unless a real schedule was asked for."""
    reserve_kw: Floats
    cost: float
    is_real: bool
    """Else it is the relaxation's."""


class Chooser:
    """A cost problem in which each lot's pay and its upper bound are parameters too."""

    def __init__(
        self,
        plant: Plant,
        program: Program,
        parameters: Floats,
        settings: SolverSettings,
        tight: bool = True,
        is_relaxed: bool = False,
    ) -> None:
        """A `tight` relaxation is slower, and nearer to what real schedules can hold. If it
        `is_relaxed`, no real schedule is looked for, and bids are only rounded down."""
        self._plant, self._is_relaxed = plant, is_relaxed
        self._reserve, width = program.reserve_columns, program.matrix.shape[1]
        count = len(self._reserve)
        self._has_few_binaries = len(program.switches.column) <= _MOST_BINARIES_TO_BRANCH
        # Their minimum may be much of the plant's power, so that the relaxation's bids mislead.
        self._has_large_switches = any(
            (program.columns(family) >= 0).any() for family in ("generator_on", "buffer_on")
        )
        self._nominal_pay_per_kw = nominal_pay_per_kw(plant)
        self.ceiling_kw = np.full(count, _all_power_kw(plant, program.upper.at(parameters)))
        program, given = with_parameters(program, "choice", 2 * count)
        most, pay = given[np.arange(count)], given[count + np.arange(count)]
        free = Affine(np.zeros(width), sparse.csr_array((width, program.parameter_count)))
        paid = pay.times(sparse.csr_array(picking(self._reserve, width).T))
        program = with_objective(program, "cost", program.objectives.get("cost", free) - paid)
        self._program = with_bounds(program, self._reserve, np.zeros(count), most)
        self.parameters = parameters
        """Of the sample for which it chooses."""
        if not settings.is_built_in or settings.node_limit is None:
            solver = settings.solver if settings.is_built_in else SolverSettings.solver
            settings = SolverSettings(solver=solver, node_limit=default_node_limit(program))
        first = self._patch(np.zeros(count), self.ceiling_kw, self._nominal_pay_per_kw)
        self._session = built_in_session(self._program, "cost", settings, first, tight)
        self.statistics = self._session.statistics

    def relaxed(
        self, pay_per_kw: Floats, held_kw: Floats, least_kw: Floats, most_kw: Floats
    ) -> tuple[Floats, float] | None:
        """The best bids of any size between these bounds, and their cost less pay."""
        return self._relaxed(self._session, pay_per_kw, held_kw, least_kw, most_kw)

    def _relaxed(
        self,
        session: FastSession,
        pay_per_kw: Floats,
        held_kw: Floats,
        least_kw: Floats,
        most_kw: Floats,
    ) -> tuple[Floats, float] | None:
        session.load(self._patch(held_kw + least_kw, held_kw + most_kw, pay_per_kw))
        if (answer := session.solve_relaxed()) is None:
            return None
        bids_kw = (answer.x[session.path.program.reserve_columns] - held_kw).clip(least_kw, most_kw)
        return bids_kw, answer.value + float(pay_per_kw @ held_kw)

    def _on_stand_in(self, patch: Floats) -> FastSession | None:
        """For a large pool, around the relaxation that has just been solved."""
        if len(self._reserve) <= _FEW_LOTS or not has_stand_in(self._plant):
            return None
        path, answer = self._session.path, self._session.solve_relaxed()
        assert answer is not None
        few = stand_in(self._plant, path.solved, answer.x, patch)
        return built_in_session(few, "cost", path.settings, patch)

    def best_of_any_size(self, pay_per_kw: Floats, awarded_kw: Floats) -> Floats | None:
        """A relaxed schedule that shows which devices the reserve would lean on."""
        pay_per_kw = np.where(
            awarded_kw > 0, np.maximum(pay_per_kw, self._nominal_pay_per_kw), pay_per_kw
        )
        self._session.load(self._patch(0 * awarded_kw, self.ceiling_kw, pay_per_kw))
        answer = self._session.solve_relaxed()
        return answer.x if answer else None

    def best(
        self,
        pay_per_kw: Floats,
        held_kw: Floats,
        most_kw: Floats,
        sizes: Lattice,
        gap: float = _GAP,
    ) -> Floats:
        """Whole bids, to this share of the profit. What is held must have a schedule."""
        relaxation, none_kw = partial(self.relaxed, pay_per_kw, held_kw), np.zeros(len(held_kw))
        most_kw = sizes.floor(most_kw)
        if (any_size := relaxation(none_kw, most_kw)) is None:
            return none_kw
        if self._is_relaxed:
            return sizes.floor(any_size[0])
        if self._has_large_switches and not sizes.least.any():
            relaxed = self._session.solve_relaxed()
            if relaxed and (found := self._real(relaxed, gap)):
                return np.asarray((found.x[self._reserve] - held_kw).clip(0, most_kw))
        if np.allclose(whole_kw := sizes.floor(any_size[0]), any_size[0], rtol=1e-9, atol=1e-6):
            return whole_kw
        patch = self._patch(held_kw, held_kw + most_kw, pay_per_kw)
        width = self._program.matrix.shape[1]
        # Generators add little to a node's time, and stores much.
        work = width / _COLUMNS_PER_LEVEL + np.sum(self._program.column_roles == Role.LEVEL)
        few = self._on_stand_in(patch) if work > _MOST_WORK_TO_BRANCH else None
        solves, rough = _COLUMNS_IN_DIVES // width, relaxation
        if few:
            rough = partial(self._relaxed, few, pay_per_kw, held_kw)
            any_size = rough(none_kw, most_kw) or any_size
        idle = rough(none_kw, none_kw) or any_size
        tolerance = max(gap * (idle[1] - any_size[1]), ABSOLUTE_GAP)
        if few:
            most_kw = dived(rough, sizes, most_kw, pay_per_kw, tolerance, solves)
            self.statistics.add(few.statistics)
            return dived(relaxation, sizes, most_kw, pay_per_kw, tolerance, 0)
        is_settled = pay_per_kw @ (any_size[0] - whole_kw) <= tolerance
        if is_settled or work > _MOST_WORK_TO_BRANCH:
            return dived(relaxation, sizes, most_kw, pay_per_kw, tolerance, solves)
        problem = self._session.path.solved.problem("cost", patch)
        lower, nodes = (
            problem.lower.copy(),
            min(int(_WORK_IN_NODES / work), _MOST_NODES),
        )
        lower[self._reserve] = held_kw
        binaries, is_choice = Binaries.of(self._program), problem.integer.copy()
        is_choice[binaries.binary] = binaries.exclusive
        has_switches, dispatch = (
            not binaries.exclusive.all(),
            in_dispatch(self._program.column_families),
        )
        bearable = tolerance * (max(_GAP_OF_SWITCHES / gap, 1) if has_switches else 1)
        # At a negative price, a relaxed battery burns energy. The other binaries seldom change a
        # bid, and on/off devices make the search ten times as long.
        every = problem.integer if self._has_few_binaries else problem.integer & dispatch
        for integer in (is_choice & dispatch, every):
            mixed = replace(problem, lower=lower, integer=integer)
            found_kw = branched(mixed, self._reserve, sizes, tolerance, nodes, self.statistics)
            if found_kw is None:
                return whole_kw
            is_checked = self._has_few_binaries or has_switches
            if not is_checked or not (real := self.holding(held_kw + found_kw)):
                return found_kw
            whole_kw = sizes.floor(real.reserve_kw - held_kw)
            if pay_per_kw @ (found_kw - whole_kw) <= bearable:
                break
        return whole_kw

    def holding(
        self,
        quantities_kw: Floats,
        is_real: bool = True,
        insists: bool = True,
        pay_per_kw: Floats | None = None,
    ) -> Holding | None:
        """The cheapest schedule for as much of these as can be held; None if there is no schedule.
        Unless it `insists`, it leaves what costs more than its pay, by default the nominal. Where
        no real schedule is found, the relaxation's has to do."""
        session, nominal = self._session, self._nominal_pay_per_kw
        pay_per_kw = nominal if pay_per_kw is None else pay_per_kw
        session.load(self._patch(0 * quantities_kw, quantities_kw, pay_per_kw))
        if (answer := session.solve_relaxed()) is None:
            return None
        if (
            insists
            and (missing := pay_per_kw @ (quantities_kw - answer.x[self._reserve])) > ABSOLUTE_GAP
        ):
            session.load(self._patch(0 * quantities_kw, quantities_kw, _INSISTING * nominal))
            more = session.solve_relaxed() or answer
            if pay_per_kw @ (quantities_kw - more.x[self._reserve]) < 0.999 * missing:
                pay_per_kw = _INSISTING * nominal
            session.load(self._patch(0 * quantities_kw, quantities_kw, pay_per_kw))
            answer = session.solve_relaxed() or answer
        real = self._real(answer, _GAP_OF_COST) if is_real and not self._is_relaxed else None
        answer = real or answer
        x = session.whole_solution(answer, integer=False) if is_real else answer.x
        reserve_kw = x[self._reserve].clip(0, quantities_kw)
        return Holding(
            x, reserve_kw, answer.value + float(pay_per_kw @ reserve_kw), real is not None
        )

    def spent(self, found: Holding | None, quantities_kw: Floats) -> tuple[float, float]:
        """Its cost without the day's constant, which every part of a day has, and the kW·h that it
        misses of these quantities. Both are NaN for no schedule."""
        if found is None:
            return np.nan, np.nan
        program, hours = self._plant.program, np.array([lot.hours for lot in self._plant.lots])
        costs, one = program.objectives.get("cost"), program.columns("one").ravel()
        constant = float(costs[one].at(self.parameters).sum()) if costs else 0.0
        return found.cost - constant, float(hours @ (quantities_kw - found.reserve_kw))

    def slopes(self, quantities_kw: Floats) -> Floats | None:
        """Of the relaxed cost of holding these, by each parameter."""
        self._session.load(self._patch(0 * quantities_kw, quantities_kw, self._nominal_pay_per_kw))
        cut = (answer := self._session.solve_relaxed()) and self._session.cut(answer)
        return cut.slope[: len(self.parameters)] if cut else None

    def duals(self, quantities_kw: Floats) -> tuple[Ints, Floats] | None:
        """Of the relaxed cost of holding these, as `FastSession.relaxed_duals` gives them."""
        self._session.load(self._patch(0 * quantities_kw, quantities_kw, self._nominal_pay_per_kw))
        return self._session.relaxed_duals() if self._session.solve_relaxed() else None

    def _real(self, relaxed: Answer, gap: float) -> Answer | None:
        """Of the problem whose relaxation has just been solved."""
        if self._has_few_binaries:
            return self._session.solve_integer(gap)
        return self._session.dive(relaxed, gap)

    def _patch(self, least_kw: Floats, most_kw: Floats, pay_per_kw: Floats) -> Floats:
        parameters = np.concatenate([self.parameters, most_kw, pay_per_kw])
        parameters[self._program.quantity_parameters] = least_kw
        return parameters


def _all_power_kw(plant: Plant, upper: Floats) -> float:
    """More than any lot can hold."""
    terms = (term for group in plant.groups for term in group.injection_kw)
    padded = np.append(upper, 0.0)
    return math.ceil(sum(padded[columns].max(axis=(1, 2, 3)).sum() for _, columns in terms))
