"""The days of a simulation: each a patch on the compiled plant, and traded on the workers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.dated import Dated, date_of
from vppgen.case.fields import Case, Place
from vppgen.case.past_auctions import past_auctions
from vppgen.errors import InfeasibleError, SolverError
from vppgen.model.plant import Plant
from vppgen.operation.trading import Markup, Outcomes, Traded, actual_sample, traded
from vppgen.runtime.running import Counter, pool_for
from vppgen.settings import RunSettings, Settings
from vppgen.studies.offers import digest
from vppgen.studies.other_days import moved
from vppgen.uncertainty.auctions import stated_price
from vppgen.uncertainty.past import UnusableDay
from vppgen.uncertainty.samples import Samples

# Their schedules are held in memory together.
_DAYS_AT_A_TIME = 16
# So that days which end on the target have the same inputs.
_DIGITS = 9


@dataclass(frozen=True)
class Calendar:
    plant: Plant
    series: Mapping[Place, Dated]
    first_day: int
    rooms_c: tuple[float, ...] = ()
    """Where the last plan left each heat pump's building, once there is one."""
    buffers_kwh: tuple[float, ...] = ()
    """Likewise."""

    def on(self, day: int) -> Plant:
        """With the state that is expected at its start. Raises `UnusableDay`."""
        case = moved(self.plant.case, self.series, day)
        return self.plant.patched(case if day == self.first_day else self._later(case, day))

    def after(self, plant: Plant, traded: Traded) -> "Calendar":
        def ends(family: str) -> tuple[float, ...]:
            levels = traded.dispatch.x[plant.program.columns(family)[:, 0, -1, 0]]
            return tuple(levels.round(_DIGITS).tolist())

        return replace(
            self, rooms_c=ends("heat_pump_temperature"), buffers_kwh=ends("buffer_energy")
        )

    def _later(self, case: Case, day: int) -> Case:
        """Each store is where the last plan ends. A battery may take days to its `soc_final`."""
        hours = (day - self.first_day) * self.plant.case.product.duration_hours
        batteries = tuple(
            row.model_copy(update={"soc_initial": row.reachable_soc(hours)})
            for row in case.batteries
        )
        pumps = tuple(
            row.model_copy(update={"t_initial_c": room_c})
            for row, room_c in zip_longest(case.heat_pumps, self.rooms_c)
        )
        buffers = tuple(
            row if kwh is None else row.model_copy(update=row.starting_at(kwh / row.capacity_kwh))
            for row, kwh in zip_longest(case.buffers, self.buffers_kwh)
        )
        tables = {"batteries": batteries, "heat_pumps": pumps, "buffers": buffers}
        return case.model_copy(update=tables)


class TradedDay(NamedTuple):
    plant: Plant
    actual: Samples
    traded: Traded


def traded_days(
    calendar: Calendar, days: Ints, markup: Markup, settings: Settings
) -> Iterator[tuple[int, TradedDay | str]]:
    """In turn, each with what was traded for it or with why it is skipped. No bid depends on an
    earlier day's calls, so days with the same inputs are traded once, and the workers run ahead.

    Only a building's or a buffer's plan may end elsewhere than the case says. With any, each day
    waits for the one before, and the workers share its samples.
    """
    running, at_a_time = settings.running, _DAYS_AT_A_TIME
    of_day = replace(settings, running=RunSettings(running.seed))
    if calendar.plant.case.heat_pumps or calendar.plant.case.buffers:
        of_day = replace(settings, running=RunSettings(running.seed, executor=running.executor))
        settings, at_a_time = replace(settings, running=replace(running, executor=None)), 1
    dated = digest(*(series.values for series in calendar.series.values()))
    decisive = calendar.plant.identity, dated, str(calendar.first_day), repr(markup)
    counter, known = Counter(running.progress, "days", len(days)), dict[str, Traded]()
    for first in range(0, len(days), at_a_time):
        opened = {day: _opened(calendar, day) for day in days[first:][:at_a_time].tolist()}
        keys = {
            day: _inputs(found[0]) for day, found in opened.items() if not isinstance(found, str)
        }
        known = {key: known[key] for key in keys.values() if key in known}
        new = {key: day for day, key in reversed(keys.items()) if key not in known}
        ahead = np.array(sorted(new.values()), dtype=np.int64)
        task = partial(_traded, calendar, markup, of_day)
        levels = repr(calendar.rooms_c + calendar.buffers_kwh)
        with pool_for(task, settings, "trading", *decisive, levels) as pool:
            results = pool.map(ahead, on_done=counter, size=1)
        known |= {keys[day]: result for day, result in zip(ahead.tolist(), results, strict=True)}
        for day, found in opened.items():
            if isinstance(found, str):
                yield day, found
            else:
                yield day, TradedDay(*found, known[keys[day]])
                calendar = calendar.after(found[0], known[keys[day]])
            counter(day not in ahead)


def _opened(calendar: Calendar, day: int) -> tuple[Plant, Samples] | str:
    try:
        plant = calendar.on(day)
        if plant.space.past_days:
            plant.space.past_days.replays  # noqa: B018
        return plant, actual_sample(plant)
    except UnusableDay as error:
        return error.reason


def _inputs(plant: Plant) -> str:
    """All that a day's bids, awards and schedule depend on."""
    program, timeline = plant.program, plant.period.timeline
    vectors = program.rhs, program.lower, program.upper, *program.objectives.values()
    outcomes = Outcomes.of(plant)
    return digest(
        program.matrix.data,
        *(part for vector in vectors for part in (vector.constant, vector.slope.data)),
        plant.parameters_of(plant.usual_sample),
        outcomes.highest,
        outcomes.mean,
        *(past.prices for past in past_auctions(timeline, plant.lots)),
        np.array([stated_price(timeline, lot) for lot in plant.lots], dtype=float),
        np.array([timeline.day if plant.period.past else 0.0]),
    )


def _traded(calendar: Calendar, markup: Markup, settings: Settings, days: Ints) -> Traded:
    try:
        return traded(calendar.on(int(days[0])), markup, settings)
    except (SolverError, InfeasibleError) as error:
        raise type(error)(f"{error}, on {date_of(days[0])}") from None
