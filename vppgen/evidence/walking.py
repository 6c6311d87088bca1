"""One day of a backtest after another: the offer from what was known, then the day as it was."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from hashlib import blake2b
from time import perf_counter
from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.dated import HOUR_S, date_of, on_the_clock
from vppgen.case.uncertainty import Sample
from vppgen.errors import SolverError
from vppgen.estimators.conformal import promise
from vppgen.evidence.delivery import Delivery
from vppgen.evidence.moving import start_on
from vppgen.execution.evaluations import settled_kw
from vppgen.execution.task import packed
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Route, Session
from vppgen.solvers.lp.bunching import Bunches
from vppgen.studies.learnt import learnt_samples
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
            if np.isnan(own := values[day - self.first]).any():
                raise UnusableDay(f"{name} has a gap")
            arrays[profile_array(name)] = np.broadcast_to(own, (len(samples), len(own)))
        return Samples(arrays)


@dataclass(frozen=True)
class Walk:
    calendar: Calendar
    route: Route
    bunches: Bunches
    delivery: Delivery
    alphas: Sequence[float]
    """Offers are made for each of these probabilities of failure. The first is the case's."""
    samples: int | None
    seed: int
    gap: float
    rolling: bool

    def __call__(self, days: Ints) -> tuple[np.ndarray, ...]:
        """Each day's findings as JSON, and the solvers' statistics."""
        plant = self.calendar.plant
        forecast = plant.space.single(Sample())
        sessions = (
            self.route.session(plant.parameters(forecast)[0]),
            self.delivery.session(forecast),
        )
        found, solved = [], dict[bytes, tuple[float, float]]()
        for day in days.tolist():
            try:
                found.append(self._day(day, *sessions, solved))
            except UnusableDay as error:
                found.append({"skipped": error.reason})
            except SolverError as error:
                raise SolverError(f"{error}, on {date_of(day)}") from None
        return np.array(json.dumps(found)), packed(sessions[0].statistics + sessions[1].statistics)

    def _day(
        self,
        day: int,
        session: Session,
        delivering: Session,
        solved: dict[bytes, tuple[float, float]],
    ) -> dict[str, Any]:
        calendar, delivery = self.calendar, self.delivery
        replays, real = calendar.open(day)
        drawn = learnt_samples(calendar.plant, replays.samples, self.samples, self.seed)
        values_kw, gaps = self._capacities(session, calendar.dated(drawn, day), solved).T
        ages = replays.samples.arrays[DAYS_BACK]
        by_day = settled_kw(values_kw).reshape(len(ages), -1)
        promises = [promise(by_day, ages, alpha, replays.is_outage) for alpha in self.alphas]
        forecast = calendar.whole(calendar.past.expected(day), day) if self.rolling else None
        lot = calendar.labels(day) | delivery.outcome(delivering, real, forecast, promises[0].offer)
        lot |= {"offers_kw": [own.offer for own in promises], "days": len(ages)}
        return {
            "lots": [lot | {"extrapolated": promises[0].is_extrapolated}],
            "gap": float(gaps.max()),
            "is_stale": replays.is_stale,
        }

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
            own = np.column_stack([-self.bunches.values(block), np.zeros(len(block))])
            if served := int(np.sum(~np.isnan(own[:, 0]))):
                session.statistics.count("bunching", 0, begun, served)
            for at in np.flatnonzero(np.isnan(own[:, 0])):
                if (key := blake2b(block[at, restricts].tobytes()).digest()) not in solved:
                    session.load(block[at])
                    answer = session.solve_integer(self.gap)
                    solved[key] = (-answer.value, answer.gap) if answer else (0.0, 0.0)
                own[at] = solved[key]
            found.append(own)
        return np.concatenate(found)
