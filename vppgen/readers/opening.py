"""Open a table file as a sheet: CSV in the usual encodings and separators, or an Excel workbook.

The content tells which it is. Formulas are never run; their stored results are read.
"""

import csv
import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import accumulate, compress, count, islice
from pathlib import Path
from typing import Any

from vppgen.case.references import FileOptions
from vppgen.cells import Cell, header_key, number_cell
from vppgen.readers.context import Context
from vppgen.readers.numbers import CURRENCY, Money, is_amount
from vppgen.readers.sheet import (
    ZIP_SIGNATURE,
    BadFile,
    Sheet,
    check_cells,
    check_unpacked_size,
    read_bytes,
    unpacked,
)
from vppgen.readers.times import looks_like_time

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"
# In a tie the first wins: semicolons and tabs seldom stand in a cell, and commas often do.
_DELIMITERS = ";\t,|"
_NONE = "\x1f"
_LINE_END = re.compile(r"\r\n|\r|\n")
_ROWS_LOOKED_AT = 200
_ROWS_WEIGHED = 50
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):\1(\d{1,7})"')
_OF_PROSE = re.compile(r"read_?me|notes?|info|about|legend|metadata|hinweise|erläuterungen")
# Excel's plain CSV is in the code page of its Windows, which no byte of it names. A table has too
# few words to tell those apart: offered more of them, chardet misreads a third of Western files.
_ENCODINGS = "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"
_ACCENTED = re.compile("[^\0-\x7f€£°²³\xa0–]|(?<!m)³|£[A-Z]|[A-Z]£")
_GARBLED = re.compile("£[a-zó]{2}|(?<!m)[¥¹³¯¼¾][a-zó]|[a-z]¿|[À-ÿ]{5}")


def sheet_of(options: FileOptions, wanted: str, context: Context) -> Sheet:
    """The sheet that a reference names: one object, however many tables name it."""
    if options.file in context.frames:
        return context.frames[options.file]
    how = options.sheet or options.dataset, options.delimiter, options.encoding
    is_text = options.file.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".txt"))
    path = path_of(options, context)
    if (key := (str(path), None if is_text else wanted, *how)) not in context.sheets:
        found = read_sheet(path, wanted, *how)
        advice = f'{found.doubt}; name its "encoding", such as cp1252 or cp1250'
        if found.doubt and _GARBLED.search(found.doubt):
            raise BadFile(advice)
        if found.doubt:
            context.doubt(options, f"it {advice}")
        known = (sheet for other, sheet in context.sheets.items() if other[0] == key[0])
        context.sheets[key] = next((sheet for sheet in known if sheet == found), found)
    return context.sheets[key]


def path_of(options: FileOptions, context: Context) -> Path:
    path = context.folder / options.file
    # A case that was written on Windows.
    is_foreign = "\\" in options.file and not path.exists()
    return context.folder / options.file.replace("\\", "/") if is_foreign else path


def is_hdf5(path: Path) -> bool:
    # MATLAB puts a header of its own first. A pipe cannot be looked into twice.
    return path.suffix.lower() in (".h5", ".hdf5", ".mat") or (
        path.is_file() and read_bytes(path, start_only=True) == HDF5_SIGNATURE
    )


def read_sheet(
    path: Path,
    wanted: str,
    sheet: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Sheet:
    """The file's sheet. Of several, `sheet` chooses one; else the one called `wanted` serves."""
    if path.exists() and not path.is_file():
        raise BadFile("is not a file")
    if is_hdf5(path):
        from vppgen.readers.hdf5 import hdf5_sheet

        found = hdf5_sheet(path, wanted, sheet)
    elif (content := unpacked(path)).startswith(ZIP_SIGNATURE):
        found = excel_sheet(content, wanted, sheet)
    elif content.startswith(_OLD_EXCEL_SIGNATURE):
        raise BadFile("is an old or encrypted Excel file; save it as .xlsx or CSV")
    else:
        found = text_sheet(text := decoded(content, encoding), delimiter)
        is_unicode = encoding or b"\0" in content or text.encode() in content
        if not is_unicode and (word := _GARBLED.search(text) or _ACCENTED.search(text)):
            sample = text[max(word.start() - 12, 0) : word.end() + 12]
            doubt = f"is not UTF-8, and in Windows-1252 it has {' '.join(sample.split())!r}"
            found = replace(found, doubt=doubt)
    if not found.rows:
        raise BadFile("is empty")
    return found


def encoding_of(content: bytes) -> str:
    import chardet

    found = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS)
    return found["encoding"] or "utf-8"


def decoded(content: bytes, encoding: str | None = None) -> str:
    try:
        text = content.decode(encoding or encoding_of(content))
    except UnicodeError:
        known = encoding or "UTF-8, UTF-16 or Windows-1252"
        raise BadFile(f'is not text in {known}; if it is text, name its "encoding"') from None
    return text.strip("\ufeff\x1a").replace("\r\r\n", "\r\n")


def text_sheet(text: str, delimiter: str | None = None) -> Sheet:
    if "\0" in text:
        raise BadFile('is not text in UTF-8 or UTF-16; if it is text, name its "encoding"')
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(text)
    check_cells(text.count(delimiter) + max(text.count("\n"), text.count("\r")))
    rows, lines = _all_rows(text, delimiter)
    if len(rows) > 1 and all(len(row) == 1 and ',"' in str(row[0]) for row in rows):
        # A spreadsheet program put each line into one cell, and saved that.
        inner = [next(iter(_first_rows(row[0], ",").values()), [""]) for row in rows]
        return Sheet([list(row) for row in inner], lines, ",")
    return Sheet(rows, lines, None if delimiter == _NONE else delimiter)


def _reader(text: str, delimiter: str) -> Any:
    # Spaces after a closing quote are harmless, so it is not strict.
    stream = io.StringIO(text, newline="")
    return csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _all_rows(text: str, delimiter: str) -> tuple[list[list[Any]], list[int]]:
    """The rows that are not empty, and their lines."""
    # An open quote would swallow rows, and this last line with them.
    reader = _reader(f"{text}\n{_NONE}", delimiter)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise BadFile(f"is not CSV: {error}", reader.line_num) from None
    lines: Iterable[int] = count(1)
    if reader.line_num != len(rows):
        breaks = (len(_LINE_END.findall(delimiter.join(row))) for row in rows[:-1])
        lines = list(accumulate((extra + 1 for extra in breaks), initial=1))
    if rows[-1][-1].endswith("\n" + _NONE):
        raise BadFile("has a quote that is never closed", next(islice(lines, len(rows) - 1, None)))
    is_filled = list(map(str.strip, map("".join, rows)))
    return list(compress(rows, is_filled)), list(compress(lines, is_filled))


def _first_rows(text: str, delimiter: str) -> dict[int, list[str]]:
    """The first rows by their lines, as far as they can be read."""
    reader, rows = _reader(text[:200_000], delimiter), {}
    with suppress(csv.Error):
        for row in islice((row for row in reader if "".join(row).strip()), _ROWS_LOOKED_AT):
            rows[reader.line_num] = row
    return rows


def _delimiter(text: str) -> str:
    """The mark that splits the table's rows. Titles and notes may hold any mark."""
    best, its_rows = _NONE, dict[int, list[str]]()
    for delimiter in (mark for mark in _DELIMITERS if mark in text[:200_000]):
        rows = _first_rows(text, delimiter)
        split = {line: row for line, row in rows.items() if len(row) > 1}
        if not split or _is_one_column(rows, split, delimiter):
            continue
        if best == _NONE or _splits_better(split, its_rows, list(rows)):
            best, its_rows = delimiter, split
    return best


def _is_one_column(rows: dict[int, list[str]], split: dict[int, list[str]], mark: str) -> bool:
    whole = [row for line, row in rows.items() if line not in split]
    if mark == "," and min(rows) not in split:
        with_digits = [row for row in split.values() if _values([row])]
        if with_digits and all(is_amount(",".join(row)) for row in with_digits):
            return True  # A heading over numbers with decimal commas.
    is_table = max(rows) in split or len(split) > len(whole)
    return not is_table and (len(split) < 2 or _values(whole) >= _values(split.values()))


def _splits_better(
    split: dict[int, list[str]], rival: dict[int, list[str]], lines: list[int]
) -> bool:
    values, their_values = _values(split.values()), _values(rival.values())
    shared = split.keys() & rival.keys()
    if 2 * len(shared) <= min(len(split), len(rival)):
        return (values, len(split)) > (their_values, len(rival))
    # Both split the table's rows. Its header tells, and rows that only one of them splits.
    filled = [line for line in shared if _values([split[line], rival[line]])] or list(shared)
    first = max((line for line in lines if line < min(filled)), default=0)
    last = max(filled)
    ours, theirs = (sum(first <= line <= last for line in rows) for rows in (split, rival))
    return (ours, values) > (theirs, their_values)


def _values(rows: Iterable[list[str]]) -> int:
    """How many of the first cells are numbers or times."""
    cells = (cell for row in islice(rows, _ROWS_WEIGHED) for cell in row[:20])
    return sum(is_amount(cell) or looks_like_time(cell) for cell in cells)


class Workbook:
    def __init__(self, content: bytes) -> None:
        import openpyxl

        with refusing_damage(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_unpacked_size(sum(part.file_size for part in archive.infolist()))
            has_formulas, self._merged = False, {}
            for name in (name for name in archive.namelist() if "worksheets/" in name):
                has_formulas |= bool(re.search(rb"<(\w+:)?f[ >/]", text := archive.read(name)))
                self._merged[name] = _MERGED_DOWN.findall(text)
            self._values, *self._formulas = (
                openpyxl.load_workbook(io.BytesIO(content), True, data_only=only, keep_links=False)
                for only in ((True, False) if has_formulas else (True,))
            )
        self.names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def sheet(self, name: str) -> Sheet:
        rows, lines, count = [], [], 0
        with refusing_damage():
            views = [book[name] for book in (self._values, *self._formulas)]
            for view in views:
                view.reset_dimensions()
            for line, (cells, *written) in enumerate(zip(*views, strict=True), start=1):
                check_cells(count := count + len(cells) + 10)
                for shown, source in zip(cells, written[0] if written else (), strict=False):
                    if source.data_type == "f" and shown.value is None and shown.data_type == "n":
                        raise BadFile(
                            f"has a formula with no stored result in {source.coordinate}; "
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
    named = [title for title in book.names if header_key(title) == header_key(name or wanted)]
    if name in book.names or len(named) == 1:
        return book.sheet(name if name in book.names else named[0])
    of_data = [title for title in book.names if not _OF_PROSE.fullmatch(header_key(title))]
    sheets = () if name else map(book.sheet, of_data or book.names)
    filled = [sheet for sheet in sheets if sheet.rows]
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
        return number_cell(value)
    if isinstance(value, datetime):
        # Times that were added up in a sheet drift by fractions of a second.
        return (value + timedelta(seconds=0.5)).replace(microsecond=0)
    if isinstance(value, date):
        return datetime.combine(value, time())
    return value if isinstance(value, time) else str(value)


@lru_cache(maxsize=256)
def _currency_of(number_format: str) -> str:
    """The currency that a format shows. In `[$CHF-807]` the dollar sign only opens the bracket."""
    shown = re.sub(r'\[\$([^]-]*)[^]]*\]|\[[^]]*\]|_.|["\\]', r"\1", number_format)
    found = re.search(rf"(?<![^\W\d])({CURRENCY}(\s*/\s*[kM]Wh)?)(?![^\W\d])", shown)
    return found[1] if found else ""


@contextmanager
def refusing_damage(kind: str = ".xlsx workbook") -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which do not matter.
            yield
    except BadFile:
        raise
    except Exception as error:  # The parsers under openpyxl raise errors of every kind.
        raise BadFile(f"is not a readable {kind}: {error}") from None
