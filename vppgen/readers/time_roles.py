"""What each column of a profile tells of the time, by its header and its first cells."""

import re
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from vppgen.case.dated import DAY_S
from vppgen.tables.numbers import is_amount
from vppgen.tables.sheet import Cell, header_key, text_of, words_of
from vppgen.tables.time_columns import serial_times, times_of_day
from vppgen.tables.times import is_time_of_day, looks_like_time, month_number
from vppgen.tables.yearless import lacks_year

Role: TypeAlias = Literal[
    "date", "clock", "zone", "year", "month", "day", "day_of_year", "hour", "minute", "other"
]
"""A `date` may have a time of day too. `other` speaks of time in a way that is not read."""

NUMBERED = re.compile(r"(?i:h|he|hour|q|p)?\s*(\d{1,4})(?:\.0)?\s*(?i:[abx*]|dst)?")
"""The number of an hour or a period. A letter marks the hour that autumn repeats."""
CLOCK_SPAN = re.compile(r"(\d\d?)(:\d\d)?(?::00)?\s*[-–_]\s*\d\d?(?::\d\d){0,2}")
_CELLS_LOOKED_AT = 30
_OF_TIME = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|mtu|start|period|^(ts|t|dt)$")
_CALENDAR = re.compile(
    r"years?|months?|days?|hours?|minutes?|jahr|monat|tag|stunden?|date|datum"
    r"|time(stamp)?|zeit|hhmm"
)
_PARTS: dict[Role, str] = {
    "year": "years?|y|yr|yy|yyyy|jahr|année|annee|año|ano|anno|rok|jaar|år|vuosi",
    "month": "months?|m|mon?|mm|mn|monat|mois|mes|mese|miesiąc|maand|måned|månad|kuukausi|kk",
    "day": "days?|d|dy|dd|tag|jour|día|dia|giorno|dzień|dag|päivä|pv|day_of_month",
    "day_of_year": "doy|day_of_year|yday",
    "minute": "minutes?|min|mi|mm|mn|minuten|minuto|minuut",
}
_HOUR = re.compile(
    r"((delivery|trading|trade|opr|operating|market|local|start|end)_?)?"
    r"(hours?|stunden?|hr|hh?|he|heure|hora|ora|godzina|uur|timme|tunti|hodina)"
    r"(_?(of_day|ending|end|beginning|starting|start|number|no|local|utc|gmt|[a-z]{1,3}t))*"
)
_UNREAD_DATE = re.compile(r"\d{1,4}[-/.]\d\d?\b.*\d:\d\d|\d\d?[-. ]+([a-z]{3})[a-z]*\b.*")


def roles_of(headers: list[str], starts: list[list[Cell]]) -> dict[int, Role]:
    roles = _date_parts(headers, starts)
    for at, (header, cells) in enumerate(zip(headers, starts, strict=True)):
        if cells and at not in roles and (role := _role(header, cells[:_CELLS_LOOKED_AT], at)):
            roles[at] = role
    return dict(sorted(roles.items()))


def is_numbered(cells: list[Cell]) -> bool:
    return bool(cells) and all(NUMBERED.fullmatch(text_of(cell)) for cell in cells)


def _role(header: str, cells: list[Cell], at: int) -> Role | None:
    key, first = header_key(header), text_of(cells[0])
    if 2 * sum(map(looks_like_time, cells)) > len(cells) or _is_serial(key, cells, at):
        return "date"
    # Under any other header, 06-07 may be the hour from six to seven.
    needs_clock = not re.fullmatch("date|datum|day|tag", key)
    if all(lacks_year(cell, needs_clock) for cell in cells):
        return "date"
    is_hour = _HOUR.fullmatch("_".join(words_of(name := _bare(header)))) and not name[-1].isdigit()
    is_span = CLOCK_SPAN.fullmatch(first) and (":" in first or is_hour or _OF_TIME.search(key))
    is_dotted = re.fullmatch("klo?|tid|aika|time|(uhr)?zeit", key) and all(
        re.fullmatch(r"[012]\d\.(00|15|30|45)", text_of(cell)) for cell in cells
    )
    if is_time_of_day(cells[0]) or is_span or is_dotted:
        return "clock"
    if is_hour and is_numbered(cells):
        return "hour"
    if re.search("zone|^tz$|offset", key) and not is_amount(first):
        stated = times_of_day([f"00:00 {first}"])
        if stated.regions or not np.isnan(stated.offset_s[0]):
            return "zone"
    has_digits = not is_amount(cells[0]) and re.search("[0-9]", first)
    dated = _UNREAD_DATE.fullmatch(first.lower())
    is_dated = dated and (dated[1] is None or month_number(dated[1]))
    is_unread = is_dated or (has_digits and (at == 0 or _OF_TIME.search(key)))
    return "other" if _CALENDAR.fullmatch(key) or is_unread else None


def _bare(header: str) -> str:
    return re.sub(r"[(\[].*|(?<=UTC|GMT)[+-].*", "", header).strip()


def _is_serial(key: str, cells: list[Cell], at: int) -> bool:
    """Under any other header than one of time, the digits must leave no doubt."""
    if np.isnan(serial_times(cells[:1]).clock_s[0]):
        return False
    if _OF_TIME.search(key):
        return True
    if np.isnan((found := serial_times(cells)).clock_s).any():
        return False
    is_compact = all(re.fullmatch(r"\d{8,}", text_of(own)) for own in cells)
    if is_compact and np.isnan(found.offset_s).all():
        return True
    gaps_s = {later - earlier for earlier, later in pairwise(np.unique(found.clock_s).tolist())}
    is_steady = len(gaps_s) == 1 and min(gaps_s) % 60 == 0 and min(gaps_s) < DAY_S
    return at == 0 and len(cells) > 2 and is_steady and DAY_S % min(gaps_s) == 0


def _date_parts(headers: list[str], starts: list[list[Cell]]) -> dict[int, Role]:
    """Short headers such as `MM` count only beside the other parts of a date."""
    found: dict[Role, int] = {}
    for at, header in enumerate(headers):
        key = header_key(_bare(header))
        parts = (part for part, names in _PARTS.items() if re.fullmatch(names, key))
        if part := next((own for own in parts if own not in found), None):
            texts = (text_of(cell).lower() for cell in starts[at])
            is_named_month = part == "month" and all(map(month_number, texts))
            if starts[at] and (is_named_month or is_numbered(starts[at])):
                found[part] = at
    if not ({"month", "day"} <= found.keys() or {"year", "day_of_year"} <= found.keys()):
        is_spelled_out = "minute" in found and headers[found["minute"]].lower().startswith("minut")
        found = {"minute": found["minute"]} if is_spelled_out else {}
    return {at: part for part, at in found.items()}
