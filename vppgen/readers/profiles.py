"""From a sheet to a profile or a history: its numbers, their unit and gaps, and how it was read."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vppgen import limits
from vppgen.arrays import Floats
from vppgen.case.dated import HOUR_S, LONGEST_BRIDGE_S, Dated, on_the_clock, with_gaps
from vppgen.case.readings import Reading
from vppgen.cells import Cell, text_of
from vppgen.errors import some_of
from vppgen.readers.columns import Columns, columns_of
from vppgen.readers.context import Clock, Context, ProfileFile, place_of
from vppgen.readers.intervals import Intervals, step_means
from vppgen.readers.layouts import PRICES
from vppgen.readers.numbers import Money, Numbers, currencies_in, is_missing, no_number, split_unit
from vppgen.readers.sheet import BadFile
from vppgen.readers.stamps import Stamps, check_unstamped, find_stamps
from vppgen.readers.timing import Timer
from vppgen.readers.units import is_plain_unit, per_mw_and_hour, price_factor, unit_in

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
_UNIT_IN_TITLE = re.compile(r"(?m)(?:\bin |[(\[]|: ?|\D (?=[kM]?Wh *$))([kM]?Wh?)\b(?!/)")
_FAR_OUT, _FEWEST_RISES = 3, 12
_LEAST_FILL_VALUE = 1e19


class Values(NamedTuple):
    numbers: Floats
    """NaN for a gap."""
    unit: str | None
    codes: list[float]
    """Those that became gaps unasked."""
    is_per_row: bool = False
    """Whether each is an amount for its whole interval, and not yet a rate."""


def value_places(columns: Columns, stamps: Stamps | None, options: ProfileFile) -> list[int]:
    """The columns that are no time, and neither choose the rows nor divide them."""
    taken = {*columns.roles, *(stamps.places(columns) if stamps else ())}
    taken |= {place_of(header, columns.headers) for header in options.where}
    taken |= {columns.named(options.per, "per")} if options.per else set()
    return [at for at in range(len(columns.headers)) if at not in taken]


def column_names(options: ProfileFile, name: str, context: Context) -> list[str]:
    columns = columns_of(options, name, context)
    others = value_places(columns, find_stamps(columns, options, context), options)
    return [columns.headers[at] for at in others if columns.headers[at]]


def plain_values(options: ProfileFile, name: str, context: Context) -> list[float]:
    """A column's numbers in any order, whenever they were."""
    columns = columns_of(options, name, context)
    place = columns.value_place(options, name, value_places(columns, None, options))
    values = values_of(columns, place, options, context)
    context.readings.append(_reading(columns, place, values, options))
    return [value for value in with_gaps(values.numbers) if value is not None]


def read_column(
    options: ProfileFile, name: str, context: Context, found: tuple[Columns, int] | None = None
) -> Intervals | list[float | None]:
    """The intervals, or a list if it has no stamps; empty if the case's own times have faults.
    `found` has the place of the values, if that is known."""
    columns, place = found or (columns_of(options, name, context, PRICES), None)
    stamps, clock = find_stamps(columns, options, context), context.clock
    if place is None:
        place = columns.value_place(options, name, value_places(columns, stamps, options))
    if stamps is None and options.time_column is None:
        check_unstamped(columns, place, clock)
    values = values_of(columns, place, options, context)
    if stamps is None:
        _check_no_row_is_lost(columns, options, context)
    if clock is None:
        return [] if stamps else with_gaps(values.numbers)
    if stamps is None:
        edges_s: Any = clock.step_s * np.arange(len(values.numbers) + 1)
        rows = Intervals(edges_s[:-1], edges_s[1:], values.numbers)
        told: Any = {"stamps_from": "none are read; the rows are the steps from time.start"}
    else:
        rows, told = Timer(columns, stamps, options, context).timed(values.numbers, place)
    doubts = [f'{code:.10g} is read as a gap, unless "missing" is []' for code in values.codes]
    rows = rows._replace(values=_per_hour(values, rows, options, context), doubts=tuple(doubts))
    reading = _reading(columns, place, values, options, stamps.label(columns) if stamps else "")
    context.readings.append(_with_first_values(replace(reading, **told), rows, clock))
    return rows if stamps else with_gaps(rows.values)


def _per_hour(values: Values, rows: Intervals, options: ProfileFile, context: Context) -> Floats:
    """The amounts as rates. A `factor` or `per` may have seen to that already."""
    numbers, lengths_s = rows.values, rows.ends_s - rows.starts_s
    is_rising = np.sum(np.diff(numbers) > 0) > _FEWEST_RISES and not np.any(np.diff(numbers) < 0)
    if is_rising and values.is_per_row and context.meaning != "reserve price":
        context.doubt(options, "its energy only rises; give a meter's totals as energy per row")
    if not values.is_per_row or np.all(lengths_s == HOUR_S):
        return numbers
    if context.meaning != "reserve price":
        energy = f"it has {values.unit or 'energy'} per {np.median(lengths_s) / 60:g} minutes"
        if options.factor is not None or options.per is not None:
            advice = f'for power, its "factor" needs another {HOUR_S / np.median(lengths_s):.6g}'
            context.doubt(options, f"{energy}, read as it stands; {advice}")
            return numbers
        context.doubt(options, f'{energy}, read as mean power; a "factor" of 1 keeps the energy')
    return np.asarray(numbers * HOUR_S / lengths_s)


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


def _reading(
    columns: Columns, place: int, values: Values, options: ProfileFile, by: str = ""
) -> Reading:
    column = columns.headers[place] or f"number {place + 1}"
    column += "".join(f", where {header} is {value}" for header, value in options.where.items())
    column += f", by {by}" if by else ""
    lines = f"{columns.body.lines[0]} to {columns.body.lines[-1]}"
    return Reading(options.file, lines, column, values.unit, _first(values.numbers)[1], None)


def _first(values: Floats) -> tuple[int, float | None]:
    at = int(np.argmax(~np.isnan(values))) if len(values) else 0
    return at, next(iter(with_gaps(values[at : at + 1])), None)


def _with_first_values(reading: Reading, rows: Intervals, clock: Clock) -> Reading:
    at, value = _first(rows.values)
    begin_s, step_s = (clock.product_start - clock.start).total_seconds(), clock.step_s
    at_start = step_means(rows.starts_s - begin_s, rows.ends_s - begin_s, rows.values, step_s, 1)
    reading = replace(reading, first_value=value, value_at_product_start=_first(at_start)[1])
    return replace(reading, first_time=None if value is None else clock.spelled(rows.starts_s[at]))


def past_column(
    options: ProfileFile, name: str, context: Context, found: tuple[Columns, int] | None = None
) -> Intervals:
    """Of a history, or of results."""
    if options.typical_year:
        raise BadFile('takes no "typical_year", since it tells what happened')
    column = read_column(options.model_copy(update={"typical_year": False}), name, context, found)
    if not isinstance(column, Intervals):
        raise BadFile("has no time stamps, which a history or results need")
    return column


def past_values(options: ProfileFile, name: str, context: Context) -> dict[str, Any] | None:
    """A history's series as raw `PastValues`; None if the case's own times have faults."""
    if (clock := context.clock) is None:
        return None
    return as_raw(_keeping_gaps_short(past_column(options, name, context), clock), clock)


def as_raw(series: Dated, clock: Clock) -> dict[str, Any]:
    return {
        "start": on_the_clock(series.start_s, clock.local).isoformat(),
        "step_minutes": series.step_s / 60,
        "values": with_gaps(series.values),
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
    numbers, cell_unit, codes, _ = _numbers(columns, place, options, context)
    are_scaled = any(text_of(cell).endswith("%") for cell in columns.starts[place])
    stated = _stated_units(columns, place, "%" if are_scaled else cell_unit)
    unit, factor = next(filter(None, map(_unit_in, stated)), None), options.factor
    titles = _UNIT_IN_TITLE.findall(columns.title)
    found = (known for known in map(unit_in, stated + titles * (len(set(titles)) == 1)) if known)
    quantity, size, *_ = next((known for known in found if known.is_sure), (None, 1.0))
    is_power, label = context.meaning in ("profile", "kW"), columns.label(place)
    # A factor such as 0.001 only changes the prefix.
    is_per_row = is_power and quantity == "energy" and factor in (None, 1e-3, 1e3)
    is_per_row &= not re.search("(?i)wh", options.per or "")
    is_per_row |= bool(columns.layout.block) and not columns.keys[place].endswith("_h")
    if factor is None:
        factor = price_factor(stated, context.currency, 'the "factor"')
        if context.meaning == "reserve price":
            texts = [*(text for text in stated[3:] if re.search("/ ?[kM]W", text)), *stated[2::-1]]
            factor, is_per_row = per_mw_and_hour(" ".join(texts), factor, is_per_row)
        elif context.meaning == "kW" and quantity in ("power", "energy"):
            factor = size
        elif context.meaning == "profile" and size == 0.01 and not (options.per or are_scaled):
            factor, read = (0.01, "per cent") if np.any(numbers > 1.5) else (1, "shares")
            context.doubt(options, f"'{label}' is read as {read}; set \"factor\" to 0.01 or 1")
        elif quantity in ("current", "Fahrenheit") or (quantity and context.meaning == "kW"):
            context.doubt(options, f"'{label}' is {quantity}, and is read as it stands; convert it")
    if options.factor is not None or factor != 1:
        numbers, unit = numbers * factor, f"{unit or 'not stated'}, times {factor:g}"
    if options.per is not None:
        at = columns.named(options.per, "per")
        sizes = _numbers(columns, at, options, context).numbers
        numbers = numbers / np.where(sizes == 0, np.nan, sizes)
        unit = f"{unit or 'not stated'}, divided by {columns.headers[at]}"
    return Values(numbers, unit, codes, is_per_row)


def _numbers(columns: Columns, place: int, options: ProfileFile, context: Context) -> Values:
    cells, lines = columns.body.column(place), columns.body.lines
    if texts := set(options.missing_texts):
        cells = ["" if text_of(cell) in texts else cell for cell in cells]
    reader = Numbers(columns.body, options.decimal, columns.roles)
    numbers, units = reader.array(cells), set[str]()
    if _unread(numbers, cells) or Money in set(map(type, cells)):
        pairs = list(map(split_unit, cells))
        cells, units = [cell for cell, _ in pairs], {unit for _, unit in pairs if unit}
        numbers = reader.array(cells)
    if bad := _unread(numbers, cells):
        raise no_number(cells[bad[0]], [lines[at] for at in bad])
    if len(units) > 1:
        raise BadFile(f"mixes {some_of(sorted(units))} under '{columns.headers[place]}'")
    known = options.missing_numbers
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
    for at, cells in enumerate(columns.starts):
        if cells and all(is_plain_unit(text_of(cell)) for cell in cells):
            texts += sorted(map(text_of, set(columns.body.column(at))))
    is_alone = len(columns.headers) - len(columns.roles) == 1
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
