"""Find a profile's values, and its time stamps, in a sheet."""

import re
from dataclasses import dataclass
from datetime import datetime

from vppgen.case.parsing import suggestion
from vppgen.case.sources.context import some_of
from vppgen.case.sources.options import ProfileFile
from vppgen.tables.numbers import Numbers, is_missing, is_number
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, text_of
from vppgen.tables.times import from_serial, is_time_of_day, looks_like_time

_INTERVAL = re.compile(r"\s+[-–]\s+")
_TIME_WORDS = re.compile(r"time|date|datum|zeit|stamp|epoch|unix|mtu|start")
_ROWS_LOOKED_AT = 200


def interval_ends(cell: Cell) -> list[Cell]:
    """One time, or the two of `08:00 - 09:00`."""
    return list(_INTERVAL.split(cell.strip(), maxsplit=1)) if isinstance(cell, str) else [cell]


@dataclass(frozen=True)
class Columns:
    headers: list[str]
    units: list[str]
    body: Sheet

    @classmethod
    def of(cls, sheet: Sheet) -> "Columns":
        """Titles stand above the header, and units below it."""
        start = sheet.rows[:_ROWS_LOOKED_AT]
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
        above = [[text_of(cell) for cell in row] for row in sheet.rows[:first]]
        header = above[-1] if above else []
        units = [""] * len(header)
        if len(above) > 1 and _are_units(header):
            header, units = above[-2], header
        width = max(len(header), *map(len, sheet.rows[first : first + 1]), 1)
        if header:
            _check_width(len(header), sheet[first:])
        return cls((header + [""] * width)[:width], (units + [""] * width)[:width], sheet[first:])

    def named(self, part: str, option: str, among: list[int] | None = None) -> int:
        among = list(range(len(self.headers))) if among is None else among
        key, keys = header_key(part), {at: header_key(self.headers[at]) for at in among}
        for found in (
            [at for at in among if self.headers[at] == part],
            [at for at in among if key and keys[at] == key],
            [at for at in among if part.casefold() in self.headers[at].casefold()],
            [at for at in among if key and key in keys[at]],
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

    def time_places(self, options: ProfileFile) -> list[int]:
        """The column of the stamps, then that of the time of day if it stands apart."""
        if not self.body.rows:
            raise BadFile("has no numbers")
        sample = self.body[:_ROWS_LOOKED_AT]
        starts = [
            [interval_ends(cell)[0] for cell in sample.column(at) if text_of(cell)]
            for at in range(len(self.headers))
        ]
        clocks = [at for at, cells in enumerate(starts) if cells and is_time_of_day(cells[0])]
        dated = [
            at
            for at, cells in enumerate(starts)
            if 2 * sum(map(looks_like_time, cells)) > len(cells)
            or (cells and _TIME_WORDS.search(self.headers[at].lower()) and from_serial(cells[0]))
        ]
        if options.time_column is not None:
            dated = [self.named(options.time_column, "time_column")]
        if not dated:
            for at, header in enumerate(self.headers):
                is_unread = _TIME_WORDS.search(header.lower()) and not any(
                    map(is_number, starts[at])
                )
                if at in clocks or (is_unread and starts[at]):
                    raise BadFile(
                        f"has '{text_of(starts[at][0])}', which is no date with a time; "
                        "write 2025-06-01 08:00, or remove that column",
                        sample.lines[0],
                    )
            return []
        # A column in UTC is never in doubt when the clocks change.
        in_utc = [at for at in dated if "utc" in self.headers[at].lower()]
        best = (
            in_utc[0]
            if in_utc and not re.search("end|bis|stop", self.headers[in_utc[0]].lower())
            else dated[0]
        )
        is_date_alone = all(
            cell.hour == 0 if isinstance(cell, datetime) else ":" not in str(cell)
            for cell in starts[best]
        )
        return [best, *(clocks[:1] if is_date_alone else [])]

    def value_place(self, options: ProfileFile, wanted: str, of_time: list[int]) -> int:
        others = [at for at in range(len(self.headers)) if at not in of_time]
        if options.column is not None:
            return self.named(options.column, "column", others)
        numeric = [at for at in others if any(map(is_number, self.body.column(at)))]
        for found in (
            [at for at in others if header_key(self.headers[at]) == header_key(wanted)],
            numeric,
        ):
            if len(found) == 1:
                return found[0]
        if not numeric:
            raise BadFile("has no numbers")
        if not any(self.headers):
            hint = 'give it a header row, or set "delimiter" to ";" if those are decimal commas'
            raise BadFile(f"has several columns; {hint}")
        names = ", ".join(repr(self.headers[at]) for at in numeric[:40])
        raise BadFile(f'has several columns; choose one with "column": {names}')

    def values(self, place: int, options: ProfileFile) -> list[float | None]:
        cells = self.body.column(place)
        values = Numbers(self.body, options.decimal).column(cells)
        bad = [at for at, value in enumerate(values) if value is None and not is_missing(cells[at])]
        if bad:
            more = f" (also at lines {some_of(self.body.lines[at] for at in bad[1:])})" * (
                len(bad) > 1
            )
            message = f"has '{text_of(cells[bad[0]])[:60]}', which is no number{more}"
            raise BadFile(message, self.body.lines[bad[0]])
        factor = 1.0 if options.factor is None else options.factor
        return [None if value is None else value * factor for value in values]


def _are_units(row: list[str]) -> bool:
    unit = r"|-|[(\[].*[)\]]|[kMG]?(Wh?|var|VA)|°?[CK]|%|p\.?u\.?|\S+/\S+"
    is_under_time = len(row) > 1 and not row[0] and all(not cell or "(" in cell for cell in row)
    return is_under_time or all(re.fullmatch(unit, cell) for cell in row)


def _check_width(width: int, body: Sheet) -> None:
    for line, row in zip(body.lines, body.rows, strict=True):
        if len(row) > width and any(map(text_of, row[width:])):
            message = (
                f"has {len(row)} cells under {width} headers; is a decimal comma not in quotes?"
            )
            raise BadFile(message, line)
