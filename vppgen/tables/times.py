"""Dates and times as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo

from vppgen.tables.sheet import BadFile, Cell
from vppgen.tables.zones import zone_named

_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt|apr avr abr|may mai maj mei mag|jun juin giu"
    "|jul juil lug|aug aoû ago|sep set|oct okt ott|nov|dec dez déc dic des"
)
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split("|"), start=1)
    for name in names.split()
}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)|(?=\s?[ap]\.?m)|(?<=\d{4} \d\d)$)"
    r"(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?\s*(?:(?P<half>[ap])\.?m\.?)?"
)
_ZONE = (
    r"\s*[(\[]?(?P<zone>[a-z]{1,4}|[a-z]+(?:/[a-z_-]+)+)?"
    r"(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<more>\d\d)?(?:\s*[(\[]?[a-z/_ ]{3,})?)?[)\]]?"
)
_STAMP = re.compile(
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+)?"
    r"(?P<a>\d{1,4}|[a-zäéû]{3,9})(?P<mark>\.\s?|[-/ ])(?P<b>\d\d?|[a-zäéû]{3,9})"
    r"(?:\.\s?|[-/ ]|,\s?)(?P<c>\d{1,4})"
    rf"(?:(?:\.?,?\s+(?:klo?\.?\s*)?|[t_]){_CLOCK})?(?:\s*uhr)?{_ZONE}"
)
_COMPACT = re.compile(
    r"(?P<a>(?:19|20)\d\d)(?P<b>[01]\d)(?P<c>[0-3]\d)(?:[t:_ -]|(?=\d\d:))"
    rf"(?P<hour>\d\d)(?::?(?P<minute>\d\d)(?::?(?P<second>\d\d))?)?(?P<half>){_ZONE}"
)
_TIME_OF_DAY = re.compile(rf"{_CLOCK}(?:\s*uhr)?{_ZONE}")
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T\d{4}")


def looks_like_time(cell: Cell) -> bool:
    """Also if its date does not exist."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    text = " ".join(cell.split())
    match = _STAMP.fullmatch(text.lower()) or _COMPACT.fullmatch(text.lower())
    if match and not match["hour"] and len(match["c"]) == 3:
        return False  # 1.25.000 is no date.
    if match and any(part.isalpha() and not month_number(part) for part in match.group("a", "b")):
        return False  # Nor is EUR 52.66.
    return bool(match or _ISO_START.match(text))


def month_number(text: str) -> int | None:
    """Of digits, or of a name in lower case."""
    digits = text.removesuffix(".0")
    return int(digits) if digits.isdecimal() else _MONTHS.get(text[:4]) or _MONTHS.get(text[:3])


def is_time_of_day(cell: Cell) -> bool:
    text = str(cell).strip().lower()
    return not re.match(r"\d+\.", text) and bool(_TIME_OF_DAY.fullmatch(text))


def read_times(
    cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None
) -> list[datetime | None]:
    """None for a cell that is no time. `03/04/2025` is settled by the other cells."""
    pairs = [both_readings(cell) for cell in cells]
    orders = {day is not None for day, month in pairs if (day is None) != (month is None)}
    if day_first is None and len(orders) == 1:
        day_first = orders.pop()
    if day_first is not None:
        return [pair[not day_first] for pair in pairs]
    for cell, line, (day, month) in zip(cells, lines, pairs, strict=True):
        if day and month and day != month:
            raise BadFile(
                f"has {str(cell).strip()}, which may be {day:%d %B} or {month:%d %B}; "
                'set "day_first" to true or false',
                line,
            )
    return [day or month for day, month in pairs]


def possible_instants(moment: datetime, zone: tzinfo) -> list[datetime]:
    """In UTC: none in the hour that a clock change skips, and two in the one that it repeats."""
    if moment.tzinfo is not None:
        return [moment.astimezone(UTC)]
    early, late = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return [early] if early == late else [early, late] if early < late else []


def both_readings(cell: Cell) -> tuple[datetime | None, datetime | None]:
    """With the day first, and with the month first."""
    if not isinstance(cell, str):
        moment = _plausible(cell) if isinstance(cell, datetime) else None
        return moment, moment
    text = " ".join(cell.split())
    # Python would read 08.30 as 08:00 and a fraction of a second.
    if _ISO_START.match(text) and text[13:14] != ".":
        with suppress(ValueError):
            moment = _plausible(datetime.fromisoformat(text))
            return moment, moment
    if not (match := _STAMP.fullmatch(text.lower()) or _COMPACT.fullmatch(text.lower())):
        return None, None
    a, b, c = match["a"], match["b"], match["c"]
    if a.isdigit() and len(a) == 4:
        moment = _built(match, a, b, c)
    elif not a.isdigit():
        moment = _built(match, c, a, b)
    elif not b.isdigit() or "." in match["mark"]:
        moment = _built(match, c, b, a)
    else:
        return _built(match, c, b, a), _built(match, c, a, b)
    return moment, moment


def _built(match: re.Match[str], year: str, month: str, day: str) -> datetime | None:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "second"))
    try:
        if match["half"]:
            hour = time(hour).hour % 12 + 12 * (match["half"] == "p")
        zone = zone_named(match["zone"]) if match["zone"] else None
        if match["zone"] and zone is None:
            return None
        if match["sign"]:
            ahead = timedelta(hours=int(match["ahead"] or 0), minutes=int(match["more"] or 0))
            zone = timezone(-ahead if match["sign"] == "-" else ahead)
        is_end_of_day = (hour, minute, second) == (24, 0, 0)
        moment = datetime(
            int(year) + 2000 * (len(year) == 2),
            month_number(month) or 0,
            int(day),
            *((0, 0, 0) if is_end_of_day else (hour, minute, second)),
            tzinfo=zone,
        )
        return _plausible(moment + timedelta(days=is_end_of_day))
    except (ValueError, OverflowError):
        return None


def _plausible(moment: datetime) -> datetime | None:
    return moment if 1900 <= moment.year <= 2200 else None
