"""What a case knows of the past: forecasts with their actual values, and logs of fleets."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator, WithJsonSchema

from vppgen.case.devices import ReactiveDevice
from vppgen.case.kinds import STORAGE_QUANTITIES, Kind, Slip, usual
from vppgen.case.values import Instant, NonNegative, Positive, Profile, Record, checked_day

# Not 05/06/2018, which is in May to some and in June to others.
_DATE_FORMS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y")


def _typed_date(value: Any) -> date:
    if isinstance(value, date | np.datetime64):
        value = str(value)[:10]
    for form in _DATE_FORMS:
        with suppress(TypeError, ValueError):
            return checked_day(datetime.strptime(value, form))
    return checked_day(value)


def _dates(value: Any) -> tuple[date, ...]:
    """The dates, sorted and each once. A shell leaves a list as text, without its quotes."""
    if isinstance(value, str):
        value = re.findall(r"""[^\s,;'"\[\]]+""", value)
    is_many = isinstance(value, list | tuple | set) or getattr(value, "ndim", False)
    listed = value if is_many else [value]
    return tuple(sorted(set(map(_typed_date, listed))))


_DATE_SCHEMA = {"title": "date", "type": "string"}
Dates: TypeAlias = Annotated[
    tuple[date, ...],
    PlainValidator(_dates),
    PlainSerializer(lambda days: [day.isoformat() for day in days]),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _DATE_SCHEMA}, _DATE_SCHEMA]}),
]


class PastValues(Record):
    """A series with dates. A time-stamped file is read into this form."""

    start: Instant
    """When the first value begins."""
    step_minutes: Positive
    """How long each value holds."""
    values: Profile
    """With null for a gap."""


class History(Record):
    """The past of one profile, from which its errors are learnt."""

    forecast: PastValues
    """As it was on the day before. It may go on into the product's period."""
    actual: PastValues
    """In the same unit."""
    exclude: Dates = ()
    """Dates to leave out, by the local clock, such as those on which a meter failed."""


class LoggedSession(Record):
    """One stay of a car in a fleet's log."""

    arrival: Instant
    """When it was plugged in."""
    departure: Instant
    """When it was unplugged."""
    energy_kwh: NonNegative
    """What it drew from the grid."""


def _check_log(fleet: "EvFleet", checker: Any) -> None:
    if not fleet.log:
        raise ValueError("has no sessions")
    for number, session in enumerate(fleet.log, start=1):
        try:
            if checker.moment(session.departure) < checker.moment(session.arrival):
                raise ValueError("departs before it arrives")
        except ValueError as error:
            raise ValueError(f"session {number}: {error}") from None


def _is_often_too_fast(fleet: "EvFleet", _: Any) -> bool:
    def hours(session: LoggedSession) -> float:
        stay = session.departure.replace(tzinfo=None) - session.arrival.replace(tzinfo=None)
        return stay.total_seconds() / 3600

    too_fast = sum(stay.energy_kwh > 1.1 * fleet.p_charge_kw * hours(stay) for stay in fleet.log)
    return too_fast > len(fleet.log) / 4


class EvFleet(ReactiveDevice):
    """Chargers whose cars are as on past days. Own power: less what each car draws."""

    kind = Kind(
        "fleet",
        "fleet",
        "fleets",
        quantities=STORAGE_QUANTITIES,
        rules={"log": _check_log},
        slips=[
            *usual("p_charge_kw", 0.1, 1500),
            Slip(
                _is_often_too_fast,
                "many sessions of the fleets {rows} drew more than p_charge_kw allows, and are "
                "cut to that: is the power too low, or the energy in Wh?",
            ),
        ],
    )

    p_charge_kw: NonNegative
    """Largest charging power of each car."""
    charging: Literal["even", "immediate"] = "even"
    """How a car would draw its energy if left alone: over the whole stay, or at once."""
    log: tuple[LoggedSession, ...]
    """Its past sessions."""
