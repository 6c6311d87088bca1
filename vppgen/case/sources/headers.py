"""Which column of a sheet fills which field of a table."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

from vppgen.case.fields import TABLES
from vppgen.case.kinds import series_fields
from vppgen.case.parsing import suggestion
from vppgen.case.sources import units
from vppgen.case.sources.context import some_of
from vppgen.case.sources.options import TableFile
from vppgen.case.values import Record
from vppgen.tables.numbers import is_number
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of
from vppgen.tables.times import looks_like_time

HEADER_WITHIN = 50
NAMING_FIELDS = ("id", "bus", "meter")
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "grand_total"}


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

    @classmethod
    def of(cls, name: str, sheet: Sheet, options: TableFile, at: int | None = None) -> "Table":
        """`at` is the header's row, if that is known."""
        kinds = field_kinds(TABLES[name])
        _check_options(options, kinds)
        if at is None:
            at = _header_row(sheet, kinds, options) if sheet.index_columns is None else 0
        header, body = sheet.rows[at], sheet[at + 1 :]
        places, mapped = _places(header, kinds, options)
        if sheet.index_columns is not None:
            body = body.where([any(map(text_of, row[sheet.counts_rows :])) for row in body.rows])
            if sheet.index_columns == 1 and 0 not in {*places.values(), *mapped}:
                places.setdefault("id", 0)
        return cls(
            name, options, sheet[at : at + 1], body, places, mapped, sheet.index_columns or 0
        )

    @property
    def kinds(self) -> dict[str, str]:
        return field_kinds(TABLES[self.name])

    @property
    def header(self) -> list[str]:
        return list(map(text_of, self.head.rows[0]))

    def cells(self, field: str) -> list[Cell]:
        return self.body.column(self.places[field])

    def labels(self, field: str) -> list[str]:
        return list(map(text_of, self.head.column(self.places[field])))

    def starts_with_units(self) -> bool:
        row = self.body.rows[0] if self.body.rows else []
        if any(is_number(cell) or looks_like_time(cell) for cell in row):
            return False
        own = [(self.kinds[name], text_of(row[at])) for name, at in self.places.items() if row[at:]]
        return any(text for kind, text in own if kind != "string") and all(
            units.is_unit(text) for kind, text in own if kind in ("string", "number")
        )

    def below_units(self) -> "Table":
        head = Sheet(self.head.rows + self.body.rows[:1], self.head.lines + self.body.lines[:1])
        return replace(self, head=head, body=self.body[1:])

    def check_shape(self) -> None:
        body = self.body
        body.check_widths(len(self.header), least=max(self.places.values(), default=0) + 1)
        for row, line in zip(body.rows[1:][-1:], body.lines[-1:], strict=False):
            if header_key(next(filter(text_of, row))) in _TOTALS:
                message = "ends in a row of totals; remove it, or move it up if it is none"
                raise BadFile(message, line)


def unknown_columns(tables: Sequence[Table]) -> list[str]:
    """Those that none of the tables of one sheet takes or leaves out."""
    known = {place for table in tables for place in (*table.places.values(), *table.mapped)}
    first = tables[0]
    return [
        text or f"column {place + 1}"
        for place, text in enumerate(first.header)
        if place not in known and place >= first.index_columns
        if text or (place and any(map(text_of, first.body.column(place))))
    ]


def check_no_slip(table: Table, unknown: list[str]) -> None:
    """A slip in a header must not turn into a default."""
    unused = table.kinds.keys() - table.places.keys()
    for own in unknown[:200]:
        for near in difflib.get_close_matches(header_key(own), unused, 1, 0.75):
            raise BadFile(
                f"has the unknown column '{own}'; did you mean '{near}'? "
                'In "columns", map it to a field or to null'
            )


def _check_options(options: TableFile, kinds: dict[str, str]) -> None:
    named = {"columns": options.mapped_fields, "defaults": options.defaults}
    for option, names in (named | {"factors": options.factors}).items():
        for name in names:
            if name not in kinds:
                hint = suggestion(name, kinds)
                if option == "columns" and kinds.keys() & options.columns.keys():
                    hint = "; headers go on the left and fields on the right"
                raise BadFile(f"cannot be read with '{name}' in \"{option}\": it is no field{hint}")


def _fields_of(cell: Cell, kinds: dict[str, str], options: TableFile) -> tuple[list[str], bool]:
    """What a header fills, and whether `columns` says so."""
    text = text_of(cell)
    if text in options.columns:
        return options.fields_under(text), True
    bracketed = units.BRACKETED.fullmatch(text)
    for key in (header_key(text), *([header_key(bracketed[1])] if bracketed else [])):
        for header in options.columns:
            if key and header_key(header) == key:
                return options.fields_under(header), True
        for name in kinds:
            if key.replace("_", "") == name.replace("_", ""):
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
    header: list[Cell], kinds: dict[str, str], options: TableFile
) -> tuple[dict[str, int], frozenset[int]]:
    by_name: dict[str, int] = {}
    by_option: dict[str, int] = {}
    mapped = set()
    for place, cell in enumerate(header):
        names, is_mapped = _fields_of(cell, kinds, options)
        found = by_option if is_mapped else by_name
        mapped |= {place} if is_mapped else set()
        for name in names:
            if found.setdefault(name, place) != place:
                raise BadFile(f"has two columns for {name}: '{header[found[name]]}' and '{cell}'")
    places = by_name | by_option
    for own in options.columns:
        if not places.keys() >= set(options.fields_under(own)):
            raise BadFile(f"has no column '{own}'{suggestion(own, map(text_of, header))}")
    return places, frozenset(mapped)
