"""One day of a backtest after another: the offer from what was known, then the day as it was."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from time import perf_counter
from typing import NamedTuple, Protocol

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.dated import HOUR_S, Dated, date_of, on_the_clock
from vppgen.case.fields import Place
from vppgen.case.past_auctions import past_auctions
from vppgen.case.uncertainty import Sample
from vppgen.errors import InfeasibleError, SolverError
from vppgen.estimators.conformal import Promise, promise
from vppgen.estimators.quantiles import quantile
from vppgen.model.block import Block, Boundaries
from vppgen.model.plant import Plant
from vppgen.runtime.samples import settled_kw
from vppgen.settings import Settings
from vppgen.solvers.answers import Route, Session
from vppgen.solvers.bunching import Bunches
from vppgen.solvers.choice import route_for
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity
from vppgen.studies.delivery import Delivered, Delivery
from vppgen.studies.fixed_baseline import settled
from vppgen.studies.learnt import learnt_samples
from vppgen.studies.offers import offers_of, share_of
from vppgen.studies.other_days import moved, start_on
from vppgen.studies.plan import Planner
from vppgen.uncertainty.past import DAYS_BACK, Past, Replays, UnusableDay
from vppgen.uncertainty.samples import Samples, profile_array

_NUMBERS_AT_A_TIME, _EXAMPLE_DAYS = 200_000, 6


@dataclass(frozen=True)
class Calendar:
    """The plant's period on any of the days from `first`."""

    plant: Plant
    past: Past
    first: int
    profiles: dict[str, Floats]
    """Those that have dates but no history, indexed [day, step]."""

    def labels(self, day: int) -> dict[str, str]:
        (lot,), timeline = self.plant.period.lots, self.plant.period.timeline
        start = start_on(timeline, day)
        end = on_the_clock(start.timestamp() + HOUR_S * lot.hours, timeline.local)
        return lot._replace(start=start, end=end).labels()

    def open(self, day: int) -> tuple[Replays, Samples]:
        """What its bid may use, and what came. Raises `UnusableDay`."""
        self.labels(day)
        real = self.whole(self.past.actual(day), day)
        return self.past.replays(day), real

    def examples(self, days: Ints) -> Floats:
        """The parameters of some samples of some of these days."""
        found = [self.plant.parameters(self.plant.space.single(Sample()))]
        count = max(1, _NUMBERS_AT_A_TIME // found[0].size // _EXAMPLE_DAYS)
        for day in days[:: -(-len(days) // _EXAMPLE_DAYS)].tolist():
            with suppress(UnusableDay):
                drawn = self.plant.space.on_top(self.past.replays(day).samples[-count:], 1, 0)
                found.append(self.plant.parameters(self.dated(drawn, day)))
        return np.concatenate(found)

    def whole(self, sample: Samples, day: int) -> Samples:
        """With no declared error."""
        return self.dated(
            Samples({**self.plant.space.single(Sample()).arrays, **sample.arrays}), day
        )

    def dated(self, samples: Samples, day: int) -> Samples:
        arrays = dict(samples.arrays)
        for name, values in self.profiles.items():
            if np.isnan(of_day := values[day - self.first]).any():
                raise UnusableDay(f"{name} has a gap")
            arrays[profile_array(name)] = np.broadcast_to(of_day, (len(samples), len(of_day)))
        return Samples(arrays)


class LotOutcome(NamedTuple):
    labels: dict[str, str]
    offers_kw: list[float]
    """For each probability of failure, of which the first is the case's."""
    delivered: Delivered
    is_extrapolated: bool


class DayOutcome(NamedTuple):
    lots: list[LotOutcome]
    past_days: int = 0
    gap: float = 0.0
    is_stale: bool = False
    skipped_because: str | None = None


class Replayed(NamedTuple):
    days: list[DayOutcome]
    statistics: Statistics


class Bidder(Protocol):
    def outcomes(self, work: list[Statistics]) -> Callable[[int], DayOutcome]:
        """For the days of one chunk. It adds its solvers' statistics to `work`."""


def replayed(bidder: Bidder, days: Ints) -> Replayed:
    found, work = [], list[Statistics]()
    outcome = bidder.outcomes(work)
    for day in days.tolist():
        try:
            found.append(outcome(day))
        except UnusableDay as error:
            found.append(DayOutcome([], skipped_because=error.reason))
        except (SolverError, InfeasibleError) as error:
            raise type(error)(f"{error}, on {date_of(day)}") from None
    return Replayed(found, sum(work, Statistics()))


def _promises(capacities_kw: Floats, replays: Replays, alphas: Sequence[float]) -> list[Promise]:
    ages = replays.samples.arrays[DAYS_BACK]
    by_day = capacities_kw.reshape(len(ages), -1)
    return [promise(by_day, ages, alpha, replays.is_outage) for alpha in alphas]


@dataclass(frozen=True)
class BlockBidder:
    """Plans and offers each day as `day` would, on the one compiled matrix."""

    plant: Plant
    series: Mapping[Place, Dated]
    alphas: Sequence[float]
    settings: Settings
    rolling: bool

    def outcomes(self, work: list[Statistics]) -> Callable[[int], DayOutcome]:
        return partial(self._outcome, work)

    def _outcome(self, work: list[Statistics], day: int) -> DayOutcome:
        plant = self.plant.patched(moved(self.plant.case, self.series, day))
        if any(known.fault for known in past_auctions(plant.period.timeline, plant.lots)):
            raise UnusableDay("the results have no recent price to learn from")
        plant = settled(plant)
        past, forecast = plant.period.past, plant.space.single(Sample())
        assert past is not None
        assert plant.space.past_days is not None
        real = Samples({**forecast.arrays, **past.actual(day).arrays})
        replays, none_kw = plant.space.past_days.replays, np.zeros(len(plant.lots))
        planner = Planner(plant, Boundaries.of(plant), none_kw, self.settings.solving)
        found = offers_of(planner, self.settings, partial(self._delivered, work, real, replays))
        work += [planner.statistics, found.statistics]
        lots = [lot for block in found.blocks for lot in block.answer]
        gap = max(block.facts["gap"] for block in found.blocks)
        return DayOutcome(lots, len(replays.samples), gap, replays.is_stale)

    def _delivered(
        self,
        work: list[Statistics],
        real: Samples,
        replays: Replays,
        block: Block,
        capacity: Capacity,
        _: Route,
    ) -> list[LotOutcome]:
        offers_kw, forecast = (
            self._offers_kw(capacity, block, replays),
            block.space.single(Sample()),
        )
        route = route_for(block.program, "capacity", self.settings.solving)
        delivery = Delivery(block, route, self.settings.solving, len(block.steps))
        session = delivery.session(forecast)
        whole = delivery.outcome(session, real, forecast if self.rolling else None, offers_kw[0])
        work.append(session.statistics)
        is_extrapolated, lots = bool(capacity.history and capacity.history["extrapolated"]), []
        for lot, share in zip(block.lots, block.shares.tolist(), strict=True):
            steps_held = [
                whole.steps_held[step - block.steps.start] or not share for step in lot.steps
            ]
            part = Delivered(share * whole.available_kw, share * whole.foreseen_kw, steps_held)
            parts_kw = [share_of(offer_kw, share) or 0.0 for offer_kw in offers_kw]
            lots.append(LotOutcome(lot.labels(), parts_kw, part, is_extrapolated))
        return lots

    def _offers_kw(self, capacity: Capacity, block: Block, replays: Replays) -> list[float]:
        """At the case's reliability, then at the others under the same plan."""
        if block.learns:
            promises = _promises(capacity._solved.capacity_kw, replays, self.alphas[1:])
            others = [found.offer for found in promises]
        else:
            others = [quantile(capacity._levels, alpha) for alpha in self.alphas[1:]]
        return [capacity.offer_kw or 0.0, *others]


@dataclass(frozen=True)
class LotBidder:
    """One block in one direction needs no plan, so all days share their solvers' sessions."""

    calendar: Calendar
    route: Route
    bunches: Bunches
    delivery: Delivery
    alphas: Sequence[float]
    samples: int | None
    seed: int
    gap: float
    rolling: bool

    def outcomes(self, work: list[Statistics]) -> Callable[[int], DayOutcome]:
        plant = self.calendar.plant
        forecast = plant.space.single(Sample())
        offering = self.route.session(plant.parameters(forecast)[0])
        delivering = self.delivery.session(forecast)
        work += [offering.statistics, delivering.statistics]
        return partial(self._outcome, offering, delivering, {})

    def _outcome(
        self,
        offering: Session,
        delivering: Session,
        solved: dict[bytes, tuple[float, float]],
        day: int,
    ) -> DayOutcome:
        calendar = self.calendar
        replays, real = calendar.open(day)
        drawn = learnt_samples(calendar.plant, replays.samples, self.samples, self.seed)
        values_kw, gaps = self._capacities(offering, calendar.dated(drawn, day), solved).T
        promises = _promises(settled_kw(values_kw), replays, self.alphas)
        forecast = calendar.whole(calendar.past.expected(day), day) if self.rolling else None
        delivered = self.delivery.outcome(delivering, real, forecast, promises[0].offer)
        offers_kw = [found.offer for found in promises]
        lot = LotOutcome(calendar.labels(day), offers_kw, delivered, promises[0].is_extrapolated)
        return DayOutcome([lot], len(replays.samples), float(gaps.max()), replays.is_stale)

    def _capacities(
        self, session: Session, samples: Samples, solved: dict[bytes, tuple[float, float]]
    ) -> Floats:
        """With their gaps. A fleet's past day is the same sample for many days after it."""
        plant, found = self.calendar.plant, []
        restricts = plant.restricting_parameters
        count = max(1, _NUMBERS_AT_A_TIME // sum(plant.program.matrix.shape))
        for first in range(0, len(samples), count):
            block = plant.parameters(samples[first : first + count])
            begun = perf_counter()
            answers = np.column_stack([-self.bunches.values(block), np.zeros(len(block))])
            if served := int(np.sum(~np.isnan(answers[:, 0]))):
                session.statistics.count("bunching", 0, begun, served)
            for at in np.flatnonzero(np.isnan(answers[:, 0])):
                if (key := blake2b(block[at, restricts].tobytes()).digest()) not in solved:
                    session.load(block[at])
                    answer = session.solve_integer(self.gap)
                    solved[key] = (-answer.value, answer.gap) if answer else (0.0, 0.0)
                answers[at] = solved[key]
            found.append(answers)
        return np.concatenate(found)
