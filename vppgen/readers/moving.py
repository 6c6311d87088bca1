"""A case on another date, and cars that come at the same times on every day."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from vppgen.arrays import Ints
from vppgen.case.constraints import terms_from_cell
from vppgen.case.dated import (
    DAY_S,
    HOUR_S,
    clock_seconds,
    day_number,
    local_zone,
    moment_at,
    on_the_clock,
)
from vppgen.case.devices import ENDS
from vppgen.case.fields import Time
from vppgen.case.parsing import UNREADABLE, row_label
from vppgen.case.readings import Readings
from vppgen.case.timeline import to_utc
from vppgen.case.values import Instant, Positive
from vppgen.errors import Fault, InputError, some_of
from vppgen.readers.context import listed
from vppgen.readers.times import is_time_of_day, times_of_day

_KEPT_WHOLE = re.compile(r"history\.|fleets|products?\.(.*\.)?results(\.up|\.down)?$")


@dataclass(frozen=True)
class Span:
    """A product's period, as far as it is known before the rest of a case is read."""

    time: Time
    start: datetime
    hours: float

    @classmethod
    def in_raw(cls, raw: dict[str, Any]) -> "Span | None":
        """The period; None if its own fields have faults. Others must not hide those of files."""
        with suppress(KeyError, TypeError, ValueError):
            clock, product = Time.model_validate(raw["time"]), raw["product"]
            start: datetime = TypeAdapter(Instant).validate_python(product["start"])
            span = cls(
                clock, start, TypeAdapter(Positive).validate_python(product["duration_hours"])
            )
            for moment in (start, clock.start):
                span.seconds_by_clock(moment)
            return span
        return None

    @property
    def local(self) -> tzinfo:
        return local_zone(self.time.timezone, self.start)

    @property
    def start_s(self) -> float:
        return to_utc(self.start, self.time).timestamp()

    @property
    def end_s(self) -> float:
        return self.start_s + HOUR_S * self.hours

    @property
    def day(self) -> int:
        return int(self.seconds_by_clock(self.start) // DAY_S)

    def seconds_by_clock(self, moment: datetime) -> float:
        return clock_seconds(to_utc(moment, self.time).astimezone(self.local))

    def at(self, clock_s: float) -> datetime:
        """That time with its UTC offset, as `instants` takes it, but with no need of pandas."""
        moment = on_the_clock(moment_at(clock_s).replace(tzinfo=self.local).timestamp(), self.local)
        return datetime.fromisoformat(moment.isoformat())

    def step_starts(self) -> list[float]:
        """When each step begins, in seconds by the clock."""
        step_s = 60 * self.time.step_minutes
        starts_s = self.start_s + step_s * np.arange(round(HOUR_S * self.hours / step_s))
        return [clock_seconds(on_the_clock(start_s, self.local)) for start_s in starts_s]


@dataclass(frozen=True)
class Move:
    """To another day, from the same time to the same time by the local clock. Where the clocks
    change, the period takes an hour more or less."""

    old: Span
    day: int

    def later(self, moment: datetime) -> datetime:
        return self.old.at(self.old.seconds_by_clock(moment) + (self.day - self.old.day) * DAY_S)

    @cached_property
    def new(self) -> Span:
        """The period on the other day, or a ValueError if the clocks skip its start."""
        old = self.old
        start, end = self.later(old.start), self.later(on_the_clock(old.end_s, old.local))
        if (clock_seconds(start) - old.seconds_by_clock(old.start)) % DAY_S:
            raise ValueError("the period's start does not exist, as the clocks change")
        clock = old.time.model_copy(update={"start": start})
        return Span(clock, start, (end - start) / timedelta(hours=1))

    def same_times(self, new: Span) -> Ints:
        """For each new step, the old one that began at the nearest time of day."""
        old_s = np.array(self.old.step_starts()) + (self.day - self.old.day) * DAY_S
        new_s = np.array(new.step_starts())
        if len(old_s) == len(new_s) and (old_s == new_s).all():
            return np.arange(len(new_s))
        return np.asarray(abs(new_s[:, None] - old_s).argmin(axis=1))


def move_raw(raw: dict[str, Any], day: date) -> Move | None:
    """Moves the period and the cars that the case itself lists. Its lists begin as many steps
    before the period as they did."""
    if (old := Span.in_raw(raw)) is None or old.day == day_number(day):
        return None
    move = Move(old, day_number(day))
    try:
        new = move.new
    except ValueError as error:
        raise InputError(f"the case cannot be moved to {day}: {error}") from None
    steps = 60 * (new.hours - old.hours) / old.time.step_minutes
    if not np.isclose(steps, round(steps)):
        raise InputError(
            f"the case cannot be moved to {day}: as the clocks change, its period would last "
            f"{new.hours:g} h, which steps of {old.time.step_minutes:g} minutes do not fill"
        )
    lead = to_utc(old.start, old.time) - to_utc(old.time.start, old.time)
    raw["time"]["start"] = (new.start - lead).isoformat()
    raw["product"] |= {"start": new.start.isoformat(), "duration_hours": new.hours}
    for car in _cars(raw):
        for end in ENDS:
            # A time of day needs no move, and any other fault is reported later.
            with suppress(KeyError, ValueError):
                car[end] = move.later(TypeAdapter(Instant).validate_python(car[end])).isoformat()
    return move


def move_lists(
    raw: dict[str, Any], move: Move, lists: Iterable[tuple[dict[str, Any], str]]
) -> list[str]:
    """Repeats or drops the values of an hour that the clocks repeat or skip. Returns warnings."""
    if (new := Span.in_raw(raw)) is None:
        return []
    old, same_times = move.old, move.same_times(new)
    step_s = 60 * old.time.step_minutes
    first = round((old.start_s - to_utc(old.time.start, old.time).timestamp()) / step_s)
    end = first + round(HOUR_S * old.hours / step_s)
    new_first = first + round((new.start_s - old.start_s) / step_s)
    with_own_values = []
    for owner, key in lists:
        values = owner[key].tolist() if hasattr(owner.get(key), "tolist") else owner.get(key)
        if isinstance(values, list | tuple) and 0 <= first < end <= len(values):
            owner[key] = [
                *values[:first],
                *(values[first + at] for at in same_times),
                *values[end:],
            ]
            if 0 <= new_first <= len(values) - len(same_times):
                with_own_values.append(key)
    if not with_own_values:
        return []
    return [
        f"{some_of(list(dict.fromkeys(with_own_values)))}: the old period's values move to the new "
        "date, though these series reach as far; to take that date's own, set product.start instead"
    ]


def require_movable(earlier: Readings, day: date) -> None:
    """Of files with dates that were read earlier, a case keeps only what its own period needs."""
    for reading in earlier.all:
        if reading.zone and not _KEPT_WHOLE.match(reading.field):
            raise InputError(
                f"the case cannot be moved to {day}: it holds only what {reading.file} gave "
                f"{reading.field} for its own date; move the JSON case that it was made from"
            )


def is_daily(value: object) -> bool:
    """Whether an arrival or a departure is a time of day, with no date."""
    return isinstance(value, str | time) and is_time_of_day(value)


def date_daily_stays(raw: dict[str, Any], faults: list[Fault]) -> None:
    """A car with times of day gets a session for each of its stays in the period, of which the
    first keeps its id."""
    if not any(is_daily(car.get(end)) for car in _cars(raw) for end in ENDS):
        return
    span, sessions = Span.in_raw(raw), []
    for position, car in enumerate(raw["ev_sessions"]):
        if not isinstance(car, dict) or not any(is_daily(car.get(end)) for end in ENDS):
            sessions.append(car)
            continue
        name = row_label(car.get("id"), position)
        try:
            stays = list(_stays(car, span)) if span else [dict.fromkeys(ENDS, UNREADABLE)]
        except ValueError as error:
            faults.append(Fault(str(error), "ev_sessions", name))
            stays = [dict.fromkeys(ENDS, UNREADABLE)]
        sessions.append(car | stays[0])
        for number, stay in enumerate(stays[1:], start=2):
            sessions.append(car | stay | {"id": f"{name} ({number})"})
            _add_to_terms(raw.get("constraints"), name, sessions[-1]["id"])
    raw["ev_sessions"] = sessions


def _add_to_terms(constraints: Any, car: str, stay: str) -> None:
    """A term that names the car means all its stays. Faults are left to the rules."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        for constraint in constraints or ():
            terms = list(terms_from_cell(constraint["terms"]))
            named = (t for t in terms if (t.get("table"), t.get("id")) == ("ev_sessions", car))
            constraint["terms"] = terms + [term | {"id": stay} for term in named]


def _stays(car: dict[str, Any], span: Span) -> Iterator[dict[str, Any]]:
    """The stays that reach into the period or, if none does, the one that begins on its day."""
    if not all(is_daily(car.get(end)) for end in ENDS):
        raise ValueError("give both arrival and departure as times of day, or both with a date")
    times = times_of_day([car[end] for end in ENDS])
    if np.isnan(times.clock_s).any() or not np.isnan(times.offset_s).all() or times.regions:
        raise ValueError(
            f"{car['arrival']} and {car['departure']} must be on the case's clock, such as 18:30"
        )
    arrival_s, departure_s = times.clock_s
    if arrival_s == departure_s:
        raise ValueError("arrives when it departs; for a whole day, write 00:00 and 24:00")
    stay_s = (departure_s - arrival_s) % DAY_S or DAY_S
    days = range(span.day - 1, span.day + int(span.hours // 24) + 2)
    arrivals_s = (day * DAY_S + arrival_s for day in days)
    stays = [(span.at(clock_s), span.at(clock_s + stay_s)) for clock_s in arrivals_s]
    within = [
        (arrival, departure)
        for arrival, departure in stays
        if max(arrival.timestamp(), span.start_s) < min(departure.timestamp(), span.end_s)
    ]
    # A stay that begins in the hour that the clocks skip may end before it begins.
    for ends in within or [next(stay for stay in stays[1:] if stay[0] < stay[1])]:
        yield dict(zip(ENDS, ends, strict=True))


def _cars(raw: dict[str, Any]) -> list[dict[str, Any]]:
    return [row for row in listed(raw.get("ev_sessions")) if isinstance(row, dict)]
