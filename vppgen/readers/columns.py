"""The layout of a profile's file: its rows among titles and notes, and what each column holds."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from vppgen.case.dated import DAY_S
from vppgen.case.parsing import suggestion
from vppgen.cells import Cell, header_key, squashed, text_of, words_of
from vppgen.errors import some_of
from vppgen.readers.context import Context, ProfileFile, rows_where
from vppgen.readers.layouts import KNOWN, TOTALS, Layout
from vppgen.readers.numbers import is_amount, is_missing
from vppgen.readers.opening import sheet_of
from vppgen.readers.sheet import BadFile, Sheet
from vppgen.readers.times import (
    is_time_of_day,
    lacks_year,
    looks_like_time,
    month_number,
    serial_times,
    times_of_day,
)
from vppgen.readers.units import is_plain_unit
from vppgen.readers.zones import stated_zone, without_zone

_RULE = re.compile(r"#+|[-=]{5,}")
ROWS_LOOKED_AT = 200
_INTERVAL = re.compile(r"\s+(?:[-–]|to|bis)\s+")
_CELLS_LOOKED_AT = 40
_TIME, _NUMBER, _TEXT, _GAP, _ABSENT = "tnx- "
Role: TypeAlias = Literal[
    "date", "clock", "zone", "year", "month", "day", "day_of_year", "hour", "minute", "other"
]
"""A `date` may have a time of day too. `other` speaks of time in a way that is not read."""

NUMBERED = re.compile(r"(?i:h|he|hour|q|p)?\s*(\d{1,4})(?:\.0)?\s*(?i:[abx*]|dst)?")
"""The number of an hour or a period. A letter marks the hour that autumn repeats."""
CLOCK_SPAN = re.compile(
    r"(?:[A-Z]+_)?(\d\d?)[AB]?(:\d\d)?(?::00)?\s*[-–_]\s*(\d\d?)[AB]?((?::\d\d){0,2})"
)
"""As in `08:00-09:00`, or in a block's name such as `POS_08_12`."""
_CELLS_FOR_A_ROLE = 30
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


def columns_of(
    options: ProfileFile, name: str, context: Context, known: tuple[Layout, ...] = ()
) -> "Columns":
    """With the first of the `known` layouts that fits, and only the rows that count."""
    sheet = sheet_of(options, name, context)
    key = id(sheet), repr((options.where, options.sequence, id(known)))
    if key not in context.parsed:
        whole = Columns.of(sheet)
        layout = next(filter(None, map(whole.fitted, known)), whole.layout)
        body = rows_where(whole.body, whole.headers, options.where)
        for at in whole.places("" if options.where else KNOWN["series"]):
            if len(names := dict.fromkeys(map(text_of, body.column(at)))) > 1:
                raise BadFile(f'mixes the series {some_of(names)}; choose one with "where"')
        for pattern, main in layout.main_rows.items():
            for at in whole.places(pattern):
                body = _of_auction(body, at, main.format(sequence=options.sequence))
                if not body.rows:
                    wanted = f"sequence {options.sequence}" if "{" in main else "the main kind"
                    raise BadFile(f"has no auction of {wanted} under '{whole.headers[at]}'")
        context.parsed[key] = replace(whole, body=body, layout=layout)
    found: Columns = context.parsed[key]
    return found


def _of_auction(body: Sheet, at: int, pattern: str) -> Sheet:
    texts = [text_of(cell).lower() for cell in body.column(at)]
    kept = {text for text in set(texts) if re.fullmatch(pattern, text)}
    if re.fullmatch(pattern, "1"):
        kept |= {text for text in set(texts) if not re.search("[0-9]", text)}
    return body.where([text in kept for text in texts])


@dataclass(frozen=True)
class Columns:
    headers: list[str]
    units: list[str]
    body: Sheet
    notes: list[list[str]]
    """The rows above the header, and below the table."""
    header_line: int = 0
    """Of the header, or of the units below it."""
    has_time_index: bool = False
    """Then the first column alone tells the time, whatever the others are called."""
    layout: Layout = field(default_factory=Layout)

    @classmethod
    def of(cls, sheet: Sheet) -> "Columns":
        """A sheet's columns. Titles stand above the header, and units below it."""
        if sheet.index_columns is not None:
            return cls._of_frame(sheet)
        span, start = body_span(sheet), sheet.rows[:ROWS_LOOKED_AT]
        # pandas heads an unnamed column with 0, and writes its zeros as 0.0.
        has_points = len(start) > 2 and all("." in str(row[0]) for row in start[1:])
        first = span.start + 1 if start[0] == ["0"] and has_points else span.start
        body = sheet[first : span.stop]
        above = [list(map(text_of, row)) for row in sheet.rows[:first]]
        # A line such as `#` or `-----` may part the header from the rows.
        while len(body.rows[0]) > 1 and above and _RULE.fullmatch("".join(above[-1])):
            above.pop()
        header, units = above.pop() if above else [], []
        if above and len(above[-1]) >= len(header) and _are_units(header):
            header, units = above.pop(), header
        is_wide = sum(bool(text_of(cell)) for cell in body.rows[0]) > 1
        if is_wide and header and not any(header[1:]):
            above, header = [*above, header], []  # It is a title.
        if header:
            body.check_widths(len(header))
            # Files that were joined repeat it.
            if (again := sheet.rows[len(above)]) in body.rows:
                body = body.where([row not in (again, sheet.rows[first - 1]) for row in body.rows])
        width = max(len(header), len(body.rows[0]))
        around = [*above, *(list(map(text_of, row)) for row in sheet.rows[span.stop :])]
        header, units = ((cells + [""] * width)[:width] for cells in (header, units))
        return cls(header, units, body, around, sheet.lines[first - 1])

    @classmethod
    def _of_frame(cls, sheet: Sheet) -> "Columns":
        if not sheet.rows[1:]:
            raise BadFile("has no numbers")
        first = 1 if sheet.counts_rows else 0
        header, *rows = (row[first:] for row in sheet.rows)
        body, is_timed = Sheet(rows, sheet.lines[1:]), isinstance(sheet.rows[1][0], datetime)
        has_time_index = is_timed and sheet.index_columns == 1
        return cls(list(map(text_of, header)), [""] * len(header), body, [], 0, has_time_index)

    @cached_property
    def title(self) -> str:
        return "\n".join(map(" ".join, self.notes))

    @cached_property
    def keys(self) -> list[str]:
        return list(map(header_key, self.headers))

    @cached_property
    def starts(self) -> list[list[Cell]]:
        """Each column's first filled cells, without the ends of intervals."""
        sample = self.body[:ROWS_LOOKED_AT]
        return [
            [interval_ends(cell)[0] for cell in sample.column(at) if text_of(cell)]
            for at in range(len(self.headers))
        ]

    @cached_property
    def roles(self) -> dict[int, Role]:
        """The roles of the columns that tell of time, whether or not their cells can be read."""
        if self.has_time_index:
            return {0: "date"}
        return roles_of(self.headers, self.starts) if len(self.headers) > 1 else {}

    def label(self, at: int) -> str:
        return f"{self.headers[at]} {self.units[at]}".strip()

    def places(self, pattern: str | None) -> list[int]:
        return [at for at, key in enumerate(self.keys) if pattern and re.fullmatch(pattern, key)]

    def fitted(self, layout: Layout) -> Layout | None:
        sign = re.search(layout.sign, f";{';'.join(self.headers)};", re.IGNORECASE)
        if not sign or not all(map(self.places, filter(None, (layout.time, layout.block)))):
            return None
        # ENTSO-E's "CET" follows summer time too.
        stated = stated_zone(sign.groupdict().get("zone", ""))
        return replace(layout, zone=str(stated.zone)) if stated else layout

    def named(self, part: str, option: str) -> int:
        key, places = header_key(part), range(len(self.headers))
        if not any(self.headers):
            if self.roles and part.isdecimal() and 0 < int(part) <= len(places):
                return int(part) - 1
            raise BadFile(f"has no column '{part}', and no header; give it a header row")
        for found in (
            [at for at in places if self.headers[at] == part],
            [at for at in places if key and self.keys[at] == key],
            [at for at in places if part.casefold() in self.headers[at].casefold()],
            [at for at in places if key and key in self.keys[at]],
            [at for at in places if key and squashed(part) == squashed(self.headers[at])],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                names = some_of(repr(self.headers[at]) for at in found)
                raise BadFile(
                    f"has several columns with '{part}': {names}; make \"{option}\" longer"
                )
        words = [word for header in self.headers for word in (header, *header.split()[:1])]
        raise BadFile(
            f"has no column '{part}'{suggestion(part, words) or '.'} "
            f"It has {some_of(repr(header) for header in self.headers)}"
        )

    def value_place(self, options: ProfileFile, wanted: str, others: list[int]) -> int:
        # SMARD has the zone's usual name only in the header of its neighbours' average.
        is_germany = self.layout.pads_hours and header_key(options.column or "") in ("de", "de_lu")
        usual = self.places("(deutschland|germany)_luxemb.*" if is_germany else self.layout.price)
        if len(usual) == 1 and (is_germany or options.column is None):
            return usual[0]
        if options.column is not None:
            return self.named(options.column, "column")
        numeric = [at for at in others if any(map(is_amount, self.body.column(at)))]
        if len(found := [at for at in others if self.keys[at] == header_key(wanted)]) == 1:
            return found[0]
        if len(numeric) == 1:
            return numeric[0]
        if not numeric:
            raise BadFile("has no numbers")
        if not any(self.headers):
            other = 'number one in "column"' if self.roles else 'set "delimiter" for decimal commas'
            raise BadFile(f"has several columns and no header; give it a header row, or {other}")
        names = ", ".join(repr(self.headers[at]) for at in numeric[:40])
        raise BadFile(f'has several columns; choose one with "column": {names}')


def _are_units(row: list[str]) -> bool:
    unit = r"|-|[(\[].*[)\]]|°?[CK]|\S+/\S+|(?i:[dmy]{2,4}[-./][dmy]+[-./][dmy]+.*|hh:mm.*)"
    is_under_time = len(row) > 1 and not row[0] and all(not cell or "(" in cell for cell in row)
    is_under_time |= len(row[0]) < 14 and bool(stated_zone(" ".join(words_of(row[0])[:1])))
    is_under_time &= not re.search("(?i)time|dat|zeit|start|end", row[0])
    return is_under_time or all(re.fullmatch(unit, cell) or is_plain_unit(cell) for cell in row)


def interval_ends(cell: Cell) -> list[Cell]:
    """One time, or the two of `08:00 - 09:00`."""
    return list(_INTERVAL.split(cell.strip(), maxsplit=1)) if isinstance(cell, str) else [cell]


def body_span(sheet: Sheet) -> slice:
    """The table's rows, which have a shape in common: where they hold times, and where numbers."""
    shapes = [_shape(row) for row in sheet.rows[:ROWS_LOOKED_AT]]
    usual = _usual_shape(shapes)
    places = [at for at, kind in enumerate(usual) if kind in (_TIME, _NUMBER)]
    is_stamped = _TIME in usual
    lead = usual.index(_TIME) if is_stamped else min(places, default=0)

    def is_row(shape: str) -> bool:
        if is_stamped or shape[lead] == _TEXT:
            return shape[lead] == _TIME
        return _NUMBER in shape or set(shape[lead:].rstrip()) == {_GAP}

    def is_header(shape: str) -> bool:
        return len(places) > 1 and all(shape[at] == _TEXT for at in places)

    full = [at for at, shape in enumerate(shapes) if all(shape[p] == usual[p] for p in places)]
    # A short block with a header of its own may have that shape too.
    headers = [at for at in range(full[0], min(full[0] + 3, full[-1])) if is_header(shapes[at])]
    if headers and sheet.rows[headers[0]] not in sheet.rows[: headers[0]]:
        full = [at for at in full if at > headers[0]]
    first, end = full[0] if places else shapes.index(usual), len(sheet.rows)
    while first and is_row(shapes[first - 1]):
        first -= 1
    # Under several headers, a dash among empty cells is a unit.
    if first < full[0] and set(sheet.rows[first]) == {"", "-"} and len(places) > 2:
        first += 1
    while end > max(first + 1, len(sheet.rows) - ROWS_LOOKED_AT):
        row = sheet.rows[end - 1]
        if is_row(_shape(row)) and header_key(row[0]) not in TOTALS:
            break
        end -= 1
    return slice(first, end)


def _shape(row: list[Cell]) -> str:
    return "".join(map(_kind, row[:_CELLS_LOOKED_AT])).ljust(_CELLS_LOOKED_AT, _ABSENT)


def _kind(cell: Cell) -> str:
    if is_missing(cell):
        return _GAP
    if looks_like_time(interval_ends(cell)[0]):
        return _TIME
    return _NUMBER if is_amount(cell) else _TEXT


def _usual_shape(shapes: list[str]) -> str:
    dated = [at for at, shape in enumerate(shapes) if _TIME in shape]
    numbered = [shape for shape in shapes if _NUMBER in shape]
    stamped = [shape for shape in numbered if _TIME in shape]
    if dated and len(dated) >= sum(_NUMBER in shape for shape in shapes[dated[-1] + 1 :]):
        is_last = dated[-1] == len(shapes) - 1
        numbered = stamped or ([shapes[at] for at in dated] if is_last and dated[1:] else numbered)
    if not (candidates := numbered or [shape for shape in shapes if set(shape.rstrip()) == {_GAP}]):
        raise BadFile("has no numbers")
    # What stands above the table is among the earlier ones.
    return Counter(candidates[len(candidates) // 2 :]).most_common(1)[0][0]


def roles_of(headers: list[str], starts: list[list[Cell]]) -> dict[int, Role]:
    roles = _date_parts(headers, starts)
    for at, (header, cells) in enumerate(zip(headers, starts, strict=True)):
        if cells and at not in roles and (role := _role(header, cells[:_CELLS_FOR_A_ROLE], at)):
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
    is_of_spans = is_hour or _OF_TIME.search(key) or re.search("blo[ck]|produ[ck]t", key)
    is_span = (":" in first or is_of_spans) and CLOCK_SPAN.fullmatch(without_zone(first)[0])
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
    """Whether the numbers are times. Under no header of time, the digits must leave no doubt."""
    if np.isnan(serial_times(cells[:1]).clock_s[0]):
        return False
    if _OF_TIME.search(key):
        return True
    if np.isnan((found := serial_times(cells)).clock_s).any():
        return False
    is_compact = all(re.fullmatch(r"\d{8,}", text_of(cell)) for cell in cells)
    if is_compact and np.isnan(found.offset_s).all():
        return True
    gaps_s = {later - earlier for earlier, later in pairwise(np.unique(found.clock_s).tolist())}
    is_steady = len(gaps_s) == 1 and min(gaps_s) % 60 == 0 and min(gaps_s) < DAY_S
    return at == 0 and len(cells) > 2 and is_steady and DAY_S % min(gaps_s) == 0


def _date_parts(headers: list[str], starts: list[list[Cell]]) -> dict[int, Role]:
    """The roles of a date's parts. Short headers such as `MM` count only beside the others."""
    found: dict[Role, int] = {}
    for at, header in enumerate(headers):
        key = header_key(_bare(header))
        parts = (part for part, names in _PARTS.items() if re.fullmatch(names, key))
        if part := next((role for role in parts if role not in found), None):
            texts = (text_of(cell).lower() for cell in starts[at])
            is_named_month = part == "month" and all(map(month_number, texts))
            if starts[at] and (is_named_month or is_numbered(starts[at])):
                found[part] = at
    if not ({"month", "day"} <= found.keys() or {"year", "day_of_year"} <= found.keys()):
        is_spelled_out = "minute" in found and headers[found["minute"]].lower().startswith("minut")
        found = {"minute": found["minute"]} if is_spelled_out else {}
    return {at: part for part, at in found.items()}
