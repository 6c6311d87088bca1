"""From a sheet to one of the case's tables: which column fills which field, and the rows."""

import difflib
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from vppgen.case.dated import moment_at
from vppgen.case.devices import BATTERY_FIELDS, ENERGY_FIELDS
from vppgen.case.fields import TABLES
from vppgen.case.grid import Network
from vppgen.case.kinds import field_kinds
from vppgen.case.parsing import field_hint, suggestion
from vppgen.case.readings import Reading
from vppgen.cells import Cell, header_key, series_cell, squashed, text_of, unescaped
from vppgen.errors import some_of
from vppgen.readers.columns import TOTALS
from vppgen.readers.context import Context, TableFile, place_of, rows_where
from vppgen.readers.numbers import (
    BRACKETED,
    Numbers,
    bare,
    check_currency,
    check_unit,
    is_amount,
    is_money,
    is_percentage,
    is_unit,
    split_unit,
)
from vppgen.readers.sheet import BadFile, Sheet
from vppgen.readers.times import (
    instants_meant,
    is_time_of_day,
    looks_like_time,
    read_times,
    serial_times,
)
from vppgen.readers.zones import ZoneChoice, chosen_zone, stated_zone

HEADER_WITHIN = 50
NAMING_FIELDS = ("id", "bus", "meter")
_NOTE = re.compile(r"^(#|\*|//|©)|:(\s|$)")
NOT_GIVEN = {"", "-", "–", "—", "n/a", "na"}


@dataclass(frozen=True)
class Table:
    """A sheet, as one of the case's tables sees it."""

    name: str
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

    @classmethod
    def of(cls, name: str, sheet: Sheet, options: TableFile, at: int | None = None) -> "Table":
        """The sheet as this table. `at` is the header's row, if that is known."""
        kinds = field_kinds(TABLES[name])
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
        return cls(name, options, head, body, places, mapped, indices, title_of(sheet, at), clocks)

    @property
    def kinds(self) -> dict[str, str]:
        return field_kinds(TABLES[self.name])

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
            is_unit(text) for kind, text in stated if kind in ("string", "number")
        )

    def below_units(self) -> "Table":
        head = Sheet(self.head.rows + self.body.rows[:1], self.head.lines + self.body.lines[:1])
        return replace(self, head=head, body=self.body[1:])

    def notes_below(self) -> int:
        """How many of the last rows are prose with no value, or the totals."""
        of_values = [at for name, at in self.places.items() if self.kinds[name] != "string"]

        def is_note(row: list[Cell]) -> bool:
            texts = [text for text in map(text_of, row) if text]
            has_value = any(_is_value(cell) for at in of_values for cell in row[at : at + 1])
            is_prose = _NOTE.search(texts[0]) or (len(texts) < 3 and len(texts[0].split()) > 3)
            return bool(is_prose) and not has_value

        rows = self.body.rows
        count = next((at for at, row in enumerate(reversed(rows)) if not is_note(row)), 0)
        count += _ends_in_sums(self.body[: len(rows) - count], of_values, self.options)
        return count if of_values and not self.index_columns else 0

    def chosen_rows(self) -> "Table":
        """The table with the rows that `where` asks for."""
        where = self.options.where
        mapped = self.mapped | {place_of(header, self.header) for header in where}
        return replace(self, body=rows_where(self.body, self.header, where), mapped=mapped)

    def check_shape(self) -> None:
        body = self.body
        body.check_widths(len(self.header))
        for row, line in zip(body.rows[1:][-1:], body.lines[-1:], strict=False):
            if header_key(next(filter(text_of, row))) in TOTALS:
                message = "ends in a row of totals; remove it, or move it up if it is none"
                raise BadFile(message, line)


def title_of(sheet: Sheet, header_row: int) -> str:
    return "\n".join(" ".join(map(text_of, row)) for row in sheet.rows[:header_row])


def trimmed(tables: list[Table], context: Context) -> list[Table]:
    """The tables of one sheet, without its row of units and its notes."""
    if any(table.starts_with_units() for table in tables):
        tables = [table.below_units() for table in tables]
    if count := min(table.notes_below() for table in tables):
        lines = some_of(tables[0].body.lines[-count:])
        context.doubt(
            tables[0].options, f"left out the lines {lines}, as notes or totals below the table"
        )
        tables = [replace(table, body=table.body[:-count]) for table in tables]
    return [table.chosen_rows() for table in tables]


def _ends_in_sums(body: Sheet, places: list[int], options: TableFile) -> bool:
    """Whether the last row sums the others. One that is only called `Total` may be a device."""
    if len(body.rows) < 3 or header_key(next(filter(text_of, body.rows[-1]), "")) not in TOTALS:
        return False
    columns = (Numbers(body, options.decimal).column(body.column(at)) for at in places)
    return any(
        total and math.isclose(total, sum(filter(None, parts)), rel_tol=1e-3)
        for *parts, total in columns
    )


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
    return {
        place
        for table in tables
        for name, place in table.places.items()
        if table.kinds[name] in ("number", "series")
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
            if name not in options.factors:
                _check_units(table, name, context.currency)
            names = context.profile_names if kind == "series" else ()
            factor = options.factors.get(name, 1.0)
            columns[name] = _numbers(name, cells, columns[name], numbers, names, factor)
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


def _check_units(table: Table, name: str, currency: str) -> None:
    cells = table.cells(name)
    for label in table.labels(name):
        check_unit(name, label, cells, table.head.lines[0])
    if is_money(name):
        for stated in (*table.labels(name), *sorted({split_unit(cell)[1] for cell in cells})):
            check_currency(stated, currency, f'"factors": {{"{name}": …}}')


def time_label(table: Table, name: str) -> str:
    """A field's headers. A zone that only another time's header states holds for it too."""
    labels = [" ".join(table.labels(timed)).strip() for timed in (name, *table.timed)]
    return next(filter(stated_zone, labels), labels[0])


def stated_choice(table: Table, name: str, context: Context) -> ZoneChoice | None:
    """The zone that the file states. None leaves its times to `time.timezone`, as in the case."""
    if table.options.timezone or stated_zone(time_label(table, name)):
        return chosen_zone(table.options, context, time_label(table, name))
    return None


def table_rows(table: Table, entries: list[Entry], context: Context) -> list[Entry]:
    """The rows with the defaults, an id, and the UTC offset that the file implies."""
    rows = []
    for at, line, values in entries:
        numbered = {} if "id" in table.places else {"id": str(at + 1)}
        rows.append(Entry(at, line, numbered | with_defaults(table, values)))
    for name in table.timed:
        choice = stated_choice(table, name, context)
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
    name: str,
    cells: list[Cell],
    texts: list[str],
    numbers: Numbers,
    profile_names: Collection[str],
    factor: float,
) -> list[Any]:
    bare_cells = [
        "" if text in profile_names else bare(cell, name)
        for cell, text in zip(cells, texts, strict=True)
    ]
    values: list[Any] = []
    for text, number in zip(texts, numbers.column(bare_cells), strict=True):
        if number is not None:
            values.append(number if is_percentage(text) else number * factor)
        elif text.lower() in NOT_GIVEN and text not in profile_names:
            values.append("")
        else:
            values.append(series_cell(text, profile_names))
    return values


def table_reading(
    table: Table, entries: list[Entry], rows: list[Entry], context: Context
) -> Reading:
    reading, timed = reading_of(table, entries), table.timed
    if not (timed and rows and isinstance(moment := rows[0].values.get(timed[0]), datetime)):
        return reading
    choice = zone_of_cell(entries[0].values.get(timed[0])) or stated_choice(
        table, timed[0], context
    )
    zone, origin = choice[:2] if choice else (context.timezone, "from time.timezone")
    return replace(reading, zone=str(zone), zone_from=origin, first_time=moment.isoformat())


def zone_of_cell(moment: object) -> ZoneChoice | None:
    zone = moment.tzinfo if isinstance(moment, datetime) else None
    return None if zone is None else ZoneChoice(zone, "from the stamps")


def reading_of(table: Table, entries: list[Entry]) -> Reading:
    options, header, lines = table.options, table.header, table.body.lines
    places = sorted(table.places.items(), key=lambda pair: pair[1])
    column = ", ".join(
        name if header[at] == name else f"{header[at] or 'the index'} as {name}"
        for name, at in places
    )
    column += "".join(f", where {header} is {value}" for header, value in options.where.items())
    unit = "those in the fields' names" + "".join(
        f", {name} after a factor of {factor:g}"
        for name, factor in options.factors.items()
        if factor != 1 and name in table.places
    )
    values = entries[0].values if entries else {}
    numbers = [f"{name} {value:.8g}" for name, value in values.items() if isinstance(value, float)]
    span = f"{lines[0]} to {lines[-1]}" if lines else "none"
    first = ", ".join(numbers) or None
    path = f"network.{table.name}" if table.name in Network.model_fields else table.name
    return Reading(options.file, span, column, unit, first, None, field=path)


def meter_of(row: dict[str, Any]) -> str:
    return str(row.get("meter") or row.get("bus"))
