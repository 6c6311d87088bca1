"""Dates and times as people write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo

from vppgen.tables.sheet import BadFile, Cell, text_of

_MONTH_NAMES = re.findall("...", "janfebmaraprmayjunjulaugsepoctnovdec")
_MONTHS = {name: number for number, name in enumerate(_MONTH_NAMES, start=1)}
_MONTHS |= {"jän": 1, "mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_HOURS_AHEAD = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1}
_HOURS_AHEAD |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h](?P<minute>\d\d)|(?=\s?[ap]m))"
    r"(?::(?P<second>\d\d)(?:[.,]\d+)?)?\s*(?P<half>[ap]m)?"
)
_STAMP = re.compile(
    r"(?:(?:mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,?\s+)?"
    r"(?P<a>\d{1,4}|[a-zä]{3,9})(?P<mark>\.\s?|[-/ ])(?P<b>\d\d?|[a-zä]{3,9})(?:\.\s?|[-/ ]|,\s?)"
    rf"(?P<c>\d{{1,4}})(?:(?:,?\s+|t){_CLOCK})?(?:\s*uhr)?"
    r"\s*\(?(?P<zone>[a-z]{1,4})?(?:(?P<sign>[+-])(?P<ahead>\d\d?):?(?P<more>\d\d)?)?\)?"
)
_ISO_START = re.compile(r"\d{4}-\d\d-\d\d|\d{8}T\d{4}")
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)


def looks_like_time(cell: Cell) -> bool:
    """Also if its date does not exist."""
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    text = cell.strip()
    match = _STAMP.fullmatch(text.lower())
    if match and not match["hour"] and len(match["c"]) == 3:
        return False  # 1.25.000 is no date.
    return bool(match or _ISO_START.match(text))


def is_time_of_day(cell: Cell) -> bool:
    return isinstance(cell, time) or bool(re.fullmatch(_CLOCK, str(cell).strip().lower()))


def read_times(
    cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None
) -> list[datetime | None]:
    """None for a cell that is no time. `03/04/2025` is settled by the other cells."""
    pairs = [_readings(cell) for cell in cells]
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


def from_serial(cell: Cell) -> datetime | None:
    """Digits such as 202506010800, an Excel day number, or seconds or their parts since 1970."""
    if not re.fullmatch(r"[0-9]{5,19}([.,][0-9]*)?", text := text_of(cell)):
        return None
    # As seconds, these would lie in the years 2030 to 2036.
    if compact := re.fullmatch(r"(199\d|20\d\d)(\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?", text):
        with suppress(ValueError):
            year, month, day, hour, minute, second = (int(part or 0) for part in compact.groups())
            return datetime(year, month, day, hour, minute, second)
    number = float(text.replace(",", "."))
    if 20_000 <= number < 100_000:
        return _EXCEL_DAY_ZERO + timedelta(minutes=round(number * 1440))
    seconds = (number / parts for parts in (1, 1e3, 1e6, 1e9) if 3e8 <= number / parts < 7e9)
    return next((datetime.fromtimestamp(own, UTC) for own in seconds), None)


def stated_zone(text: str) -> tzinfo | None:
    """From words such as `time (UTC+2)`."""
    found = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?:\s*([+-])(1[0-4]|0?\d)(?::?([0-5]\d))?)?", text)
    if found is None:
        return None
    ahead = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-ahead if found[1] == "-" else ahead)


def possible_instants(moment: datetime, zone: tzinfo) -> list[datetime]:
    """In UTC: none in the hour that a clock change skips, and two in the one that it repeats."""
    if moment.tzinfo is not None:
        return [moment.astimezone(UTC)]
    early, late = (moment.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return [early] if early == late else [early, late] if early < late else []


def _readings(cell: Cell) -> tuple[datetime | None, datetime | None]:
    """With the day first, and with the month first."""
    if not isinstance(cell, str):
        moment = _plausible(cell) if isinstance(cell, datetime) else None
        return moment, moment
    text = cell.strip()
    if _ISO_START.match(text):
        with suppress(ValueError):
            moment = _plausible(datetime.fromisoformat(text))
            return moment, moment
    if not (match := _STAMP.fullmatch(text.lower())):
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
            hour = time(hour).hour % 12 + 12 * (match["half"] == "pm")
        zone = None
        if match["zone"] or match["sign"]:
            ahead = timedelta(hours=int(match["ahead"] or 0), minutes=int(match["more"] or 0))
            named = timedelta(hours=_HOURS_AHEAD[match["zone"] or "z"])
            zone = timezone(named + (-ahead if match["sign"] == "-" else ahead))
        is_end_of_day = (hour, minute, second) == (24, 0, 0)
        moment = datetime(
            int(year) + 2000 * (len(year) == 2),
            int(month) if month.isdigit() else _MONTHS[month[:3]],
            int(day),
            *((0, 0, 0) if is_end_of_day else (hour, minute, second)),
            tzinfo=zone,
        )
        return _plausible(moment + timedelta(days=is_end_of_day))
    except (ValueError, KeyError, OverflowError):
        return None


def _plausible(moment: datetime) -> datetime | None:
    return moment if 1900 <= moment.year <= 2200 else None
