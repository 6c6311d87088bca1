"""Which column of a sheet fills which field of a table."""

import difflib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from vppgen.case.fields import TABLES
from vppgen.case.hints import field_hint
from vppgen.case.kinds import series_fields
from vppgen.case.parsing import suggestion
from vppgen.case.values import Record
from vppgen.errors import some_of
from vppgen.readers import units
from vppgen.readers.context import Context
from vppgen.readers.layout import TOTALS
from vppgen.readers.options import TableFile
from vppgen.readers.selecting import place_of, rows_where, squashed
from vppgen.tables.numbers import Numbers, is_amount
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of
from vppgen.tables.times import is_time_of_day, looks_like_time

HEADER_WITHIN = 50
NAMING_FIELDS = ("id", "bus", "meter")
_NOTE = re.compile(r"^(#|\*|//|©)|:(\s|$)")


@cache
def field_kinds(record: type[Record]) -> dict[str, str]:
    """`string`, `number`, `time` or `series`."""
    kinds = {}
    for name, schema in record.model_json_schema()["properties"].items():
        is_time = schema.get("title") == "time"
        kinds[name] = "time" if is_time else schema.get("anyOf", [schema])[0].get("type", "")
    return kinds | dict.fromkeys(series_fields(record), "series")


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
        """`at` is the header's row, if that is known."""
        kinds = field_kinds(TABLES[name])
        _check_options(options, kinds)
        if at is None:
            at = _header_row(sheet, kinds, options) if sheet.index_columns is None else 0
        header, body = sheet.rows[at], sheet[at + 1 :]
        places, clocks, mapped = _places(header, body, kinds, options)
        if sheet.index_columns is not None:
            body = body.where([any(map(text_of, row[sheet.counts_rows :])) for row in body.rows])
            if sheet.index_columns == 1 and 0 not in {*places.values(), *mapped}:
                places.setdefault("id", 0)
        head, indices = sheet[at : at + 1], sheet.index_columns or 0
        return cls(name, options, head, body, places, mapped, indices, title_of(sheet, at), clocks)

    @property
    def kinds(self) -> dict[str, str]:
        return field_kinds(TABLES[self.name])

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
        places = [own[name] for own in (self.places, self.clocks) if name in own]
        return [text_of(cell) for at in places for cell in self.head.column(at)]

    def starts_with_units(self) -> bool:
        row = self.body.rows[0] if self.body.rows else []
        if any(map(_is_value, row)):
            return False
        own = [(self.kinds[name], text_of(row[at])) for name, at in self.places.items() if row[at:]]
        return any(text for kind, text in own if kind != "string") and all(
            units.is_unit(text) for kind, text in own if kind in ("string", "number")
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
        """Those that `where` asks for."""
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
    """A row that is only called `Total` may be a device."""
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
    """Those that none of the tables of one sheet takes or leaves out."""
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
    for own in unknown[:200]:
        if difflib.get_close_matches(header_key(own), unused, 1, 0.75):
            hint = field_hint(own, sorted(unused))
            raise BadFile(
                f"has the unknown column '{own}'{hint}{'' if hint.endswith('?') else '.'} "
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
    bracketed = units.BRACKETED.fullmatch(text)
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
    """By field its column, and that of its time of day; and those that `columns` names."""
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
    for own in options.columns:
        if not places.keys() >= set(options.fields_under(own)):
            raise BadFile(f"has no column '{own}'{suggestion(own, map(text_of, header))}")
    return places, clocks, frozenset({*mapped, *clocks.values()})
