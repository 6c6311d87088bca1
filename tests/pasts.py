"""Invented histories and logs whose laws are known."""

from datetime import date, datetime, timedelta

import numpy as np

FIRST = date(2024, 1, 1)
ZONE = "Europe/Berlin"


def day(number):
    return (FIRST + timedelta(days=int(number))).isoformat()


def plain_case(number, hour=12, hours=2, direction="down", zone="UTC", **tables):
    """On the day with that number."""
    start = f"{day(number)}T{hour:02}:00"
    product = {"direction": direction, "start": start, "duration_hours": hours}
    return {
        "format_version": 1,
        "name": "past",
        "time": {"start": start, "step_minutes": 60, "timezone": zone},
        "product": product | {"ramp_minutes": 5, "reliability": 0.9},
    } | tables


def series(by_day):
    """From one value a day, or 24."""
    values = np.broadcast_to(np.reshape(by_day, (len(by_day), -1)), (len(by_day), 24)).ravel()
    listed = [None if np.isnan(value) else float(value) for value in values]
    return {"start": f"{FIRST}T00:00Z", "step_minutes": 60, "values": listed}


def roofs(forecast, actual, number=None, **changes):
    """100 kW that sell their least output."""
    history = {"sun": {"forecast": series(forecast), "actual": series(actual)}}
    generators = [{"id": "roofs", "bus": "pool", "p_nom_kw": 100, "profile": "sun"}]
    number = len(forecast) - 1 if number is None else number
    return plain_case(number, history=history, generators=generators, **changes)


def weather(days, seed=0):
    rng = np.random.default_rng(seed)
    forecast = rng.uniform(0.2, 0.6, (days, 1)) * np.ones(24)
    errors = rng.normal(0, 0.15, (days, 1)) + rng.normal(0, 0.05, (days, 24))
    return forecast, forecast * np.exp(errors)


def stay(number, from_h, until_h, energy_kwh):
    """By the clock."""
    midnight = datetime.fromisoformat(day(number))
    arrival, departure = (midnight + timedelta(minutes=round(60 * at)) for at in (from_h, until_h))
    return {
        "arrival": arrival.isoformat(),
        "departure": departure.isoformat(),
        "energy_kwh": energy_kwh,
    }


def depot(log, number, charging="even", **changes):
    fleet = {"id": "depot", "bus": "pool", "p_charge_kw": 11, "charging": charging, "log": log}
    case = plain_case(number, fleets=[fleet], **{"direction": "up", "hours": 1} | changes)
    case["product"]["sustain_minutes"] = 20
    return case


def commuters(counts):
    """Each gives 2 kW upward at noon."""
    return [stay(number, 8, 18, 20) for number, count in enumerate(counts) for _ in range(count)]
