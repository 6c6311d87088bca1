"""Find a profile's values in a sheet."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from vppgen.case.parsing import suggestion
from vppgen.case.sources.context import some_of
from vppgen.case.sources.options import ProfileFile
from vppgen.tables.numbers import Numbers, is_missing, is_number
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of
from vppgen.tables.times import looks_like_time, stated_zone

_INTERVAL = re.compile(r"\s+[-–]\s+")
ROWS_LOOKED_AT = 200


def interval_ends(cell: Cell) -> list[Cell]:
    """One time, or the two of `08:00 - 09:00`."""
    return list(_INTERVAL.split(cell.strip(), maxsplit=1)) if isinstance(cell, str) else [cell]


@dataclass(frozen=True)
class Columns:
    headers: list[str]
    units: list[str]
    body: Sheet
    title: str
    """All that stands above the header."""
    has_time_index: bool = False
    """Then the first column alone tells the time, whatever the others are called."""

    @classmethod
    def of(cls, sheet: Sheet) -> "Columns":
        """Titles stand above the header, and units below it."""
        if sheet.index_columns is not None:
            return cls._of_frame(sheet)
        start = sheet.rows[:ROWS_LOOKED_AT]
        stamped = [any(looks_like_time(interval_ends(cell)[0]) for cell in row) for row in start]
        is_data = (
            stamped
            if 2 * sum(stamped) > len(start) or stamped[-1]
            else [any(map(is_number, row)) or all(map(is_missing, row)) for row in start]
        )
        if not any(is_data):
            raise BadFile("has no numbers")
        # A title may hold a date or a number too, but then a header follows it.
        first = is_data.index(True)
        for at in range(min(len(start) - 1, 20), first, -1):
            filled = [cell for cell in start[at] if text_of(cell)]
            is_header = not is_data[at] and not any(map(is_number, filled)) and len(filled) > 1
            if is_header and not any(any(map(is_number, row)) for row in start[first:at]):
                first = at + 1
                break
        # pandas heads an unnamed column with 0, and writes its zeros as 0.0.
        first += (
            start[0] == ["0"] and len(start) > 2 and all("." in str(row[0]) for row in start[1:])
        )
        above = [[text_of(cell) for cell in row] for row in sheet.rows[:first]]
        header = above[-1] if above else []
        units = [""] * len(header)
        if len(above) > 1 and _are_units(header):
            units, header = above.pop(), above[-1]
        width = max(len(header), *map(len, sheet.rows[first : first + 1]), 1)
        if header:
            sheet[first:].check_widths(len(header))
        if not sheet.rows[first:]:
            raise BadFile("has no numbers")
        title = " ".join(cell for row in above[:-1] for cell in row)
        header, units = ((own + [""] * width)[:width] for own in (header, units))
        return cls(header, units, sheet[first:], title)

    @classmethod
    def _of_frame(cls, sheet: Sheet) -> "Columns":
        if not sheet.rows[1:]:
            raise BadFile("has no numbers")
        first = int(sheet.counts_rows)
        header, *rows = (row[first:] for row in sheet.rows)
        body, is_timed = Sheet(rows, sheet.lines[1:]), isinstance(sheet.rows[1][0], datetime)
        has_time_index = is_timed and sheet.index_columns == 1
        return cls(list(map(text_of, header)), [""] * len(header), body, "", has_time_index)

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

    def named(self, part: str, option: str) -> int:
        key, places = header_key(part), range(len(self.headers))
        for found in (
            [at for at in places if self.headers[at] == part],
            [at for at in places if key and self.keys[at] == key],
            [at for at in places if part.casefold() in self.headers[at].casefold()],
            [at for at in places if key and key in self.keys[at]],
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
        numeric = [at for at in others if any(map(is_number, self.body.column(at)))]
        for found in ([at for at in others if self.keys[at] == header_key(wanted)], numeric):
            if len(found) == 1:
                return found[0]
        if not numeric:
            raise BadFile("has no numbers")
        if not any(self.headers):
            hint = 'give it a header row, or set "delimiter" to ";" if those are decimal commas'
            raise BadFile(f"has several columns; {hint}")
        names = ", ".join(repr(self.headers[at]) for at in numeric[:40])
        raise BadFile(f'has several columns; choose one with "column": {names}')

    def values(self, place: int, options: ProfileFile, of_time: list[int]) -> list[float | None]:
        cells = self.body.column(place)
        values = Numbers(self.body, options.decimal, of_time).column(cells)
        bad = [at for at, value in enumerate(values) if value is None and not is_missing(cells[at])]
        if bad:
            lines = [self.body.lines[at] for at in bad]
            more = f" (also at lines {some_of(lines[1:])})" if lines[1:] else ""
            message = f"has '{text_of(cells[bad[0]])[:60]}', which is no number{more}"
            raise BadFile(message, lines[0])
        factor = 1.0 if options.factor is None else options.factor
        return [None if value is None else value * factor for value in values]


def _are_units(row: list[str]) -> bool:
    unit = r"|-|[(\[].*[)\]]|[kMG]?(Wh?|var|VA)|°?[CK]|%|p\.?u\.?|\S+/\S+"
    is_under_time = len(row) > 1 and not row[0] and all(not cell or "(" in cell for cell in row)
    is_under_time |= (
        stated_zone(row[0]) is not None
        and len(row[0]) < 14
        and not re.search("(?i)time|dat|zeit", row[0])
    )
    return is_under_time or all(re.fullmatch(unit, cell) for cell in row)
