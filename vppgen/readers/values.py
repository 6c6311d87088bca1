"""A profile's numbers: their unit, and the codes that stand for a missing one."""

import re
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import some_of
from vppgen.readers.columns import Columns
from vppgen.readers.context import Context
from vppgen.readers.options import ProfileFile
from vppgen.readers.units import check_currency, is_plain_unit
from vppgen.tables.money import Money, currencies_in
from vppgen.tables.numbers import Numbers, is_missing, split_unit
from vppgen.tables.sheet import BadFile, Cell, text_of

# Rows of nines, and the ends of the ranges that loggers count in.
_CODE = re.compile(
    r"-?9{2,}(\.9+)?|-(999\.25|[67]999|7{3,}|8{3,}|32767|32768|2147483648)|32767|65535|4294967295"
)
_STATED_CODE = re.compile(
    r"(?:missing|no.?data|fehl(?:wert|kennung)|fill.?value)[^\d\n]*?(-\d{2,}(?:\.\d+)?|9{3,})",
    re.IGNORECASE,
)
_PRICE = re.compile(r"price|preis|pris|prix|prijs|precio|prezzo|cena|tarif", re.IGNORECASE)
_NUMBER = re.compile(r"-?\d+(\.\d+)?(e\+\d+)?")
_FAR_OUT = 3
_LEAST_FILL_VALUE = 1e19


class Values(NamedTuple):
    numbers: Floats
    """NaN for a gap."""
    unit: str | None
    codes: list[float]
    """Those that became gaps unasked."""


def values_of(columns: Columns, place: int, options: ProfileFile, context: Context) -> Values:
    """Divided by `per`, and times `factor`."""
    numbers, cell_unit, codes = _numbers(columns, place, options, context)
    stated = _stated_units(columns, place, cell_unit)
    if options.factor is None:
        for text in stated:
            check_currency(text, context.currency, 'the "factor"')
    unit = next(filter(None, map(_unit_in, stated)), None)
    if options.factor is not None:
        numbers, unit = (
            numbers * options.factor,
            f"{unit or 'not stated'}, times {options.factor:g}",
        )
    if options.per is not None:
        at = columns.named(options.per, "per")
        sizes = _numbers(columns, at, options, context).numbers
        numbers = numbers / np.where(sizes == 0, np.nan, sizes)
        unit = f"{unit or 'not stated'}, divided by {columns.headers[at]}"
    return Values(numbers, unit, codes)


def _numbers(columns: Columns, place: int, options: ProfileFile, context: Context) -> Values:
    cells, lines = columns.body.column(place), columns.body.lines
    given = options.missing if isinstance(options.missing, list) else [options.missing]
    if texts := {code.strip() for code in given if isinstance(code, str)}:
        cells = ["" if text_of(cell) in texts else cell for cell in cells]
    reader = Numbers(columns.body, options.decimal, columns.of_time)
    numbers, units = reader.array(cells), set[str]()
    if _unread(numbers, cells) or Money in set(map(type, cells)):
        pairs = list(map(split_unit, cells))
        cells, units = [cell for cell, _ in pairs], {unit for _, unit in pairs if unit}
        numbers = reader.array(cells)
    if bad := _unread(numbers, cells):
        more = f" (also at lines {some_of(lines[at] for at in bad[1:])})" if bad[1:] else ""
        raise BadFile(
            f"has '{text_of(cells[bad[0]])[:60]}', which is no number{more}; "
            'if it stands for a gap, list it in "missing"',
            lines[bad[0]],
        )
    if len(units) > 1:
        raise BadFile(f"mixes {some_of(sorted(units))} under '{columns.headers[place]}'")
    known = [float(code) for code in map(str, given) if _NUMBER.fullmatch(code)]
    if options.missing is None:
        known += map(float, _STATED_CODE.findall(columns.title))
    numbers[np.isin(numbers, known)] = np.nan
    gaps = []
    for code, is_far in _likely_codes(numbers) if options.missing != [] else ():
        at = np.flatnonzero(numbers == code)
        # A power of 999 is rare, but it happens; and markets cap their prices at 9999.
        may_be_true = 0 < code < (10_000 if _PRICE.search(columns.headers[place]) else 9999)
        if is_gap := options.missing is None and is_far and not may_be_true:
            numbers[at] = np.nan
            gaps.append(code)
        context.doubt(
            options,
            f"{code:.10g} under '{columns.headers[place]}' in the lines "
            f"{some_of(lines[own] for own in at.tolist())} looks like a code for a missing value, "
            f'and is read as {"a gap" if is_gap else "a value"}; list such codes in "missing", '
            "or set that to [] if there are none",
        )
    return Values(numbers, min(units, default=None), gaps)


def _unread(numbers: Floats, cells: list[Cell]) -> list[int]:
    return [at for at in np.flatnonzero(np.isnan(numbers)).tolist() if not is_missing(cells[at])]


def _likely_codes(numbers: Floats) -> list[tuple[float, bool]]:
    """Those that are spelled like one and stand out, and whether they lie far from all others."""
    ordered = np.unique(numbers[np.isfinite(numbers)])
    codes = [
        own
        for own in np.union1d(ordered[:3], ordered[-3:]).tolist()
        if abs(own) >= _LEAST_FILL_VALUE or (own != 99 and _CODE.fullmatch(text_of(own)))
    ]
    others = ordered[~np.isin(ordered, codes)]
    largest, least = np.abs(others).max(initial=0), others.min(initial=0)
    return [
        (code, abs(code) > _FAR_OUT * largest or code <= -999)
        for code in codes
        if abs(code) > _FAR_OUT * largest or code < _FAR_OUT * least
    ]


def _stated_units(columns: Columns, place: int, cell_unit: str | None) -> list[str]:
    """Texts that may tell the unit: the column's own, and else other columns or the title."""
    own = [cell_unit or "", columns.units[place], columns.headers[place]]
    own += sorted(map(text_of, set(columns.body.under("currency", columns.keys))))
    if any(map(currencies_in, own)):
        return own
    for at in columns.of_units:
        own += sorted(map(text_of, set(columns.body.column(at))))
    is_alone = len(columns.headers) - len(columns.of_time) == 1
    if _PRICE.search(columns.headers[place]) or (is_alone and _PRICE.search(columns.title)):
        own += [line for line in columns.title.splitlines() if len(currencies_in(line)) == 1][:1]
    return own


def _unit_in(text: str) -> str | None:
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)
    if is_plain_unit(text):
        return text.strip("()[]")
    if currencies := currencies_in(text):
        per = re.search(r"(?i)(?:/|per|_)[ _]?([km])wh", text)
        return currencies[0].name + (f"/{'k' if per[1] in 'kK' else 'M'}Wh" if per else "")
    last_word = re.split(r"[\s_]", text)[-1]
    return next(filter(is_plain_unit, [*bracketed[::-1], last_word]), None)
