"""Where a profile's rows begin and end, among titles, blocks of metadata and notes."""

import re
from collections import Counter

from vppgen.tables.numbers import is_amount, is_missing
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key
from vppgen.tables.times import looks_like_time

ROWS_LOOKED_AT = 200
TOTALS = {"total", "totals", "sum", "summe", "gesamt", "grand_total"}
_INTERVAL = re.compile(r"\s+(?:[-–]|to|bis)\s+")
_CELLS_LOOKED_AT = 40
_TIME, _NUMBER, _TEXT, _GAP, _ABSENT = "tnx- "


def interval_ends(cell: Cell) -> list[Cell]:
    """One time, or the two of `08:00 - 09:00`."""
    return list(_INTERVAL.split(cell.strip(), maxsplit=1)) if isinstance(cell, str) else [cell]


def body_span(sheet: Sheet) -> slice:
    """The table's rows have a shape in common: where they hold times, and where numbers."""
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
    first += first < full[0] and set(sheet.rows[first]) == {"", "-"} and len(places) > 2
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
    if not (candidates := numbered or [own for own in shapes if set(own.rstrip()) == {_GAP}]):
        raise BadFile("has no numbers")
    # What stands above the table is among the earlier ones.
    return Counter(candidates[len(candidates) // 2 :]).most_common(1)[0][0]
