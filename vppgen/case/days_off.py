"""Weekends, and the holidays on which most people do not work."""

from collections.abc import Callable
from datetime import date
from functools import cache
from importlib.resources import files

from vppgen.case.fields import Time

_CATEGORIES = ("public", "de_facto")
# A Swiss canton sets nearly all its own holidays, so a country also has those of most regions.
_MOST_REGIONS = 0.6
# Here workplaces close on 24 and 31 December by custom, which the calendars leave out.
_CLOSED_ON_THE_EVES = ("AT", "DE", "DK", "FI", "NO")


def country_of(time: Time) -> str | None:
    """None if only weekends count."""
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
