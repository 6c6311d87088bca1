"""Excel workbooks. Formulas are never run; their stored results are read."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

from vppgen import limits
from vppgen.tables.money import CURRENCY, Money
from vppgen.tables.sheet import BadFile, Cell, Sheet, check_cells, header_key

_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_OF_PROSE = re.compile(r"read_?me|notes?|info|about|legend|metadata|hinweise|erläuterungen")


class Workbook:
    def __init__(self, content: bytes) -> None:
        import openpyxl

        with _refusing_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > limits.FILE_BYTES:
                raise BadFile(f"unpacks to more than the limit of {limits.FILE_BYTES // 10**6} MB")
            has_formulas, self._merged = False, {}
            for name in (name for name in archive.namelist() if "worksheets/" in name):
                has_formulas |= bool(re.search(rb"<(\w+:)?f[ >/]", text := archive.read(name)))
                self._merged[name] = _MERGED_DOWN.findall(text)
            self._values, *self._formulas = (
                openpyxl.load_workbook(io.BytesIO(content), True, data_only=only, keep_links=False)
                for only in (True, False)[: 1 + has_formulas]
            )
        self.names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def sheet(self, name: str) -> Sheet:
        rows, lines, count = [], [], 0
        with _refusing_damage():
            views = [book[name] for book in (self._values, *self._formulas)]
            for view in views:
                view.reset_dimensions()
            for line, (cells, *written) in enumerate(zip(*views, strict=True), start=1):
                check_cells(count := count + len(cells) + 10)
                for shown, own in zip(cells, written[0] if written else (), strict=False):
                    if own.data_type == "f" and shown.value is None and shown.data_type == "n":
                        raise BadFile(
                            f"has a formula with no stored result in {own.coordinate}; "
                            "open it in a spreadsheet program and save it",
                            line,
                        )
                row = [_cell(cell) for cell in cells]
                if any(not isinstance(cell, str) or cell.strip() for cell in row):
                    rows.append(row)
                    lines.append(line)
        # A workbook does not store the empty cells at the end of a row.
        width = max(map(len, rows), default=0)
        check_cells(width * len(rows))
        sheet = Sheet([[*row, *[""] * (width - len(row))] for row in rows], lines)
        _fill_merged(sheet, self._merged.get(getattr(views[0], "_worksheet_path", ""), []))
        return sheet


def _fill_merged(sheet: Sheet, ranges: list[tuple[bytes, bytes, bytes]]) -> None:
    """A cell that spans several rows holds for each."""
    from openpyxl.utils import column_index_from_string

    for letters, top, bottom in ranges:
        place = column_index_from_string(letters.decode()) - 1
        rows = sheet.rows[
            bisect_left(sheet.lines, int(top)) : bisect_right(sheet.lines, int(bottom))
        ]
        for row in rows[1:] if rows and place < len(rows[0]) else ():
            row[place] = rows[0][place]


def excel_sheet(content: bytes, wanted: str, name: str | None) -> Sheet:
    book = Workbook(content)
    named = [own for own in book.names if header_key(own) == header_key(name or wanted)]
    if name in book.names or len(named) == 1:
        return book.sheet(name if name in book.names else named[0])
    of_data = [own for own in book.names if not _OF_PROSE.fullmatch(header_key(own))] or book.names
    filled = [] if name else [sheet for sheet in map(book.sheet, of_data) if sheet.rows]
    if name or len(filled) > 1:
        raise BadFile(f'has the sheets {", ".join(book.names)}; name one with "sheet"')
    return filled[0] if filled else Sheet([], [])


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None or isinstance(value, bool | timedelta):
        return "" if value is None else str(value)
    if isinstance(value, int | float):
        if re.fullmatch("00+", cell.number_format or "") and value == int(value):
            return str(int(value)).zfill(len(cell.number_format))
        if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
            return f"{value * 100:.13f}%"
        if shown := _currency_of(cell.number_format or ""):
            amount = Money(value)
            amount.currency = shown
            return amount
        # Long ids would lose digits as floats.
        return str(value) if abs(value) > 2**53 else float(value)
    if isinstance(value, datetime):
        # Times that were added up in a sheet drift by fractions of a second.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, date):
        return datetime.combine(value, time())
    return value if isinstance(value, time) else str(value)


@lru_cache(maxsize=256)
def _currency_of(number_format: str) -> str:
    """In `[$CHF-807]` the dollar sign only opens the bracket."""
    shown = re.sub(r'\[\$([^]-]*)[^]]*\]|\[[^]]*\]|_.|["\\]', r"\1", number_format)
    found = re.search(rf"(?<![^\W\d])({CURRENCY}(\s*/\s*[kM]Wh)?)(?![^\W\d])", shown)
    return found[1] if found else ""


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not matter.
            yield
    except BadFile:
        raise
    except Exception as error:  # The parsers under openpyxl raise errors of every kind.
        raise BadFile(f"is not a readable .xlsx workbook: {error}") from None
