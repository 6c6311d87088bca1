"""From a sheet to the rows of one of the case's tables."""

import difflib
import json
from collections.abc import Collection
from datetime import datetime, tzinfo
from functools import cache
from typing import Any

from vppgen import limits
from vppgen.case.parsing import suggestion
from vppgen.case.sources import units
from vppgen.case.sources.context import Context, some_of
from vppgen.case.sources.options import TableFile
from vppgen.case.values import Record
from vppgen.tables.escaping import unescaped
from vppgen.tables.numbers import Numbers, is_number
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of
from vppgen.tables.times import (
    from_serial,
    looks_like_time,
    possible_instants,
    read_times,
    stated_zone,
)

_HEADER_WITHIN = 50
_NOT_GIVEN = {"", "-", "–", "—", "n/a", "na"}
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "grand_total"}


@cache
def field_kinds(record: type[Record]) -> dict[str, str]:
    """`string`, `number`, `time` or `series`."""
    kinds = {}
    for name, schema in record.model_json_schema()["properties"].items():
        own = schema.get("title") in ("time", "series")
        kinds[name] = schema["title"] if own else schema.get("anyOf", [schema])[0].get("type", "")
    return kinds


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


def table_rows(
    sheet: Sheet, record: type[Record], options: TableFile, context: Context
) -> tuple[list[dict[str, Any]], list[int]]:
    """The rows and their lines. A cell that is not of its kind stays text, to be reported."""
    kinds = field_kinds(record)
    _check_options(options, kinds)
    at = _header_row(sheet, kinds, options)
    header, body = sheet.rows[at], sheet[at + 1 :]
    places = _places(header, body, kinds, options, context)
    labels = {name: [text_of(header[place])] for name, place in places.items()}
    if body.rows and _is_unit_row(body.rows[0], places, kinds):
        for name, place in places.items():
            labels[name].append(text_of(body[:1].column(place)[0]))
        body = body[1:]
    if len(body.rows) > limits.ROWS:
        raise BadFile(f"has more than the limit of {limits.ROWS:,} rows")
    body.check_widths(len(header), least=max(places.values()) + 1)
    for row, line in zip(body.rows[1:][-1:], body.lines[-1:], strict=False):
        if header_key(next(filter(text_of, row))) in _TOTALS:
            raise BadFile("ends in a row of totals; remove it, or move it up if it is none", line)

    numeric = {place for name, place in places.items() if kinds[name] in ("number", "series")}
    numbers = Numbers(body, options.decimal, set(range(len(header))) - numeric)
    columns: dict[str, list[Any]] = {}
    for name, place in places.items():
        cells = body.column(place)
        columns[name] = [unescaped(own) if isinstance(own, str) else text_of(own) for own in cells]
        if place in numeric:
            for label in () if name in options.factors else labels[name]:
                units.check_unit(name, label, cells, sheet.lines[at])
            names = context.profile_names if kinds[name] == "series" else ()
            factor = options.factors.get(name, 1.0)
            columns[name] = _numbers(name, cells, columns[name], numbers, names, factor)
    # All together, since a departure can settle how an arrival is written.
    timed = [name for name in places if kinds[name] == "time"]
    cells = [cell for name in timed for cell in body.column(places[name])]
    stated = [stated_zone(" ".join(labels[name])) for name in timed]
    zones = [zone for zone in stated for _ in body.rows]
    moments = iter(_moments(cells, body.lines * len(timed), zones, options, context))
    for name in timed:
        columns[name] = [next(moments) or text for text in columns[name]]

    rows = []
    for number, values in enumerate(zip(*columns.values(), strict=True), start=1):
        given = {name: value for name, value in zip(columns, values, strict=True) if value != ""}
        rows.append(({} if "id" in places else {"id": str(number)}) | options.defaults | given)
    return rows, body.lines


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
        elif text.lower() in _NOT_GIVEN and text not in profile_names:
            values.append("")
        else:
            values.append(series_cell(text, profile_names))
    return values


def _check_options(options: TableFile, kinds: dict[str, str]) -> None:
    named = {"columns": options.columns.values(), "defaults": options.defaults}
    for option, names in (named | {"factors": options.factors}).items():
        for name in names:
            if name is not None and name not in kinds:
                hint = suggestion(name, kinds)
                if option == "columns" and kinds.keys() & options.columns.keys():
                    hint = "; headers go on the left and fields on the right"
                raise BadFile(f"cannot be read with '{name}' in \"{option}\": it is no field{hint}")


def _field_of(cell: Cell, kinds: dict[str, str], options: TableFile) -> str | None:
    """The empty text for a column that is to be left out."""
    text = text_of(cell)
    if text in options.columns:
        return options.columns[text] or ""
    bracketed = units.BRACKETED.fullmatch(text)
    for key in (header_key(text), *([header_key(bracketed[1])] if bracketed else [])):
        for header, name in options.columns.items():
            if key and header_key(header) == key:
                return name or ""
        for name in kinds:
            if key.replace("_", "") == name.replace("_", ""):
                return name
    return None


def _header_row(sheet: Sheet, kinds: dict[str, str], options: TableFile) -> int:
    scores = [
        sum(bool(_field_of(cell, kinds, options)) for cell in row[:200])
        for row in sheet.rows[:_HEADER_WITHIN]
    ]
    if not max(scores):
        raise BadFile(
            f"has no header with a field ({some_of(kinds)}); it begins with "
            f'{some_of(map(text_of, sheet.rows[0]))}. Map its headers with "columns"'
        )
    return scores.index(max(scores))


def _places(
    header: list[Cell], body: Sheet, kinds: dict[str, str], options: TableFile, context: Context
) -> dict[str, int]:
    places: dict[str, int] = {}
    unknown = []
    for place, cell in enumerate(header):
        name = _field_of(cell, kinds, options)
        if name in places:
            raise BadFile(f"has two columns for {name}: '{header[places[name]]}' and '{cell}'")
        if name:
            places[name] = place
        elif name is None and (text_of(cell) or (place and any(map(text_of, body.column(place))))):
            unknown.append(text_of(cell) or f"column {place + 1}")
    headers = [text_of(cell) for cell in header]
    for own, name in options.columns.items():
        if name is not None and name not in places:
            raise BadFile(f"has no column '{own}'{suggestion(own, headers)}")
    for own in unknown[:200]:
        # A slip in a header must not turn into a default.
        unused = kinds.keys() - places.keys()
        for near in difflib.get_close_matches(header_key(own), unused, 1, 0.75):
            raise BadFile(
                f"has the unknown column '{own}'; did you mean '{near}'? "
                'In "columns", map it to a field or to null'
            )
    if unknown:
        context.notes.append(
            f'{options.file}: left out the columns {some_of(unknown)}; in "columns", '
            "map them to fields or to null"
        )
    return places


def _is_unit_row(row: list[Cell], places: dict[str, int], kinds: dict[str, str]) -> bool:
    if any(is_number(cell) or looks_like_time(cell) for cell in row):
        return False
    own = {name: text_of(row[place]) for name, place in places.items() if place < len(row)}
    return any(text for name, text in own.items() if kinds[name] != "string") and all(
        units.is_unit(text) for name, text in own.items() if kinds[name] in ("string", "number")
    )


def _moments(
    cells: list[Cell],
    lines: list[int],
    zones: list[tzinfo | None],
    options: TableFile,
    context: Context,
) -> list[datetime | None]:
    moments = read_times(cells, lines, options.day_first)
    for at, (cell, moment) in enumerate(zip(cells, moments, strict=True)):
        moment = moment or from_serial(cell)
        if moment and moment.tzinfo is None and (options.timezone or zones[at]):
            zone = context.zone(options, zones[at])
            if len(instants := possible_instants(moment, zone)) != 1:
                raise BadFile(f"has {moment}, in a clock change; add a UTC offset", lines[at])
            moment = datetime.fromisoformat(instants[0].astimezone(zone).isoformat())
        moments[at] = moment
    return moments
