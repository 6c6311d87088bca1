"""A case's times and series, resolved to the steps of the delivery period; and its days off."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from importlib.resources import files

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import (
    DAY_S,
    HOUR_S,
    Dated,
    clock_seconds,
    iana_zone,
    instants,
    local_zone,
    with_gaps,
)
from vppgen.case.fields import Case, Time
from vppgen.case.history import PastValues
from vppgen.case.values import Series

# Lets a third of an hour be written as 0.3333.
_SLACK_SECONDS = 0.5
_ROUNDING_STEPS = 1e-9
_CATEGORIES = ("public", "de_facto")
# A Swiss canton sets nearly all its own holidays, so a country also has those of most regions.
_MOST_REGIONS = 0.6
# Here workplaces close on 24 and 31 December by custom, which the calendars leave out.
_CLOSED_ON_THE_EVES = ("AT", "DE", "DK", "FI", "NO")


def to_utc(instant: datetime, time: Time) -> datetime:
    """The one moment that a time in the case stands for, or a ValueError."""
    if instant.tzinfo is not None:
        return instant.astimezone(UTC)
    if time.timezone is None:
        raise ValueError("has no UTC offset; add one such as +02:00, or set time.timezone")
    early, late = (
        instant.replace(tzinfo=iana_zone(time.timezone), fold=fold).astimezone(UTC)
        for fold in (0, 1)
    )
    if early != late:
        problem = "occurs twice" if early < late else "does not exist"
        raise ValueError(
            f"{instant.isoformat()} {problem} in {time.timezone}, as the clocks change; "
            "add a UTC offset"
        )
    return early


def dated(past: PastValues, time: Time, from_s: float = -1e12, until_s: float = 1e12) -> Dated:
    """The past as an array, or at least its part between these two instants."""
    start_s, step_s = to_utc(past.start, time).timestamp(), 60 * past.step_minutes
    first, last = (max(int((edge_s - start_s) // step_s), 0) for edge_s in (from_s, until_s))
    values = np.array(past.values[first : last + 1], dtype=float)
    return Dated(start_s + first * step_s, step_s, values)


def whole_steps(seconds: float, time: Time) -> int | None:
    step_seconds = time.step_minutes * 60
    steps = round(seconds / max(step_seconds, 1e-9))
    return steps if abs(steps * step_seconds - seconds) <= _SLACK_SECONDS else None


def first_step(case: Case) -> int:
    """Where delivery starts in the case's lists, or a ValueError."""
    time = case.time
    seconds = (to_utc(case.product.start, time) - to_utc(time.start, time)).total_seconds()
    if seconds < 0:
        raise ValueError(f"is before time.start ({time.start.isoformat()})")
    if (steps := whole_steps(seconds, time)) is None:
        raise ValueError(f"falls between the {time.step_minutes:g}-minute steps from time.start")
    return steps


def step_count(case: Case) -> int:
    """The steps in the delivery period, or a ValueError."""
    steps = whole_steps(case.product.duration_hours * 3600, case.time)
    if not steps:
        raise ValueError(f"is not a whole number of {case.time.step_minutes:g}-minute steps")
    if steps > limits.STEPS or case.product.duration_hours > limits.STEPS:
        raise ValueError(f"is too long: the limit is {limits.STEPS:,} steps and as many hours")
    return steps


@dataclass(frozen=True)
class Timeline:
    """The delivery period of a case."""

    case: Case
    first: int
    steps: int

    @classmethod
    def of(cls, case: Case) -> "Timeline":
        return cls(case, first_step(case), step_count(case))

    @property
    def step_hours(self) -> float:
        return self.case.time.step_minutes / 60

    @property
    def local(self) -> tzinfo:
        return local_zone(self.case.time.timezone, self.case.product.start)

    def edge(self, step: int) -> datetime:
        """When a step (from 0) begins, on the user's clock."""
        time, start = self.case.time, self.case.product.start
        moment = to_utc(start, time) + timedelta(minutes=step * time.step_minutes)
        return moment.astimezone(self.local)

    @property
    def day(self) -> int:
        """The number of the day on which it begins."""
        return int(clock_seconds(self.edge(0)) // DAY_S)

    def starts_s(self, days: Floats) -> Floats:
        """When it would begin on these days, at the same time by the clock."""
        start = self.edge(0)
        moved_s = instants(days * DAY_S + clock_seconds(start) % DAY_S, self.local)
        # The period may begin in the second of two hours with one name.
        return np.where(days == self.day, start.timestamp(), moved_s)

    def known_until_s(self, day: int) -> float:
        """Until when the past is known: a day's bid is made before the day before has ended."""
        return float(instants(np.array([(day - 1.0) * DAY_S]), self.local)[0])

    def on_days(self, series: Dated, days: Floats) -> Floats:
        """The series' means in the period on these days, indexed [day, step]."""
        return series.means(self.starts_s(days), self.steps, HOUR_S * self.step_hours)

    def steps_after_start(self, instant: datetime) -> float:
        time = self.case.time
        elapsed = to_utc(instant, time) - to_utc(self.case.product.start, time)
        return elapsed.total_seconds() / (60 * time.step_minutes)

    def steps_within(self, arrival: datetime, departure: datetime) -> range:
        """The steps that lie wholly within a stay."""
        first = math.ceil(self.steps_after_start(arrival) - _ROUNDING_STEPS)
        end = math.floor(self.steps_after_start(departure) + _ROUNDING_STEPS)
        return range(max(first, 0), min(end, self.steps))

    def values(self, series: Series) -> list[float]:
        """A series over the period, or a ValueError that says what it lacks."""
        if isinstance(series, float):
            return [series] * self.steps
        name = f"profile '{series}'" if isinstance(series, str) else "the list"
        if isinstance(series, str) and series not in self.case.profiles:
            name, window = f"the forecast of '{series}' in history", self._past_forecast(series)
        else:
            listed = self.case.profiles[series] if isinstance(series, str) else series
            end = self.first + self.steps
            if len(listed) < end:
                raise ValueError(
                    f"{name} has {len(listed)} values, but the product ends {end} steps after "
                    "time.start"
                )
            window = listed[self.first : end]
        if None in window:
            gap = self.edge(window.index(None)).isoformat()
            raise ValueError(f"{name} has no value at {gap}, inside the product's period")
        return [value for value in window if value is not None]

    def all_values(self, series: Series) -> list[float]:
        """A series within the period and beyond it, with 0 for a gap."""
        if isinstance(series, str):
            series = self.case.profiles.get(series) or self.case.history[series].forecast.values
        return [series] if isinstance(series, float) else [value or 0 for value in series]

    def _past_forecast(self, name: str) -> tuple[float | None, ...]:
        start_s, end_s = (self.edge(step).timestamp() for step in (0, self.steps))
        forecast = dated(self.case.history[name].forecast, self.case.time, start_s, end_s)
        return tuple(
            with_gaps(forecast.means(np.array([start_s]), self.steps, HOUR_S * self.step_hours)[0])
        )


def country_of(time: Time) -> str | None:
    """The country whose holidays count; None if only weekends do."""
    return time.country or _country_at(time.timezone)


@cache
def is_day_off(day: date, country: str | None) -> bool:
    return day.weekday() >= 5 or (country is not None and holidays_of(country)(day))


@cache
def holidays_of(country: str) -> Callable[[date], bool]:
    """The test for a holiday of a country or a region, or a ValueError."""
    import holidays

    code, _, name = country.partition("-")
    code = code.upper()
    try:
        nation = holidays.country_holidays(code)
        names = (*nation.subdivisions, *nation.subdivisions_aliases)
        spelled = {known.casefold(): known for known in names}
        region = spelled[name.casefold()] if name else None
    except (NotImplementedError, TypeError, KeyError):
        raise ValueError(
            f"'{country}' is no code of a country or region, such as NO or DE-BY"
        ) from None
    categories = [category for category in _CATEGORIES if category in nation.supported_categories]
    calendar, *regions = (
        holidays.country_holidays(code, subdiv=place, categories=categories)
        for place in ([region] if region else [None, *nation.subdivisions])
    )

    def is_holiday(day: date) -> bool:
        is_eve = code in _CLOSED_ON_THE_EVES and (day.month, day.day) in ((12, 24), (12, 31))
        is_common = sum(day in part for part in regions) > _MOST_REGIONS * len(regions)
        return day in calendar or is_eve or is_common

    return is_holiday


@cache
def _country_at(timezone: str | None) -> str | None:
    lines = (files("tzdata") / "zoneinfo" / "zone.tab").read_text("utf-8").splitlines()
    for code, _, name, *_ in (line.split("\t") for line in lines if not line.startswith("#")):
        if name == timezone:
            try:
                holidays_of(code)
            except ValueError:
                return None
            return code
    return None
