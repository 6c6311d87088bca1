"""Numbers as people write them: with a decimal point or comma, and with thousands marks."""

import re
from collections.abc import Collection, Iterable
from functools import cached_property
from typing import Literal, TypeAlias

from vppgen.tables.sheet import BadFile, Cell, Sheet

Decimal: TypeAlias = Literal[".", ","]
_MISSING = frozenset({"", "-", "–", "—", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"})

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


def _readings(cell: Cell) -> tuple[float | None, float | None]:
    """The value if the decimal mark is a point, and if it is a comma."""
    if not isinstance(cell, str):
        return (cell, cell) if isinstance(cell, float) else (None, None)
    text, exponent = cell.strip().replace("−", "-"), ""
    if text.endswith("%") and "e" not in text.lower():
        text, exponent = text[:-1].rstrip(), "e-2"
    point, comma = (
        float(text.translate(plain) + exponent) if pattern.fullmatch(text) else None
        for pattern, plain in zip(_PATTERNS, _PLAIN, strict=True)
    )
    return point, comma


def is_number(cell: Cell) -> bool:
    return _readings(cell) != (None, None)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _MISSING


class Numbers:
    """Reads a sheet's numbers. `1,250` is settled by its column, else by the other columns."""

    def __init__(self, body: Sheet, decimal: Decimal | None, of_text: Collection[int] = ()) -> None:
        self._body, self._decimal, self._of_text = body, decimal, of_text

    def column(self, cells: list[Cell]) -> list[float | None]:
        """None for a cell that is no number."""
        pairs = [_readings(cell) for cell in cells]
        if self._decimal is not None:
            return [pair[self._decimal == ","] for pair in pairs]
        marks, values = _marks(pairs), []
        for at, (point, comma) in enumerate(pairs):
            if point is None or comma is None or point == comma:
                values.append(comma if point is None else point)
                continue
            cell = str(cells[at]).strip()
            settled = marks or self._marks_of_sheet
            if not settled and "." in cell and self._body.delimiter in (",", None):
                settled = {"."}
            if len(settled) != 1:
                raise BadFile(
                    f'has {cell}, which may be {point:g} or {comma:g}; set "decimal" to "." or ","',
                    self._body.lines[at],
                )
            values.append(point if "." in settled else comma)
        return values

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
