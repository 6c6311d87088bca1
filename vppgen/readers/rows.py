"""From a sheet's cells to the rows of one of the case's tables."""

import json
from collections.abc import Collection, Sequence
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from vppgen.case.devices import BATTERY_FIELDS, ENERGY_FIELDS
from vppgen.case.values import Record
from vppgen.readers import units
from vppgen.readers.context import Context
from vppgen.readers.headers import Table
from vppgen.readers.zone_choice import ZoneChoice, chosen_zone
from vppgen.tables.escaping import unescaped
from vppgen.tables.numbers import Numbers, split_unit
from vppgen.tables.sheet import BadFile, Cell, text_of
from vppgen.tables.time_columns import serial_times
from vppgen.tables.times import possible_instants, read_times
from vppgen.tables.zones import stated_zone

NOT_GIVEN = {"", "-", "–", "—", "n/a", "na"}


class Entry(NamedTuple):
    """One row of a sheet."""

    position: int
    line: int
    values: dict[str, Any]
    """By field, without the empty cells. One that is not of its kind stays text, to be reported."""


def used_fields(record: type[Record], rows: list[dict[str, Any]]) -> list[str]:
    return [name for name in record.model_fields if any(name in row for row in rows)]


def series_cell(text: str, profile_names: Collection[str]) -> Any:
    """A profile's name or a list in JSON; the text itself if it is neither."""
    if text not in profile_names and text.startswith("["):
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            pass
    return text


def series_text(value: Any, profile_names: Collection[str]) -> str:
    """What `series_cell` reads back, in a column that is not all numbers."""
    if isinstance(value, str):
        return value
    text = json.dumps(value)
    while text in profile_names:
        if text.startswith("["):
            text = f"[ {text[1:]}"
        else:
            text = f"-0{text[1:]}" if value < 0 else f"0{text}"
    return text


def numeric_places(tables: Sequence[Table]) -> set[int]:
    return {
        place
        for table in tables
        for name, place in table.places.items()
        if table.kinds[name] in ("number", "series")
    }


def entries_of(table: Table, numeric: Collection[int], context: Context) -> list[Entry]:
    """The `numeric` columns may settle the decimal mark."""
    options, body = table.options, table.body
    numbers = Numbers(body, options.decimal, set(range(len(table.header))) - set(numeric))
    columns: dict[str, list[Any]] = {}
    for name in table.places:
        cells, kind = table.cells(name), table.kinds[name]
        columns[name] = [unescaped(own) if isinstance(own, str) else text_of(own) for own in cells]
        if kind in ("number", "series"):
            if name not in options.factors:
                _check_units(table, name, context.currency)
            names = context.profile_names if kind == "series" else ()
            factor = options.factors.get(name, 1.0)
            columns[name] = _numbers(name, cells, columns[name], numbers, names, factor)
    # All together, since a departure can settle how an arrival is written.
    timed = [name for name in table.places if table.kinds[name] == "time"]
    cells = [cell for name in timed for cell in table.cells(name)]
    moments = iter(read_times(cells, body.lines * len(timed), options.day_first))
    for name in timed:
        pairs = zip(serial_times(columns[name]).moments(), columns[name], strict=True)
        columns[name] = [next(moments) or serial or text for serial, text in pairs]
    return [
        Entry(at, line, {name: own[at] for name, own in columns.items() if own[at] != ""})
        for at, line in enumerate(body.lines)
    ]


def _check_units(table: Table, name: str, currency: str) -> None:
    cells = table.cells(name)
    for label in table.labels(name):
        units.check_unit(name, label, cells, table.head.lines[0])
    if units.is_money(name):
        for stated in (*table.labels(name), *sorted({split_unit(cell)[1] for cell in cells})):
            units.check_currency(stated, currency, f'"factors": {{"{name}": …}}')


def time_label(table: Table, name: str) -> str:
    """A field's headers. A zone that only another time's header states holds for it too."""
    timed = [name, *(own for own in table.places if table.kinds[own] == "time")]
    labels = [" ".join(table.labels(own)).strip() for own in timed]
    return next(filter(stated_zone, labels), labels[0])


def stated_choice(table: Table, name: str, context: Context) -> ZoneChoice | None:
    """None leaves a plain table's times to `time.timezone`, like all in the case."""
    if table.options.timezone or stated_zone(time_label(table, name)):
        return chosen_zone(table.options, context, time_label(table, name))
    return None


def table_rows(table: Table, entries: list[Entry], context: Context) -> list[Entry]:
    """With the defaults, an id, and the UTC offset that the file implies."""
    timed = [name for name in table.places if table.kinds[name] == "time"]
    zones = {name: stated_choice(table, name, context) for name in timed}
    rows = []
    for at, line, values in entries:
        row: dict[str, Any] = {} if "id" in table.places else {"id": str(at + 1)}
        row |= with_defaults(table, values)
        for name, choice in zones.items():
            if not isinstance(moment := values.get(name), datetime):
                continue
            if moment.tzinfo is not None:
                row[name] = datetime.fromisoformat(moment.isoformat())
            elif choice is not None:
                row[name] = _with_offset(moment, choice.zone, line)
                if choice.doubt:
                    context.doubt(table.options, choice.doubt)
        rows.append(Entry(at, line, row))
    return rows


def with_defaults(table: Table, values: dict[str, Any]) -> dict[str, Any]:
    """A session takes only those of its own sort, which its cells tell or else the defaults."""
    defaults = table.options.defaults
    others: Collection[str] = ()
    for given in (values, defaults) if table.name == "ev_sessions" else ():
        if ("energy_kwh" in given) != ("capacity_kwh" in given):
            others = BATTERY_FIELDS if "energy_kwh" in given else ENERGY_FIELDS
        elif given is values and any(name.startswith("soc_") for name in given):
            others = ENERGY_FIELDS
        if others:
            break
    return {name: value for name, value in defaults.items() if name not in others} | values


def _with_offset(moment: datetime, zone: tzinfo, line: int) -> datetime:
    if len(instants := possible_instants(moment, zone)) != 1:
        raise BadFile(f"has {moment}, in a clock change; add a UTC offset", line)
    return datetime.fromisoformat(instants[0].astimezone(zone).isoformat())


def _numbers(
    name: str,
    cells: list[Cell],
    texts: list[str],
    numbers: Numbers,
    profile_names: Collection[str],
    factor: float,
) -> list[Any]:
    own = [
        "" if text in profile_names else units.bare(cell, name)
        for cell, text in zip(cells, texts, strict=True)
    ]
    values: list[Any] = []
    for text, number in zip(texts, numbers.column(own), strict=True):
        if number is not None:
            values.append(number if units.is_percentage(text) else number * factor)
        elif text.lower() in NOT_GIVEN and text not in profile_names:
            values.append("")
        else:
            values.append(series_cell(text, profile_names))
    return values
