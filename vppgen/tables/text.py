"""CSV in any of the usual encodings, with any of the usual separators."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from vppgen.tables.numbers import is_number
from vppgen.tables.sheet import BadFile, Cell, Sheet, check_cells

# In a tie the first wins: semicolons and tabs seldom stand in a cell, and commas often do.
_DELIMITERS = ";\t,|"
_NONE = "\x1f"
_ROWS_LOOKED_AT = 200


def decoded(content: bytes, encoding: str | None = None) -> str:
    detected = json.detect_encoding(content)
    for name in [encoding] if encoding else [detected, "cp1252"][: 1 + (detected == "utf-8")]:
        try:
            text = content.decode(name)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").removesuffix("\x1a")
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    raise BadFile(f'is not text in {tried}; if it is text, name its "encoding"')


def text_sheet(content: bytes, delimiter: str | None = None, encoding: str | None = None) -> Sheet:
    text = decoded(content, encoding).replace("\r\r\n", "\r\n")
    if declared := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = delimiter or _delimiter(text)
    check_cells(text.count(delimiter) + max(text.count("\n"), text.count("\r")))
    rows: list[list[Cell]] = []
    lines = []
    for line, row in _rows(text, delimiter, strict=True):
        lines.append(line)
        rows.append(list(row))
    if len(rows) > 1 and all(len(row) == 1 and ',"' in str(row[0]) for row in rows):
        # A spreadsheet program put each line into one cell, and saved that.
        inner = [next(_rows(str(row[0]), ",", strict=False), (0, [""]))[1] for row in rows]
        return Sheet([list(row) for row in inner], lines, ",")
    return Sheet(rows, lines, None if delimiter == _NONE else delimiter)


def _rows(text: str, delimiter: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    # Spaces after a closing quote are harmless, but an open quote would swallow rows.
    reader = csv.reader(
        io.StringIO(text + "\n" + _NONE * strict, newline=""),
        delimiter=delimiter,
        skipinitialspace=delimiter != " ",
    )
    line = 1
    try:
        for row in reader:
            if strict and row and row[-1].endswith("\n" + _NONE):
                raise BadFile("has a quote that is never closed", line)
            if "".join(row).strip():
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise BadFile(f"is not CSV: {error}", line) from None


def _delimiter(text: str) -> str:
    """The one that gives the most rows of one width."""
    best, most = _NONE, 0
    for delimiter in _DELIMITERS:
        rows = [row for _, row in islice(_rows(text[:200_000], delimiter, False), _ROWS_LOOKED_AT)]
        wide = [row for row in rows if len(row) > 1]
        is_headed = delimiter == "," and wide and len(rows[0]) == 1
        if is_headed and all(is_number(",".join(row)) for row in wide):
            continue  # A heading over numbers with decimal commas.
        count = max(Counter(map(len, wide)).values(), default=0)
        # A mark in a title alone does not count.
        if count > most and (len(rows[-1]) > 1 or 2 * count > len(rows)):
            best, most = delimiter, count
    return best
