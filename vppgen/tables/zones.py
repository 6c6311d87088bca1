"""Time zones as files name them: `UTC+2`, `HourUTC`, `(CET)`, `EDT` or `Europe/Oslo`."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from vppgen.tables.sheet import words_of

# Hours ahead of UTC in winter; then the names for winter, for summer, and for the whole year.
_REGIONS = {
    "Europe/Brussels": (1, "cet mez", "cest mesz", "central_european"),
    "Europe/Helsinki": (2, "eet oez", "eest oesz", "eastern_european"),
    "Europe/Lisbon": (0, "wet", "west", "western_european"),
    "Europe/London": (0, "", "bst", "uk_time"),
    "America/New_York": (-5, "est", "edt", "et ept eastern_time"),
    "America/Chicago": (-6, "cst", "cdt", "ct cpt central_time"),
    "America/Denver": (-7, "mst", "mdt", "mt mpt mountain_time"),
    "America/Los_Angeles": (-8, "pst", "pdt", "pt ppt pacific_time"),
    "Australia/Sydney": (10, "aest", "aedt", "aet"),
    "Australia/Adelaide": (9.5, "acst", "acdt", ""),
    "Australia/Perth": (8, "awst", "", ""),
    "Pacific/Auckland": (12, "nzst", "nzdt", "nzt"),
    "Asia/Tokyo": (9, "jst", "", ""),
}
_REGION_OF = {
    name: region for region, (_, *names) in _REGIONS.items() for name in " ".join(names).split()
}
_OFFSET_OF = dict.fromkeys(("z", "utc", "gmt"), UTC) | {
    name: timezone(timedelta(hours=hours + is_summer))
    for hours, *seasons, _ in _REGIONS.values()
    for is_summer, names in enumerate(seasons)
    for name in names.split()
}
_UTC = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)|(?:utc|gmt)(?![a-z])|(?-i:UTC|GMT|Utc))"
    r"(?:\s*([+-])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?)?",
    re.IGNORECASE,
)
_ALSO_WORDS = ("est", "wet", "west")


class StatedZone(NamedTuple):
    zone: tzinfo
    all_year: tzinfo | None = None
    """For one season's name, such as CET: people use it with summer time, and also without."""


def zone_named(name: str) -> tzinfo | None:
    """The whole of `name`, in lower case. One season's name is that offset."""
    if name in _OFFSET_OF:
        return _OFFSET_OF[name]
    regions = {_REGION_OF.get(part) for part in name.split("/") if part != "gmt"}
    key = regions.pop() if len(regions) == 1 and None not in regions else _iana_keys().get(name)
    return ZoneInfo(key) if key else None


def stated_zone(text: str, local: tzinfo = UTC, is_prose: bool = False) -> StatedZone | None:
    """`local` settles a name that several countries use."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", text):
        if key := _iana_keys().get(name.lower()):
            return StatedZone(ZoneInfo(key))
    utc, names = _UTC.search(text.replace("−", "-")), _names_in(text, local, is_prose)
    if utc and (utc[1] or "bst" not in names):
        ahead = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
        return StatedZone(timezone(-ahead if utc[1] == "-" else ahead))
    if not names:
        return None
    own = _seasons_of(local).get(names[0])
    zone = local if own else ZoneInfo(_REGION_OF[names[0]])
    return StatedZone(zone, None if names[1:] or utc else own or _OFFSET_OF.get(names[0]))


def _names_in(text: str, local: tzinfo, is_prose: bool) -> list[str]:
    words = words_of(text)
    pairs = [f"{one}_{other}" for one, other in pairwise(words)]

    def is_meant(name: str) -> bool:
        is_upper = name.upper() in text
        if len(name) == 2:
            return is_upper and not is_prose and str(local).startswith(("America/", "US/"))
        if is_prose:
            return "_" in name or (is_upper and name not in ("wet", "west"))
        return is_upper or name not in _ALSO_WORDS or name == words[-1]

    known = _REGION_OF.keys() | _seasons_of(local).keys() - {"utc", "gmt"}
    return [name for name in dict.fromkeys(words + pairs) if name in known and is_meant(name)]


def _seasons_of(zone: tzinfo) -> dict[str, tzinfo]:
    moments = (datetime(2025, month, 1, tzinfo=zone) for month in (1, 7))
    return {str(own.tzname()).lower(): timezone(own.utcoffset() or timedelta()) for own in moments}


@cache
def _iana_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones() if "/" in key}
