"""Find a profile's values in a sheet."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from vppgen.case.parsing import suggestion
from vppgen.errors import some_of
from vppgen.readers.context import Context
from vppgen.readers.layout import ROWS_LOOKED_AT, body_span, interval_ends
from vppgen.readers.options import ProfileFile
from vppgen.readers.selecting import rows_where, squashed
from vppgen.readers.time_roles import Role, roles_of
from vppgen.readers.units import is_plain_unit
from vppgen.tables.numbers import is_amount
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of, words_of
from vppgen.tables.zones import stated_zone

_RULE = re.compile(r"#+|[-=]{5,}")


def columns_of(options: ProfileFile, name: str, context: Context) -> "Columns":
    sheet = context.sheet(options, name)
    if (key := (id(sheet), repr(options.where))) not in context.parsed:
        whole = Columns.of(sheet)
        body = rows_where(whole.body, whole.headers, options.where)
        context.parsed[key] = replace(whole, body=body)
    found: Columns = context.parsed[key]
    return found


@dataclass(frozen=True)
class Columns:
    headers: list[str]
    units: list[str]
    body: Sheet
    notes: list[list[str]]
    """The rows above the header, and below the table."""
    header_line: int = 0
    """Of the header, or of the units below it."""
    has_time_index: bool = False
    """Then the first column alone tells the time, whatever the others are called."""

    @classmethod
    def of(cls, sheet: Sheet) -> "Columns":
        """Titles stand above the header, and units below it."""
        if sheet.index_columns is not None:
            return cls._of_frame(sheet)
        span, start = body_span(sheet), sheet.rows[:ROWS_LOOKED_AT]
        # pandas heads an unnamed column with 0, and writes its zeros as 0.0.
        first = span.start + (
            start[0] == ["0"] and len(start) > 2 and all("." in str(row[0]) for row in start[1:])
        )
        body = sheet[first : span.stop]
        above = [list(map(text_of, row)) for row in sheet.rows[:first]]
        # A line such as `#` or `-----` may part the header from the rows.
        while len(body.rows[0]) > 1 and above and _RULE.fullmatch("".join(above[-1])):
            above.pop()
        header, units = above.pop() if above else [], []
        if above and len(above[-1]) >= len(header) and _are_units(header):
            header, units = above.pop(), header
        if header:
            body.check_widths(len(header))
            # Files that were joined repeat it.
            if (again := sheet.rows[len(above)]) in body.rows:
                body = body.where([row not in (again, sheet.rows[first - 1]) for row in body.rows])
        width = max(len(header), len(body.rows[0]))
        around = [*above, *(list(map(text_of, row)) for row in sheet.rows[span.stop :])]
        header, units = ((own + [""] * width)[:width] for own in (header, units))
        return cls(header, units, body, around, sheet.lines[first - 1])

    @classmethod
    def _of_frame(cls, sheet: Sheet) -> "Columns":
        if not sheet.rows[1:]:
            raise BadFile("has no numbers")
        first = int(sheet.counts_rows)
        header, *rows = (row[first:] for row in sheet.rows)
        body, is_timed = Sheet(rows, sheet.lines[1:]), isinstance(sheet.rows[1][0], datetime)
        has_time_index = is_timed and sheet.index_columns == 1
        return cls(list(map(text_of, header)), [""] * len(header), body, [], 0, has_time_index)

    @cached_property
    def title(self) -> str:
        return "\n".join(map(" ".join, self.notes))

    @cached_property
    def keys(self) -> list[str]:
        return list(map(header_key, self.headers))

    @cached_property
    def starts(self) -> list[list[Cell]]:
        """Each column's first filled cells, without the ends of intervals."""
        sample = self.body[:ROWS_LOOKED_AT]
        return [
            [interval_ends(cell)[0] for cell in sample.column(at) if text_of(cell)]
            for at in range(len(self.headers))
        ]

    @cached_property
    def roles(self) -> dict[int, Role]:
        """Of the columns that tell of time, whether or not their cells can be read."""
        if self.has_time_index:
            return {0: "date"}
        return roles_of(self.headers, self.starts) if len(self.headers) > 1 else {}

    @property
    def of_time(self) -> list[int]:
        return list(self.roles)

    @cached_property
    def of_units(self) -> list[int]:
        """The columns whose cells are units, such as `DKK/MWh`."""
        filled = ((at, cells) for at, cells in enumerate(self.starts) if cells)
        return [at for at, cells in filled if all(is_plain_unit(text_of(own)) for own in cells)]

    def label(self, at: int) -> str:
        return f"{self.headers[at]} {self.units[at]}".strip()

    def named(self, part: str, option: str) -> int:
        key, places = header_key(part), range(len(self.headers))
        for found in (
            [at for at in places if self.headers[at] == part],
            [at for at in places if key and self.keys[at] == key],
            [at for at in places if part.casefold() in self.headers[at].casefold()],
            [at for at in places if key and key in self.keys[at]],
            [at for at in places if key and squashed(part) == squashed(self.headers[at])],
        ):
            if len(found) == 1:
                return found[0]
            if found:
                names = some_of(repr(self.headers[at]) for at in found)
                raise BadFile(
                    f"has several columns with '{part}': {names}; make \"{option}\" longer"
                )
        words = [word for header in self.headers for word in (header, *header.split()[:1])]
        raise BadFile(
            f"has no column '{part}'{suggestion(part, words) or '.'} "
            f"It has {some_of(repr(header) for header in self.headers)}"
        )

    def value_place(self, options: ProfileFile, wanted: str, of_time: list[int]) -> int:
        if options.column is not None:
            return self.named(options.column, "column")
        others = [at for at in range(len(self.headers)) if at not in of_time]
        numeric = [at for at in others if any(map(is_amount, self.body.column(at)))]
        if len(found := [at for at in others if self.keys[at] == header_key(wanted)]) == 1:
            return found[0]
        chosen = set(map(squashed, options.where))
        numeric = [at for at in numeric if squashed(self.headers[at]) not in chosen]
        if len(numeric) == 1:
            return numeric[0]
        if not numeric:
            raise BadFile("has no numbers")
        if not any(self.headers):
            hint = 'give it a header row, or set "delimiter" to ";" if those are decimal commas'
            raise BadFile(f"has several columns; {hint}")
        names = ", ".join(repr(self.headers[at]) for at in numeric[:40])
        raise BadFile(f'has several columns; choose one with "column": {names}')


def _are_units(row: list[str]) -> bool:
    unit = r"|-|[(\[].*[)\]]|°?[CK]|\S+/\S+|(?i:[dmy]{2,4}[-./][dmy]+[-./][dmy]+.*|hh:mm.*)"
    is_under_time = len(row) > 1 and not row[0] and all(not cell or "(" in cell for cell in row)
    is_under_time |= len(row[0]) < 14 and bool(stated_zone(" ".join(words_of(row[0])[:1])))
    is_under_time &= not re.search("(?i)time|dat|zeit|start|end", row[0])
    return is_under_time or all(re.fullmatch(unit, cell) or is_plain_unit(cell) for cell in row)
