"""CSV in any of the usual encodings, with any of the usual separators."""

import csv
import io
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from itertools import accumulate, compress, count, islice
from typing import Any

from vppgen.tables.numbers import is_amount
from vppgen.tables.sheet import BadFile, Sheet, check_cells
from vppgen.tables.times import looks_like_time

# In a tie the first wins: semicolons and tabs seldom stand in a cell, and commas often do.
_DELIMITERS = ";\t,|"
_NONE = "\x1f"
_LINE_END = re.compile(r"\r\n|\r|\n")
_ROWS_LOOKED_AT = 200
_ROWS_WEIGHED = 50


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
    """Those that are not empty, and their lines."""
    # An open quote would swallow rows, and this last line with them.
    reader = _reader(f"{text}\n{_NONE}", delimiter)
    try:
        rows = list(reader)
    except csv.Error as error:
        raise BadFile(f"is not CSV: {error}", reader.line_num) from None
    lines: Iterable[int] = count(1)
    if reader.line_num != len(rows):
        breaks = (len(_LINE_END.findall(delimiter.join(row))) for row in rows[:-1])
        lines = list(accumulate((own + 1 for own in breaks), initial=1))
    if rows[-1][-1].endswith("\n" + _NONE):
        raise BadFile("has a quote that is never closed", next(islice(lines, len(rows) - 1, None)))
    is_filled = list(map(str.strip, map("".join, rows)))
    return list(compress(rows, is_filled)), list(compress(lines, is_filled))


def _first_rows(text: str, delimiter: str) -> dict[int, list[str]]:
    """By line, as far as they can be read."""
    reader, rows = _reader(text[:200_000], delimiter), {}
    with suppress(csv.Error):
        for row in islice((row for row in reader if "".join(row).strip()), _ROWS_LOOKED_AT):
            rows[reader.line_num] = row
    return rows


def _delimiter(text: str) -> str:
    """The one that splits the table's rows. Titles and notes may hold any mark."""
    best, its_rows = _NONE, dict[int, list[str]]()
    for delimiter in (own for own in _DELIMITERS if own in text[:200_000]):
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
    own, theirs = (sum(first <= line <= last for line in rows) for rows in (split, rival))
    return (own, values) > (theirs, their_values)


def _values(rows: Iterable[list[str]]) -> int:
    """How many of the first cells are numbers or times."""
    cells = (cell for row in islice(rows, _ROWS_WEIGHED) for cell in row[:20])
    return sum(is_amount(cell) or looks_like_time(cell) for cell in cells)
