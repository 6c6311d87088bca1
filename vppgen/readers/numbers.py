"""Numbers as people write them: decimal and thousands marks, currencies and units."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Floats
from vppgen.cells import Cell, text_of, words_of
from vppgen.errors import some_of
from vppgen.readers.sheet import BadFile, Sheet

_DOLLARS = "USD AUD CAD NZD SGD MXN HKD"
_CODES = f"EUR CHF GBP NOK SEK DKK ISK PLN CZK HUF RON BGN HRK RSD UAH JPY CNY INR KRW {_DOLLARS}"
_CODES += " BRL ZAR"
# What each may stand for. A hundredth is no currency that a case could be in.
_MEANINGS = {code.lower(): code for code in _CODES.split()} | {
    **dict.fromkeys(("€", "euro", "euros"), "EUR"),
    **dict.fromkeys(("kr", "kroner", "kronor"), "DKK NOK SEK ISK"),
    **dict.fromkeys(("ct", "cent", "cents", "¢", "rp", "öre", "øre", "pence"), ""),
    **{"£": "GBP", "$": _DOLLARS, "¥": "JPY CNY", "₹": "INR", "zł": "PLN", "kč": "CZK"},
    **{"sfr": "CHF", "lei": "RON", "₺": "TRY", "₩": "KRW", "円": "JPY", "元": "CNY"},
}
_SHORT = {"Fr": "CHF", "Ft": "HUF", "TL": "TRY", "Rs": "INR"}
_SIGNS = "€£$¥₹¢₺₩円元"
_GLUED = re.compile(rf"(?:price|preis|pris|prix|cost)({'|'.join(_CODES.lower().split())})")
_BEFORE_ENERGY = re.compile(r"\b(?!CO2|FCR|.WH)([A-Z]{3}|Ft|Fr|TL|Rs|c|p)\.?\s*/\s*[kM]W")
_NAMES = "|".join(map(re.escape, sorted([*_MEANINGS, "fr", "ft"], key=len, reverse=True)))
CURRENCY = rf"(?i:{_NAMES})\.?"
"""A pattern."""
Decimal: TypeAlias = Literal[".", ","]
_MISSING = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "n/a", "n/e", "na", "n.a.", "nan", "null", "none"}
    | {"#n/a", "#nv", "<na>", "unavailable", "unknown"}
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
_TO_PLAIN = [str.maketrans(decimal, ".", other + _SPACERS) for decimal, other in (".,", ",.")]
_UNIT = rf"{CURRENCY}(?:\s*/\s*[kM]Wh?)?|(?i:[kmg]?w[hp]?|[km]?var?|k?v|m?ohm)|°\s?[CF]|[AC]"
_WITH_UNIT = re.compile(rf"([-−]?)({CURRENCY})\s*(.*\d)|(.*\d)\s*({_UNIT})")
BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]", re.DOTALL)


class Money(float):
    """A spreadsheet's number whose format shows a currency."""

    currency: str


class Currency(NamedTuple):
    name: str
    codes: frozenset[str]

    @classmethod
    def named(cls, name: str) -> "Currency":
        meaning = _MEANINGS.get(name.lower(), _SHORT.get(name, name.upper()))
        return cls(meaning if len(meaning) == 3 else name, frozenset(meaning.split()))

    def may_be(self, name: str) -> bool:
        return bool(self.codes & Currency.named(name).codes) or self.name.upper() == name.upper()


def currencies_in(text: str) -> list[Currency]:
    """The currencies that the text names, also within a word, as in `SpotPriceDKK`."""
    spaced = re.sub(f"[{_SIGNS}]", lambda sign: f" {sign[0]} ", re.sub("(?i)per.cent", "", text))
    words = [word for part in spaced.split() for word in words_of(part) or [part]]
    names = [word for word in words if word in _MEANINGS]
    names = names or _GLUED.findall(text.lower()) or _BEFORE_ENERGY.findall(text)
    return list(map(Currency.named, dict.fromkeys(names)))


def _readings(cell: Cell) -> tuple[float | None, float | None]:
    """The value if the decimal mark is a point, and if it is a comma."""
    if not isinstance(cell, str):
        return (float(cell), float(cell)) if isinstance(cell, float) else (None, None)
    text, exponent = cell.strip().replace("−", "-"), ""
    if text.endswith("%") and "e" not in text.lower():
        text, exponent = text[:-1].rstrip(), "e-2"
    point, comma = (
        float(text.translate(plain) + exponent) if pattern.fullmatch(text) else None
        for pattern, plain in zip(_PATTERNS, _TO_PLAIN, strict=True)
    )
    return point, comma


def simple_numbers(cells: Sequence[Cell], pattern: str) -> Floats:
    """The cells that are numbers already, or text of this pattern; NaN for the rest."""
    try:
        text = "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:
        found = simple_numbers([cell if isinstance(cell, str) else "" for cell in cells], pattern)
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
        """Each cell's number; None for a cell that is none."""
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

    @property
    def mark(self) -> Decimal | None:
        """The decimal mark, if it is stated or the sheet leaves no doubt."""
        marks = {self._decimal} if self._decimal else self._marks_of_sheet
        return None if len(marks) != 1 else "," if "," in marks else "."

    @cached_property
    def _marks_of_sheet(self) -> set[str]:
        return _marks(
            _readings(split_unit(cell)[0])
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


def no_number(cell: Cell, lines: Sequence[int]) -> BadFile:
    more = f" (also at lines {some_of(lines[1:])})" if lines[1:] else ""
    advice = 'if it stands for a gap, list it in "missing"'
    return BadFile(f"has '{text_of(cell)[:60]}', which is no number{more}; {advice}", lines[0])
