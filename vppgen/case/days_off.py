"""Weekends and public holidays."""

from collections.abc import Container
from datetime import date
from functools import cache
from importlib.resources import files

from vppgen.case.fields import Time


def country_of(time: Time) -> str | None:
    """None if only weekends count."""
    return time.country or _country_at(time.timezone)


def is_day_off(day: date, country: str | None) -> bool:
    return day.weekday() >= 5 or (country is not None and day in holidays_of(country))


@cache
def holidays_of(country: str) -> Container[date]:
    import holidays

    code, _, region = country.upper().partition("-")
    try:
        return holidays.country_holidays(code, subdiv=region or None)
    except (NotImplementedError, TypeError):
        raise ValueError(
            f"'{country}' is no code of a country or region, such as NO or DE-BY"
        ) from None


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
