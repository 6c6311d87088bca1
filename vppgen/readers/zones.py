"""Time zones as files name them (`UTC+2`, `HourUTC`, `(CET)`), and the one that a file is in."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from vppgen.case.dated import iana_zone
from vppgen.case.references import FileOptions
from vppgen.cells import header_key, words_of
from vppgen.readers.context import Context
from vppgen.readers.sheet import BadFile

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
    name: timezone(timedelta(hours=hours + later_h))
    for hours, *seasons, _ in _REGIONS.values()
    for later_h, names in enumerate(seasons)
    for name in names.split()
}
_UTC = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)|(?:utc|gmt)(?![a-z])|(?-i:UTC|GMT|Utc))"
    r"(?:\s*([+-])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?)?",
    re.IGNORECASE,
)
_ALSO_WORDS = ("est", "wet", "west")
_LOCAL = {"local", "lokal", "lokale", "lokalzeit", "locale", "ortszeit", "localtime"}
# Such a line tells when the file was made.
_WITH_TIME = re.compile(r"(?<![+-])\b\d\d?:\d\d(:\d\d)?\s*\(?[A-Z]{3}")
_OFFSET_WORD = re.compile(r"(?i)(utc|gmt).offset")
_OFFSET_KEY = re.compile(r"time_?zone|(utc|gmt)_offset(_hours|_seconds)?")
_WINTER = re.compile(
    r"\bLST\b|(?i:local.standard.time|winter.?time|(normal|winter)zeit|(normal|vinter)tid)"
)
_SPAN_IN_ZONE = re.compile(r"(.*:\d\d(?:\s*[-–]|\s+(?:to|bis))[\d\s./T-]+(?::\d\d)+)([^\d:].*)")
_JANUARY_AND_JULY = datetime(2025, 1, 1), datetime(2025, 7, 1)


class StatedZone(NamedTuple):
    zone: tzinfo
    all_year: tzinfo | None = None
    """For one season's name, such as CET: people use it with summer time, and also without."""


def zone_named(name: str) -> tzinfo | None:
    """The zone that is the whole of `name`, in lower case. One season's name is that offset."""
    if name in _OFFSET_OF:
        return _OFFSET_OF[name]
    regions = {_REGION_OF.get(part) for part in name.split("/") if part != "gmt"}
    key = regions.pop() if len(regions) == 1 and None not in regions else _iana_keys().get(name)
    return ZoneInfo(key) if key else None


def stated_zone(text: str, local: tzinfo = UTC, is_prose: bool = False) -> StatedZone | None:
    """The zone that the text names. `local` settles a name that several countries use."""
    for name in re.findall(r"[A-Z][a-z]+(?:/[A-Z][\w+-]+)+", text):
        if key := _iana_keys().get(name.lower()):
            return StatedZone(ZoneInfo(key))
    utc, names = _UTC.search(text.replace("−", "-")), _names_in(text, local, is_prose)
    if utc and (utc[1] or "bst" not in names):
        ahead = timedelta(hours=int(utc[2] or 0), minutes=int(utc[3] or 0))
        return StatedZone(timezone(-ahead if utc[1] == "-" else ahead))
    if not names:
        return None
    season = _seasons_of(local).get(names[0])
    zone = local if season else ZoneInfo(_REGION_OF[names[0]])
    return StatedZone(zone, None if names[1:] or utc else season or _OFFSET_OF.get(names[0]))


def without_zone(text: str) -> tuple[str, str]:
    """A span such as `06:00 - 07:00 (UTC)`, and apart from it the zone, which is that of both."""
    span = _SPAN_IN_ZONE.fullmatch(text)
    stated = span and stated_zone(re.sub("^ *(?=[+-]|Z$)Z?", "UTC", span[2]))
    return (span[1], f" {stated.zone}") if span and stated else (text, "")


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


@cache
def _iana_keys() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones() if "/" in key}


class ZoneChoice(NamedTuple):
    zone: tzinfo
    origin: str
    doubt: str | None = None
    """A warning, unless the file's own clock changes bear the zone out."""
    all_year: tzinfo | None = None
    """What the file may mean instead, if it ignores summer time."""


def chosen_zone(
    options: FileOptions,
    context: Context,
    header: str = "",
    title: str = "",
    known: str | tzinfo | None = None,
    noted: tzinfo | None = None,
) -> ZoneChoice:
    """The file's zone. `known` is that of such files or of its stamps, `noted` its metadata's."""
    local = context.clock.local if context.clock else UTC
    stated = stated_zone(header, local)
    if options.timezone is not None:
        zone = _zone(options.timezone)
        if stated and isinstance(stated.zone, timezone) and not _agree(stated.zone, zone):
            context.doubt(options, f'its header says {stated.zone}, but "timezone" makes it {zone}')
        return ZoneChoice(zone, 'set by "timezone"')
    if isinstance(known, tzinfo):
        return ZoneChoice(known, "from its cells")
    if known is not None:
        return ZoneChoice(_zone(known), "as in all such files")
    if stated is not None:
        doubt = f"its times are read as {stated.zone}, with summer time, for '{header}'"
        warning = None if stated.all_year is None else doubt + settling(stated.all_year)
        return ZoneChoice(stated.zone, "from the header", warning, stated.all_year)
    if in_title := StatedZone(noted) if noted else _zone_in_title(title, header, local):
        doubt = f"its times are read as {in_title.zone}, which it names outside its table"
        doubt += settling(in_title.all_year)
        return ZoneChoice(in_title.zone, "from the file's notes", doubt, in_title.all_year)
    if context.timezone is None:
        raise BadFile('has times without a UTC offset; set "timezone" here or in time')
    text = f"{header}\n{title}"
    if (winter := _WINTER.search(text)) and not re.search("(?i)summer|somm[ae]r", text):
        zone = winter_time(_zone(context.timezone))
        doubt = f"its times are read as {zone}, as it speaks of '{winter[0]}'{settling()}"
        return ZoneChoice(zone, "from time.timezone, without summer time", doubt)
    if _LOCAL & set(words_of(header)):
        return ZoneChoice(_zone(context.timezone), "from time.timezone, as the header says local")
    doubt = f"it states no zone, so its times are read as {context.timezone}{settling()}"
    return ZoneChoice(_zone(context.timezone), "assumed from time.timezone", doubt)


def noted_offset(rows: list[list[str]]) -> tzinfo | None:
    """The whole file's offset, from a number beside or below a key such as `Time Zone`."""
    pairs = [(row[0], row[1]) for row in rows if row[1:]]
    pairs += [pair for keys, values in pairwise(rows) for pair in zip(keys, values, strict=False)]
    for key, value in pairs:
        if re.fullmatch(r"[+-]?\d{1,5}(\.\d+)?", value) and _OFFSET_KEY.fullmatch(header_key(key)):
            hours = float(value) / (3600 if "second" in key.lower() else 1)
            if abs(hours) <= 14:
                return timezone(timedelta(hours=hours))
    return None


def settling(all_year: tzinfo | None = None) -> str:
    hours = (all_year or UTC).utcoffset(None) or timedelta(0)
    if all_year is None or hours % timedelta(hours=1):
        return '; set its "timezone" to confirm or change that'
    name = f"Etc/GMT{-hours // timedelta(hours=1):+d}"
    return f'; set its "timezone" to that, or to {name} if it keeps {all_year} all year'


def _zone_in_title(title: str, header: str, local: tzinfo) -> StatedZone | None:
    lines = (line for line in title.splitlines() if not _WITH_TIME.search(line))
    clauses = [clause for line in lines for clause in re.split("[,;]", _OFFSET_WORD.sub("", line))]
    # As in "time in UTC, local_time in Europe/Zurich".
    of_header = re.compile(rf"\b{re.escape(header)} in \S+")
    about = [match[0] for match in map(of_header.search, clauses) if match and header]
    if about and stated_zone(about[0], local, is_prose=True):
        clauses, title = about, ""
    found = list(filter(None, (stated_zone(clause, local, is_prose=True) for clause in clauses)))
    if not found:
        return None
    zone = found[0].zone
    # Windows calls a zone by its offset in winter.
    may_be_local = len(set(_offsets(local))) > 1 and any(_offsets(zone))
    may_be_local &= isinstance(zone, timezone) and _offsets(zone)[0] in _offsets(local)
    says_local = _LOCAL & set(words_of(title)) and not _agree(zone, local)
    if may_be_local or says_local or not all(_agree(zone, stated.zone) for stated in found):
        raise BadFile(
            f'names {zone} outside its table; say in "timezone" which zone its times are in'
        )
    return found[0]


def _zone(name: str) -> tzinfo:
    try:
        return iana_zone(name)
    except ValueError as error:
        raise BadFile(f"needs a time zone, but {error}") from None


def winter_time(zone: tzinfo) -> tzinfo:
    return timezone(min(_offsets(zone)))


def _seasons_of(zone: tzinfo) -> dict[str, tzinfo]:
    """Its offsets, by their names in lower case."""
    names = (str(zone.tzname(day)).lower() for day in _JANUARY_AND_JULY)
    return dict(zip(names, map(timezone, _offsets(zone)), strict=True))


def _offsets(zone: tzinfo) -> list[timedelta]:
    return [zone.utcoffset(day) or timedelta() for day in _JANUARY_AND_JULY]


def _agree(one: tzinfo, other: tzinfo) -> bool:
    return _offsets(one) == _offsets(other)
