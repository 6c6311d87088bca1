"""From a sheet to one of the case's tables: which column fills which field, and the rows."""

import difflib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vppgen.case.dated import moment_at
from vppgen.case.devices import BATTERY_FIELDS, ENERGY_FIELDS
from vppgen.case.fields import TABLES
from vppgen.case.grid import Network
from vppgen.case.kinds import field_kinds
from vppgen.case.parsing import field_hint, suggestion
from vppgen.case.readings import Reading
from vppgen.cells import Cell, header_key, is_frame, series_cell, squashed, text_of, unescaped
from vppgen.errors import some_of
from vppgen.readers.context import Context, TableFile, place_of, rows_where
from vppgen.readers.numbers import BRACKETED, Numbers, currencies_in, is_amount, split_unit
from vppgen.readers.opening import read_sheet
from vppgen.readers.sheet import BadFile, Sheet, frame_sheet
from vppgen.readers.times import (
    instants_meant,
    is_time_of_day,
    looks_like_time,
    read_times,
    serial_times,
)
from vppgen.readers.totals import rows_of_totals
from vppgen.readers.units import field_factor, is_money, is_unit, price_factor, unit_in
from vppgen.readers.zones import ZoneChoice, chosen_zone, stated_zone

HEADER_WITHIN = 50
NAMING_FIELDS = ("id", "bus", "meter")
_NOTE = re.compile(r"^(#|\*|//|©)|:(\s|$)")
NOT_GIVEN = {"", "-", "–", "—", "n/a", "na", "n.a.", "null"}


@dataclass(frozen=True)
class Table:
    """A sheet, as one of the case's tables sees it."""

    name: str
    kinds: dict[str, str]
    """As `field_kinds` gives them."""
    options: TableFile
    head: Sheet
    """The header, and the row of units if there is one."""
    body: Sheet
    places: dict[str, int]
    """Each field's column."""
    mapped: frozenset[int]
    """The columns that `columns` names, also those that it leaves out."""
    index_columns: int = 0
    title: str = ""
    """All that stands above the header."""
    clocks: dict[str, int] = field(default_factory=dict)
    """By field, the column of a time of day that stands apart from its date."""
    usual_factors: dict[str, float] = field(default_factory=dict)
    """By field, that of its layout, for a file that states no unit."""
    applied: dict[str, float] = field(default_factory=dict)
    """By field, the factor that `entries_of` has put on its first number."""

    @classmethod
    def of(
        cls,
        name: str,
        sheet: Sheet,
        options: TableFile,
        at: int | None = None,
        kinds: dict[str, str] | None = None,
    ) -> "Table":
        """The sheet as this table. `at` is the header's row, if that is known."""
        kinds = kinds or field_kinds(TABLES[name])
        _check_options(options, kinds)
        if at is None:
            at = _header_row(sheet, kinds, options) if sheet.index_columns is None else 0
        header, body = sheet.rows[at], sheet[at + 1 :]
        places, clocks, mapped = _places(header, body, kinds, options)
        if sheet.index_columns is not None:
            first = 1 if sheet.counts_rows else 0
            body = body.where([any(map(text_of, row[first:])) for row in body.rows])
            if sheet.index_columns == 1 and 0 not in {*places.values(), *mapped}:
                places.setdefault("id", 0)
        head, indices = sheet[at : at + 1], sheet.index_columns or 0
        return cls(
            name, kinds, options, head, body, places, mapped, indices, title_of(sheet, at), clocks
        )

    @property
    def timed(self) -> list[str]:
        """The fields of time that it has columns for."""
        return [name for name in self.places if self.kinds[name] == "time"]

    @property
    def header(self) -> list[str]:
        return list(map(text_of, self.head.rows[0]))

    def cells(self, name: str) -> list[Cell]:
        cells = self.body.column(self.places[name])
        if name not in self.clocks:
            return cells
        days = (text_of(cell).removesuffix("T00:00:00") for cell in cells)
        clocks = map(text_of, self.body.column(self.clocks[name]))
        return [
            f"{day} {clock or '?'}" if day else "" for day, clock in zip(days, clocks, strict=True)
        ]

    def labels(self, name: str) -> list[str]:
        places = [by_field[name] for by_field in (self.places, self.clocks) if name in by_field]
        return [text_of(cell) for at in places for cell in self.head.column(at)]

    def starts_with_units(self) -> bool:
        row = self.body.rows[0] if self.body.rows else []
        if any(map(_is_value, row)):
            return False
        stated = [
            (self.kinds[name], text_of(row[at])) for name, at in self.places.items() if row[at:]
        ]
        return any(text for kind, text in stated if kind != "string") and all(
            is_unit(text) for kind, text in stated if text and kind in ("string", "number")
        )

    def below_units(self) -> "Table":
        head = Sheet(self.head.rows + self.body.rows[:1], self.head.lines + self.body.lines[:1])
        return replace(self, head=head, body=self.body[1:])

    def notes_below(self) -> int:
        """How many of the last rows are prose with no value."""
        of_values = [at for name, at in self.places.items() if self.kinds[name] != "string"]

        def is_note(row: list[Cell]) -> bool:
            texts = [text for text in map(text_of, row) if text]
            has_value = any(_is_value(cell) for at in of_values for cell in row[at : at + 1])
            is_prose = _NOTE.search(texts[0]) or (len(texts) < 3 and len(texts[0].split()) > 3)
            return bool(is_prose) and not has_value

        rows = self.body.rows
        count = next((at for at, row in enumerate(reversed(rows)) if not is_note(row)), 0)
        return count if of_values and not self.index_columns else 0

    def chosen_rows(self) -> "Table":
        """The table with the rows that `where` asks for."""
        where = self.options.where
        mapped = self.mapped | {place_of(header, self.header) for header in where}
        return replace(self, body=rows_where(self.body, self.header, where), mapped=mapped)


def title_of(sheet: Sheet, header_row: int) -> str:
    return "\n".join(" ".join(map(text_of, row)) for row in sheet.rows[:header_row])


def trimmed(tables: list[Table], context: Context) -> list[Table]:
    """The tables of one sheet, without its row of units, its notes and its totals."""
    if any(table.starts_with_units() for table in tables):
        tables = [table.below_units() for table in tables]
    body = tables[0].body
    end = len(body.rows) - min(table.notes_below() for table in tables)
    if others := {*_totals(tables, body[:end], context), *range(end, len(body.rows))}:
        lines = some_of(body.lines[at] for at in sorted(others))
        context.doubt(tables[0].options, f"left out the lines {lines}, as notes or totals")
        body = body.where([at not in others for at in range(len(body.rows))])
    return [replace(table, body=body).chosen_rows() for table in tables]


def _totals(tables: list[Table], body: Sheet, context: Context) -> list[int]:
    # A meter's limit does not add up.
    fields = [pair for table in tables if table.name != "meters" for pair in table.places.items()]
    summed = {at for name, at in fields if name.endswith(("_kw", "_kwh"))}
    mapped = {at for table in tables for at in table.places.values()}
    of_text = (mapped - numeric_places(tables)) or ({0} - mapped)
    numbers = Numbers(body, tables[0].options.decimal, of_text)
    try:
        amounts = [
            numbers.column([split_unit(cell)[0] for cell in body.column(at)]) for at in summed
        ]
    except BadFile:
        return []  # Reading them will say why.
    return rows_of_totals(body, amounts, sorted(of_text), partial(context.doubt, tables[0].options))


def _is_value(cell: Cell) -> bool:
    return is_amount(cell) or looks_like_time(cell)


def unknown_columns(tables: Sequence[Table]) -> list[str]:
    """The headers that none of the tables of one sheet takes or leaves out."""
    known = {place for table in tables for place in (*table.places.values(), *table.mapped)}
    first = tables[0]
    return [
        text or f"column {place + 1}"
        for place, text in enumerate(first.header)
        if place not in known and place >= first.index_columns
        # Among rows of several sorts, a column may be for the others alone.
        if (text and not first.options.where)
        or ((text or place) and any(map(text_of, first.body.column(place))))
    ]


def check_no_slip(table: Table, unknown: list[str]) -> None:
    """A slip in a header must not turn into a default."""
    unused = table.kinds.keys() - table.places.keys()
    for header in unknown[:200]:
        if difflib.get_close_matches(header_key(header), unused, 1, 0.75):
            hint = field_hint(header, sorted(unused))
            raise BadFile(
                f"has the unknown column '{header}'{hint}{'' if hint.endswith('?') else '.'} "
                'In "columns", map it to a field or to null'
            )


def _check_options(options: TableFile, kinds: dict[str, str]) -> None:
    named = {"columns": options.mapped_fields, "defaults": options.defaults}
    for option, names in (named | {"factors": options.factors}).items():
        for name in names:
            if name not in kinds:
                hint = field_hint(name, kinds)
                if option == "columns" and kinds.keys() & options.columns.keys():
                    hint = "; headers go on the left and fields on the right"
                raise BadFile(f"cannot be read with '{name}' in \"{option}\": it is no field{hint}")


def _fields_of(cell: Cell, kinds: dict[str, str], options: TableFile) -> tuple[list[str], bool]:
    """What a header fills, and whether `columns` says so."""
    text = text_of(cell)
    if text in options.columns:
        return options.fields_under(text), True
    bracketed = BRACKETED.fullmatch(text)
    for key in (squashed(text), *([squashed(bracketed[1])] if bracketed else [])):
        for header in options.columns:
            if key and squashed(header) == key:
                return options.fields_under(header), True
        for name in kinds:
            if key == name.replace("_", ""):
                return [name], False
    return [], False


def _header_row(sheet: Sheet, kinds: dict[str, str], options: TableFile) -> int:
    scores = [
        sum(bool(_fields_of(cell, kinds, options)[0]) for cell in row[:200])
        for row in sheet.rows[:HEADER_WITHIN]
    ]
    if not max(scores):
        raise BadFile(
            f"has no header with a field ({some_of(kinds)}); it begins with "
            f'{some_of(map(text_of, sheet.rows[0]))}. Map its headers with "columns"'
        )
    return scores.index(max(scores))


def _places(
    header: list[Cell], body: Sheet, kinds: dict[str, str], options: TableFile
) -> tuple[dict[str, int], dict[str, int], frozenset[int]]:
    """By field its column, and that of its time of day; and the columns that `columns` names."""
    clocks: dict[str, int] = {}
    by_name: dict[str, int] = {}
    by_option: dict[str, int] = {}
    mapped = set()
    for place, cell in enumerate(header):
        names, is_mapped = _fields_of(cell, kinds, options)
        found = by_option if is_mapped else by_name
        mapped |= {place} if is_mapped else set()
        for name in names:
            is_clock = kinds[name] == "time" and any(map(is_time_of_day, body[:3].column(place)))
            if (clocks if is_clock else found).setdefault(name, place) != place:
                other = header[(clocks if is_clock else found)[name]]
                raise BadFile(f"has two columns for {name}: '{other}' and '{cell}'")
    places = by_name | by_option
    # A time of day alone is left for the field to refuse.
    places |= {name: clocks.pop(name) for name in clocks.keys() - places.keys()}
    for named in options.columns:
        if not places.keys() >= set(options.fields_under(named)):
            raise BadFile(f"has no column '{named}'{suggestion(named, map(text_of, header))}")
    return places, clocks, frozenset({*mapped, *clocks.values()})


class Entry(NamedTuple):
    """One row of a sheet."""

    position: int
    line: int
    values: dict[str, Any]
    """By field, without the empty cells. One that is not of its kind stays text, to be reported."""


def numeric_places(tables: Sequence[Table]) -> set[int]:
    """With the amounts that no table reads. With points and no unit, 2.1 may be a version."""
    first = tables[0]
    kinds = {at: table.kinds[name] for table in tables for name, at in table.places.items()}
    unread = [at for at in range(len(first.header)) if at not in kinds]
    return {at for at in kinds if kinds[at] in ("number", "series")} | {
        at
        for at in (unread if first.body.delimiter not in (",", None) else ())
        if unit_in(first.header[at]) or "." not in str(first.body.column(at))
    }


def entries_of(table: Table, numeric: Collection[int], context: Context) -> list[Entry]:
    """The table's rows by field. The `numeric` columns may settle the decimal mark."""
    options, body = table.options, table.body
    numbers = Numbers(body, options.decimal, set(range(len(table.header))) - set(numeric))
    columns: dict[str, list[Any]] = {}
    for name in table.places:
        cells, kind = table.cells(name), table.kinds[name]
        columns[name] = [
            unescaped(cell) if isinstance(cell, str) else text_of(cell) for cell in cells
        ]
        if kind in ("number", "series"):
            columns[name] = _numbers(table, name, columns[name], numbers, context)
    # All together, since a departure can settle how an arrival is written.
    cells = [cell for name in table.timed for cell in table.cells(name)]
    moments = iter(read_times(cells, body.lines * len(table.timed), options.day_first))
    for name in table.timed:
        clock_s, offset_s, _ = serial_times(texts := columns[name])
        rows = np.flatnonzero(~np.isnan(clock_s)).tolist()
        serial = {at: moment_at(clock_s[at], offset_s[at]) for at in rows}
        columns[name] = [next(moments) or serial.get(at, text) for at, text in enumerate(texts)]
    return [
        Entry(at, line, {name: column[at] for name, column in columns.items() if column[at] != ""})
        for at, line in enumerate(body.lines)
    ]


def listed_rows(
    source: Any, name: str, kinds: dict[str, str], needs: str, notes: list[str]
) -> tuple[Table, list[Entry]]:
    """A file that takes no options, or a DataFrame. `needs` says which columns it must have."""
    sheet = frame_sheet(source) if is_frame(source) else read_sheet(Path(str(source)), name)
    options = TableFile(file=f"the {name}" if is_frame(source) else str(source))
    context = Context(Path(), notes=notes)
    try:
        table = Table.of(name, replace(sheet, index_columns=None), options, kinds=kinds)
        (table,) = trimmed([table], context)
        table.body.check_widths(len(table.header))
        return table, entries_of(table, numeric_places([table]), context)
    except BadFile as error:
        message = needs if '"columns"' in str(error) else str(error)
        message = re.sub('set "decimal".*', "write it with no mark for thousands", message)
        message = re.sub('[^;]*"factors".*', " write each number with its unit", message)
        raise BadFile(message, error.line) from None


def time_label(table: Table, name: str) -> str:
    """A field's headers. A zone that only another time's header states holds for it too."""
    labels = [" ".join(table.labels(timed)).strip() for timed in (name, *table.timed)]
    return next(filter(stated_zone, labels), labels[0])


def table_rows(table: Table, entries: list[Entry], context: Context) -> list[Entry]:
    """The rows with the defaults, an id, and the UTC offset that the file implies. It notes how
    they were read."""
    rows, first, zone = [], None, None
    for at, line, values in entries:
        numbered = {} if "id" in table.places else {"id": str(at + 1)}
        rows.append(Entry(at, line, numbered | with_defaults(table, values)))
    for name in table.timed:
        # With no zone stated, its times are left to `time.timezone`, as in the case.
        is_stated = table.options.timezone or stated_zone(time_label(table, name))
        choice = chosen_zone(table.options, context, time_label(table, name)) if is_stated else None
        pairs = zip(rows, entries, strict=True)
        dated = [row for row, entry in pairs if isinstance(entry.values.get(name), datetime)]
        meant = instants_meant([row.values[name] for row in dated], choice.zone if choice else UTC)
        for (_, line, values), instants in zip(dated, meant, strict=True):
            if (moment := values[name]).tzinfo is None and choice is not None:
                if len(instants) != 1:
                    raise BadFile(f"has {moment}, in a clock change; add a UTC offset", line)
                moment = instants[0].astimezone(choice.zone)
                if choice.doubt:
                    context.doubt(table.options, choice.doubt)
            values[name] = datetime.fromisoformat(moment.isoformat())
        if rows and first is None:
            local = ZoneChoice(context.clock.local if context.clock else UTC, "from time.timezone")
            first, zone = rows[0].values.get(name), choice or local
    context.readings.append(reading_of(table, entries, first, zone))
    return rows


def with_defaults(table: Table, values: dict[str, Any]) -> dict[str, Any]:
    """The values with defaults: for a session those of its sort, by its cells or else by them."""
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


def _numbers(
    table: Table, name: str, texts: list[str], numbers: Numbers, context: Context
) -> list[Any]:
    profiles = context.profile_names if table.kinds[name] == "series" else ()
    pairs = zip(texts, table.cells(name), strict=True)
    split = [split_unit("" if text in profiles else cell) for text, cell in pairs]
    found = numbers.column([cell for cell, _ in split])
    factors, values = dict[str, float](), list[Any]()
    for text, number, (_, unit), line in zip(texts, found, split, table.body.lines, strict=True):
        if number is None:
            is_given = text.lower() not in NOT_GIVEN or text in profiles
            values.append(series_cell(text, profiles) if is_given else "")
            continue
        if (unit := "%" if text.endswith("%") else unit) not in factors:
            try:
                factors[unit] = _factor(table, name, unit, context)
            except BadFile as error:
                raise BadFile(str(error), line if unit else table.head.lines[0]) from None
        values.append(number if factors[unit] == 1 else float(f"{number * factors[unit]:.15g}"))
    table.applied[name] = next(iter(factors.values()), 1.0)
    sizes = [abs(number or 0) for number, text in zip(found, texts, strict=True) if "%" not in text]
    if factors.get("") == 0.01 and name not in table.options.factors and 0 < max(sizes) <= 1:
        raise BadFile(
            f"has no {name} above 1 under '{table.labels(name)[0]}', so they may be shares or per "
            f'cent; say which with "factors": {{"{name}": 1}} or 0.01',
            table.head.lines[0],
        )
    return values


def _factor(table: Table, name: str, unit: str, context: Context) -> float:
    """Into the field's unit, from a cell's own `unit` or else from its column's."""
    if name in table.options.factors and unit != "%":
        return table.options.factors[name]
    labels = table.labels(name)
    if is_money(name) and (currencies_in(unit) or not (unit or "(%)" in "".join(labels))):
        return price_factor([unit, *labels], context.currency, f'"factors": {{"{name}": …}}')
    if not (stated := unit or next(filter(unit_in, labels[::-1]), "")):
        return table.usual_factors.get(name, 1.0)
    factor, doubt = field_factor(name, stated)
    if is_money(name) or (unit and (doubt or currencies_in(unit))):
        raise BadFile(f"gives {name} in {stated}, which is not its unit")
    if doubt:
        context.doubt(table.options, doubt)
    # A per cent sign has scaled its number already.
    return 1.0 if unit == "%" else factor


def reading_of(
    table: Table, entries: list[Entry], first: object = None, zone: ZoneChoice | None = None
) -> Reading:
    """`first` is its first time, and `zone` that of the times with no offset."""
    options, header, lines = table.options, table.header, table.body.lines
    places = sorted(table.places.items(), key=lambda pair: pair[1])
    column = ", ".join(
        name if header[at] == name else f"{header[at] or 'the index'} as {name}"
        for name, at in places
    )
    column += "".join(f", where {header} is {value}" for header, value in options.where.items())
    values = entries[0].values if entries else {}
    unit = "those in the fields' names" + "".join(
        f", {name} after a factor of {factor:g}"
        for name, factor in table.applied.items()
        if factor != 1
    )
    numbers = ", ".join(f"{key} {cell:.8g}" for key, cell in values.items() if type(cell) is float)
    span = f"{lines[0]} to {lines[-1]}" if lines else "none"
    path = f"network.{table.name}" if table.name in Network.model_fields else table.name
    reading = Reading(options.file, span, column, unit, numbers or None, None, field=path)
    if not isinstance(first, datetime):
        return reading
    stamped = getattr(values.get(table.timed[0]), "tzinfo", None)
    zone = ZoneChoice(stamped, "from the stamps") if stamped else zone
    name, origin = map(str, zone[:2]) if zone else (None, None)
    return replace(reading, zone=name, zone_from=origin, first_time=first.isoformat())


def meter_of(row: dict[str, Any]) -> str:
    return str(row.get("meter") or row.get("bus"))
