"""From a sheet to a profile, with a record of how it was read."""

import re
from dataclasses import replace

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.dated import with_gaps
from vppgen.case.readings import Reading
from vppgen.readers.aligning import step_means
from vppgen.readers.columns import Columns, columns_of
from vppgen.readers.context import Clock, Context
from vppgen.readers.downloads import recognised
from vppgen.readers.intervals import Intervals
from vppgen.readers.options import ProfileFile
from vppgen.readers.selecting import place_of
from vppgen.readers.stamps import check_unstamped, find_stamps
from vppgen.readers.timing import Timed, Timer
from vppgen.readers.values import Values, values_of
from vppgen.tables.sheet import BadFile, text_of

_FAULTY_NUMBER = re.compile(r"#[A-Z/0]+[!?]|-?(?i:inf)|(\S+\s)?\W?\d+\W\d+\W?")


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
    options: ProfileFile, name: str, context: Context
) -> Intervals | list[float | None]:
    """A list if it has no stamps, which is empty if the case's own times have faults."""
    download, clock = recognised(columns_of(options, name, context), options), context.clock
    columns = download.columns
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
    begin_s, step_s = (
        (clock.product_start - clock.start).total_seconds(),
        clock.step.total_seconds(),
    )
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
