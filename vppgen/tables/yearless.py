"""Dates that name no year, as those of a typical year: `06-01 08:00`, `01.06.` or `1 Jun`."""

import re
from collections.abc import Sequence

import numpy as np

from vppgen.tables.sheet import BadFile, Cell, text_of
from vppgen.tables.time_columns import Times, time_column
from vppgen.tables.times import looks_like_time

_PART = r"(\d\d?|[^\W\d_]{3,9})"
_YEARLESS = re.compile(rf"{_PART}(\. ?|[-/ ]){_PART}\.?(?:(?:,?\s+|T)(\d\d?:\d\d.*))?")
_COMMON_YEAR, _LEAP_YEAR = 2001, 2000


def lacks_year(cell: Cell, needs_clock: bool = False) -> bool:
    match = _YEARLESS.fullmatch(text := text_of(cell))
    # 1.06 alone is a number.
    if not match or (not match[4] and (needs_clock or re.fullmatch(r"\d+[. ]\d+", text))):
        return False
    return looks_like_time(_in_year(cell, _LEAP_YEAR))


def yearless_times(cells: Sequence[Cell], lines: Sequence[int], day_first: bool | None) -> Times:
    """In a leap year only if need be, since an end on 1 March would else close 29 February."""
    firsts = [re.match(r"(\d\d)-\d", text_of(cell)) for cell in cells]
    if day_first is None and all(own and int(own[1]) <= 12 for own in firsts):
        day_first = False  # 06-01 is ISO 8601 without its year.
    for year in (_COMMON_YEAR, _LEAP_YEAR):
        try:
            times = time_column([_in_year(cell, year) for cell in cells], lines, day_first)
        except BadFile as error:
            raise BadFile(re.sub(rf"\W{year}", "", str(error)), error.line) from None
        if not np.isnan(times.clock_s).any():
            break
    return times


def _in_year(cell: Cell, year: int) -> str:
    if not (match := _YEARLESS.fullmatch(text_of(cell))):
        return ""
    first, mark, second, clock = match.groups("")
    return f"{first}{mark}{second}{mark}{year} {clock}".strip()
