"""Numbers as people write them: with a decimal point or comma, and with thousands marks."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from vppgen.arrays import Floats
from vppgen.tables.money import CURRENCY, Money
from vppgen.tables.sheet import BadFile, Cell, Sheet

Decimal: TypeAlias = Literal[".", ","]
_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "n/a", "n/e", "na", "n.a.", "nan", "null", "none"}
    | {"#n/a", "#nv", "<na>"}
)

_SPACERS = "'’ \u00a0\u202f\u2009"
_PATTERNS = [
    re.compile(
        rf"[+-]?(?=[{decimal}]?\d)(\d*|[1-9]\d{{0,2}}([{other}{_SPACERS}])\d{{3}}(\2\d{{3}})*)"
        rf"([{decimal}]\d*)?([eE][+-]?\d{{1,3}})?",
        re.ASCII,
    )
    for decimal, other in (".,", ",.")
]
_PLAIN = [str.maketrans(decimal, ".", other + _SPACERS) for decimal, other in (".,", ",.")]
_UNIT = rf"{CURRENCY}(?:\s*/\s*[kM]Wh?)?|[kMG]?Wh?|°\s?[CF]"
_WITH_UNIT = re.compile(rf"([-−]?)({CURRENCY})\s*(.*\d)|(.*\d)\s*({_UNIT})")


def _readings(cell: Cell) -> tuple[float | None, float | None]:
    """The value if the decimal mark is a point, and if it is a comma."""
    if not isinstance(cell, str):
        return (float(cell), float(cell)) if isinstance(cell, float) else (None, None)
    text, exponent = cell.strip().replace("−", "-"), ""
    if text.endswith("%") and "e" not in text.lower():
        text, exponent = text[:-1].rstrip(), "e-2"
    point, comma = (
        float(text.translate(plain) + exponent) if pattern.fullmatch(text) else None
        for pattern, plain in zip(_PATTERNS, _PLAIN, strict=True)
    )
    return point, comma


def simple_numbers(cells: Sequence[Cell], pattern: str) -> Floats:
    """Those that are numbers already, or text of this pattern; NaN for the rest."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:
        found = simple_numbers([own if isinstance(own, str) else "" for own in cells], pattern)
        return np.where(np.isnan(found), [_as_float(cell) for cell in cells], found)
    if text.count("\n") >= len(cells):
        text = "\n".join(str(cell).replace("\n", "?") for cell in cells)
    # One pass over the whole column is several times faster than one for each cell.
    text = re.sub(rf"\n(?! *{pattern} *\n)[^\n]*", "\nnan", f"\n{text}\n")
    return np.fromiter(map(float, text.replace(",", ".").split("\n")[1:-1]), float, len(cells))


def _as_float(cell: Cell) -> float:
    return cell if isinstance(cell, float) else np.nan


def is_number(cell: Cell) -> bool:
    return _readings(cell) != (None, None)


def split_unit(cell: Cell) -> tuple[Cell, str]:
    """`84,45 €` is a number and a unit. Any other cell stays as it is, with no unit."""
    if not isinstance(cell, str):
        return cell, cell.currency if isinstance(cell, Money) else ""
    text = cell.strip()
    # Accountants put a negative amount in brackets.
    sign, text = ("-", text[1:-1]) if text[:1] + text[-1:] == "()" else ("", text)
    if match := _WITH_UNIT.fullmatch(text):
        number = sign + (match[4] or match[1] + match[3])
        if is_number(number):
            return number, match[2] or match[5]
    return cell, ""


def is_amount(cell: Cell) -> bool:
    return is_number(cell) or bool(split_unit(cell)[1])


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _MISSING


class Numbers:
    """Reads a sheet's numbers. `1,250` is settled by its column, else by the other columns."""

    def __init__(self, body: Sheet, decimal: Decimal | None, of_text: Collection[int] = ()) -> None:
        self._body, self._decimal, self._of_text = body, decimal, of_text

    def column(self, cells: list[Cell]) -> list[float | None]:
        """None for a cell that is no number."""
        return [None if value != value else value for value in self.array(cells).tolist()]

    def array(self, cells: list[Cell]) -> Floats:
        # Most cells are bare digits around the mark that a few of them show.
        marks = _marks(map(_readings, cells[:: len(cells) // 50 + 1]))
        mark = self._decimal or (min(marks) if len(marks) == 1 else None)
        values = simple_numbers(cells, "-?[0-9]+" + (f"(?:[{mark}][0-9]+)?" if mark else ""))
        others = np.flatnonzero(np.isnan(values)).tolist()
        readings = {cell: _readings(cell) for cell in {cells[at] for at in others}}
        if len(marks := marks | _marks(readings.values())) > 1 and self._decimal is None:
            others, readings = list(range(len(cells))), {cell: _readings(cell) for cell in cells}
        lines = self._body.lines
        found = [self._value(cells[at], *readings[cells[at]], marks, lines[at]) for at in others]
        values[others] = np.array(found, dtype=float)
        return values

    def _value(
        self, cell: Cell, point: float | None, comma: float | None, marks: set[str], line: int
    ) -> float | None:
        if self._decimal is not None:
            return comma if self._decimal == "," else point
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        text, settled = str(cell).strip(), marks or self._marks_of_sheet
        if not settled and "." in text and self._body.delimiter in (",", None):
            settled = {"."}
        if len(settled) != 1:
            message = f"has {text}, which may be {point:g} or {comma:g}"
            message += '; set "decimal" to "." or ","'
            raise BadFile(message, line)
        return point if "." in settled else comma

    @cached_property
    def _marks_of_sheet(self) -> set[str]:
        return _marks(
            _readings(cell)
            for row in self._body.rows
            for at, cell in enumerate(row)
            if at not in self._of_text
        )


def _marks(pairs: Iterable[tuple[float | None, float | None]]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    return {
        "." if comma is None else ","
        for point, comma in pairs
        if (point is None) != (comma is None)
    }
