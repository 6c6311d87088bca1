"""From a sheet to a profile or a history: its numbers, their unit and gaps, and how it was read."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import LONGEST_BRIDGE_S, Dated, on_the_clock, with_gaps
from vppgen.case.readings import Reading
from vppgen.cells import Cell, text_of
from vppgen.errors import some_of
from vppgen.readers.columns import Columns, columns_of
from vppgen.readers.context import Clock, Context, ProfileFile, place_of
from vppgen.readers.intervals import Intervals, step_means
from vppgen.readers.numbers import (
    Money,
    Numbers,
    check_currency,
    currencies_in,
    is_missing,
    is_plain_unit,
    split_unit,
)
from vppgen.readers.sheet import BadFile
from vppgen.readers.stamps import Download, check_unstamped, find_stamps, recognised
from vppgen.readers.timing import Timed, Timer

_FAULTY_NUMBER = re.compile(r"#[A-Z/0]+[!?]|-?(?i:inf)|(\S+\s)?\W?\d+\W\d+\W?")
_FINER_PARTS_S = (900, 300)
# Rows of nines, and the ends of the ranges that loggers count in.
MISSING_CODE = re.compile(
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


def column_names(options: ProfileFile, name: str, context: Context) -> list[str]:
    """The headers of all that is no time, and does not choose the rows."""
    columns = columns_of(options, name, context)
    stamps = find_stamps(columns, options, context)
    others = {*columns.of_time, *(stamps.places(columns) if stamps else ())}
    others |= {place_of(header, columns.headers) for header in options.where}
    return [header for at, header in enumerate(columns.headers) if header and at not in others]


def plain_values(options: ProfileFile, name: str, context: Context) -> list[float]:
    """A column's numbers in any order, whenever they were."""
    columns = columns_of(options, name, context)
    place = columns.value_place(options, name, columns.of_time)
    values = values_of(columns, place, options, context)
    context.readings.append(_reading(columns, place, values, options))
    return [value for value in with_gaps(values.numbers) if value is not None]


def read_column(
    options: ProfileFile, name: str, context: Context, download: Download | None = None
) -> Intervals | list[float | None]:
    """The intervals, or a list if it has no stamps; empty if the case's own times have faults."""
    download = download or recognised(columns_of(options, name, context), options)
    columns, clock = download.columns, context.clock
    stamps = find_stamps(columns, options, context)
    if (place := download.price_place) is None:
        others = columns.of_time + (stamps.places(columns) if stamps else [])
        others += [] if options.per is None else [columns.named(options.per, "per")]
        place = columns.value_place(options, name, others)
    if stamps is None and options.time_column is None:
        check_unstamped(columns, place, clock)
    values = values_of(columns, place, options, context)
    reading = _reading(columns, place, values, options)
    if stamps is None:
        _check_no_row_is_lost(columns, options, context)
        context.readings.append(reading if clock is None else _of_steps(reading, values, clock))
        return with_gaps(values.numbers)
    if clock is None:
        return []
    timed = Timer(download, stamps, options, context).timed(values.numbers, place)
    context.readings.append(_of_stamps(reading, timed, stamps.label(columns), clock))
    doubts = [f'{code:.10g} is read as a gap, unless "missing" is []' for code in values.codes]
    return timed.intervals._replace(doubts=tuple(doubts))


def _check_no_row_is_lost(columns: Columns, options: ProfileFile, context: Context) -> None:
    """Without stamps, that would move all the rows after it."""
    lines, header = columns.body.lines, columns.units[0] or columns.headers[0]
    if len(columns.headers) > 1:
        return
    jumps = np.flatnonzero(np.diff(lines) > 1)
    if 0 < len(jumps) < len(lines) - 1:
        raise BadFile(
            "has an empty line, which may stand for a missing value; remove it, or write - there",
            lines[jumps[0]] + 1,
        )
    if (columns.title or columns.units[0]) and _FAULTY_NUMBER.fullmatch(header):
        raise BadFile(f"has '{header[:60]}', which is no number and no header", columns.header_line)
    is_apart = header and not len(jumps) and lines[0] > columns.header_line + 1
    if is_apart or (header and text_of(columns.body.rows[0][0]) == "-"):
        context.doubt(
            options,
            f"its first step is line {lines[0]}; below the header, write n/a for a missing value, "
            "and [-] for no unit",
        )


def _reading(columns: Columns, place: int, values: Values, options: ProfileFile) -> Reading:
    column = columns.headers[place] or f"number {place + 1}"
    column += "".join(f", where {header} is {value}" for header, value in options.where.items())
    lines = f"{columns.body.lines[0]} to {columns.body.lines[-1]}"
    return Reading(options.file, lines, column, values.unit, _first(values.numbers)[1], None)


def _first(values: Floats) -> tuple[int, float | None]:
    at = int(np.argmax(~np.isnan(values))) if len(values) else 0
    return at, next(iter(with_gaps(values[at : at + 1])), None)


def _of_steps(reading: Reading, values: Values, clock: Clock) -> Reading:
    step = max(round((clock.product_start - clock.start) / clock.step), 0)
    return replace(
        reading,
        stamps_from="none are read; the rows are the steps from time.start",
        first_time=clock.spelled(_first(values.numbers)[0] * clock.step.total_seconds()),
        value_at_product_start=_first(values.numbers[step : step + 1])[1],
    )


def _of_stamps(reading: Reading, timed: Timed, label: str, clock: Clock) -> Reading:
    starts_s, ends_s, values, _ = timed.intervals
    at, value = _first(values)
    begin_s = (clock.product_start - clock.start).total_seconds()
    step_s = clock.step.total_seconds()
    at_start = step_means(starts_s - begin_s, ends_s - begin_s, values, step_s, 1)
    return replace(
        reading,
        column=reading.column + (f", by {label}" if label else ""),
        zone=str(timed.zone.zone),
        zone_from=timed.zone.origin,
        stamps=timed.edge,
        stamps_from=timed.edge_from,
        first_value=value,
        first_time=None if value is None else clock.spelled(float(starts_s[at])),
        value_at_product_start=_first(at_start)[1],
    )


def past_values(options: ProfileFile, name: str, context: Context) -> dict[str, Any] | None:
    """A history's series as raw `PastValues`; None if the case's own times have faults."""
    if options.typical_year:
        raise BadFile('takes no "typical_year", since a history is what happened')
    of_its_year = options.model_copy(update={"typical_year": False})
    column, clock = read_column(of_its_year, name, context), context.clock
    if clock is None:
        return None
    if not isinstance(column, Intervals):
        raise BadFile("has no time stamps, which a history needs")
    whole = _keeping_gaps_short(column, clock)
    return {
        "start": on_the_clock(whole.start_s, clock.local).isoformat(),
        "step_minutes": whole.step_s / 60,
        "values": with_gaps(whole.values),
    }


def _keeping_gaps_short(column: Intervals, clock: Clock) -> Dated:
    """The whole series. A gap empties each part that it touches, so that ten minutes may cost two
    hours. Where a gap would grow too long to be bridged, the parts are finer."""
    whole, is_filled = column.whole(clock), ~np.isnan(column.values)
    starts_s, ends_s = column.ends_s[is_filled][:-1], column.starts_s[is_filled][1:]
    is_short = (starts_s < ends_s) & (ends_s - starts_s <= LONGEST_BRIDGE_S)
    short_s = clock.start.timestamp() + starts_s[is_short]
    for part_s in _FINER_PARTS_S:
        would_fit = whole.end_s - whole.start_s <= part_s * limits.PROFILE_VALUES
        if would_fit and np.isnan(whole.bridged().means(short_s, 1, 1.0)).any():
            whole = column.whole(clock, part_s)
    return whole


def values_of(columns: Columns, place: int, options: ProfileFile, context: Context) -> Values:
    """A column's numbers, divided by `per` and times `factor`, and their unit."""
    numbers, cell_unit, codes = _numbers(columns, place, options, context)
    stated = _stated_units(columns, place, cell_unit)
    if options.factor is None:
        for text in stated:
            check_currency(text, context.currency, 'the "factor"')
    unit = next(filter(None, map(_unit_in, stated)), None)
    if options.factor is not None:
        numbers = numbers * options.factor
        unit = f"{unit or 'not stated'}, times {options.factor:g}"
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
            f"{some_of(lines[row] for row in at.tolist())} looks like a code for a missing value, "
            f'and is read as {"a gap" if is_gap else "a value"}; list such codes in "missing", '
            "or set that to [] if there are none",
        )
    return Values(numbers, min(units, default=None), gaps)


def _unread(numbers: Floats, cells: list[Cell]) -> list[int]:
    return [at for at in np.flatnonzero(np.isnan(numbers)).tolist() if not is_missing(cells[at])]


def _likely_codes(numbers: Floats) -> list[tuple[float, bool]]:
    """Values that look like a code and stand out, and whether they lie far from all others."""
    ordered = np.unique(numbers[np.isfinite(numbers)])
    codes = [
        value
        for value in np.union1d(ordered[:3], ordered[-3:]).tolist()
        if abs(value) >= _LEAST_FILL_VALUE
        or (value != 99 and MISSING_CODE.fullmatch(text_of(value)))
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
    texts = [cell_unit or "", columns.units[place], columns.headers[place]]
    texts += sorted(map(text_of, set(columns.body.under("currency", columns.keys))))
    if any(map(currencies_in, texts)):
        return texts
    for at in columns.of_units:
        texts += sorted(map(text_of, set(columns.body.column(at))))
    is_alone = len(columns.headers) - len(columns.of_time) == 1
    if _PRICE.search(columns.headers[place]) or (is_alone and _PRICE.search(columns.title)):
        texts += [line for line in columns.title.splitlines() if len(currencies_in(line)) == 1][:1]
    return texts


def _unit_in(text: str) -> str | None:
    bracketed = re.findall(r"[(\[]([^()\[\]]+)[)\]]", text)
    if is_plain_unit(text):
        return text.strip("()[]")
    if currencies := currencies_in(text):
        per = re.search(r"(?i)(?:/|per|_)[ _]?([km])wh", text)
        return currencies[0].name + (f"/{'k' if per[1] in 'kK' else 'M'}Wh" if per else "")
    last_word = re.split(r"[\s_]", text)[-1]
    return next(filter(is_plain_unit, [*bracketed[::-1], last_word]), None)
