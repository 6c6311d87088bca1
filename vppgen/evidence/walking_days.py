"""A backtest's days where the product has blocks: each is planned and offered as `day` would."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.dated import Dated, date_of
from vppgen.case.fields import Case
from vppgen.case.series_uses import Place
from vppgen.case.uncertainty import Sample
from vppgen.errors import InfeasibleError, SolverError
from vppgen.estimators.conformal import promise
from vppgen.estimators.quantiles import quantile
from vppgen.evidence.delivery import Delivery
from vppgen.evidence.moving import moved
from vppgen.execution.task import packed
from vppgen.model.block import Block, Edges
from vppgen.model.plant import compile_plant
from vppgen.settings import Settings
from vppgen.solvers.choice import route_for
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity
from vppgen.studies.days.offers import Blocks, block_offer, share_of
from vppgen.studies.days.planning import most_kw, plan_of
from vppgen.uncertainty.past import DAYS_BACK, Replays, UnusableDay
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True)
class DayWalk:
    case: Case
    series: Mapping[Place, Dated]
    alphas: Sequence[float]
    """As for `Walk`."""
    settings: Settings
    rolling: bool

    def __call__(self, days: Ints) -> tuple[np.ndarray, ...]:
        """Each day's findings as JSON, and the solvers' statistics."""
        found, work = [], list[Statistics]()
        for day in days.tolist():
            try:
                found.append(self._day(day, work))
            except UnusableDay as error:
                found.append({"skipped": error.reason})
            except (SolverError, InfeasibleError) as error:
                raise type(error)(f"{error}, on {date_of(day)}") from None
        return np.array(json.dumps(found)), packed(sum(work, Statistics()))

    def _day(self, day: int, work: list[Statistics]) -> dict[str, Any]:
        plant = compile_plant(moved(self.case, self.series, day))
        past, forecast = plant.period.past, plant.space.single(Sample())
        assert past is not None
        assert plant.space.past_days is not None
        real = Samples({**forecast.arrays, **past.actual(day).arrays})
        replays, edges = plant.space.past_days.replays, Edges.of(plant)
        planned = plan_of(plant.case, lambda: (plant, edges), self.settings)
        blocks = Blocks(plant, edges)
        ages, lots, gaps = replays.samples.arrays[DAYS_BACK], [], []
        for number, most in enumerate(most_kw(plant, planned)):
            capacity, block = block_offer(blocks, planned.plan, number, self.settings)
            offers_kw = np.minimum(self._offers_kw(capacity, block, replays), most).tolist()
            route = route_for(block.program, "capacity", self.settings.solving)
            delivery = Delivery(block, route, self.settings.solving, len(block.steps))
            session = delivery.session(forecast)
            found = delivery.outcome(
                session, real, forecast if self.rolling else None, offers_kw[0]
            )
            work += [capacity.statistics, session.statistics]
            gaps.append(capacity.gap)
            is_extrapolated = bool(capacity.history and capacity.history["extrapolated"])
            lots += [
                lot.labels()
                | {"offers_kw": [share_of(own, share) for own in offers_kw]}
                | {key: share * found[key] for key in ("available_kw", "foreseen_kw")}
                | {"steps_held": [own or not share for own in found["steps_held"]]}
                | {"days": len(ages), "extrapolated": is_extrapolated}
                for lot, share in zip(block.lots, block.shares.tolist(), strict=True)
            ]
        work.append(planned.statistics)
        return {"lots": lots, "gap": max(gaps), "is_stale": replays.is_stale}

    def _offers_kw(self, capacity: Capacity, block: Block, replays: Replays) -> list[float]:
        """At the case's reliability, then at the others under the same plan."""
        if block.learns:
            ages, is_outage = replays.samples.arrays[DAYS_BACK], replays.is_outage
            by_day = capacity._solved.capacity_kw.reshape(len(ages), -1)
            others = [promise(by_day, ages, alpha, is_outage).offer for alpha in self.alphas[1:]]
        else:
            others = [quantile(capacity._levels, alpha) for alpha in self.alphas[1:]]
        return [capacity.offer_kw or 0.0, *others]
