"""A table file's cells, before anything is made of them."""

import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time
from itertools import compress, islice
from pathlib import Path
from typing import IO, TypeAlias

from vppgen import limits

Cell: TypeAlias = str | float | datetime | time
"""An empty cell is the empty text."""


class BadFile(ValueError):
    """Says what is wrong and what settles it. The caller adds which file."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


@dataclass(frozen=True)
class Sheet:
    rows: list[list[Cell]]
    """Without the empty ones."""
    lines: list[int]
    """Each row's number in the file, from 1."""
    delimiter: str | None = None
    """Of a text file with several columns."""
    index_columns: int | None = None
    """Of a whole DataFrame or Series: how many of the first columns are its index."""

    @property
    def counts_rows(self) -> bool:
        """Whether the first column is an index of numbers with no name."""
        firsts = [row[0] for row in self.rows[:2]] if self.index_columns == 1 else []
        return len(firsts) == 2 and firsts[0] == "" and isinstance(firsts[1], float)

    def __getitem__(self, part: slice) -> "Sheet":
        return Sheet(self.rows[part], self.lines[part], self.delimiter)

    def column(self, at: int) -> list[Cell]:
        try:
            return [row[at] for row in self.rows]
        except IndexError:  # A row may leave out its last empty cells.
            return [row[at] if at < len(row) else "" for row in self.rows]

    def under(self, key: str, keys: list[str]) -> list[Cell]:
        """The column whose header has this key; empty cells if there is none."""
        return self.column(keys.index(key)) if key and key in keys else [""] * len(self.rows)

    def where(self, is_kept: Sequence[bool]) -> "Sheet":
        rows, lines = compress(self.rows, is_kept), compress(self.lines, is_kept)
        return Sheet(list(rows), list(lines), self.delimiter)

    def check_widths(self, headers: int) -> None:
        if max(map(len, self.rows), default=0) <= headers:
            return
        for line, row in zip(self.lines, self.rows, strict=True):
            if any(map(text_of, row[headers:])):
                cause = "is a decimal comma not in quotes?"
                raise BadFile(f"has {len(row)} cells under {headers} headers; {cause}", line)


def text_of(cell: Cell) -> str:
    """A whole number in a spreadsheet is the id 7, not 7.0."""
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    return cell.strip() if isinstance(cell, str) else cell.isoformat()


def header_key(cell: Cell) -> str:
    """`P nom (kW)` and `p_nom_kw` are the same header."""
    text = unicodedata.normalize("NFKC", text_of(cell)).casefold()
    return re.sub(r"[\W_]+", "_", text).strip("_")


def words_of(text: str) -> list[str]:
    """In lower case. `HourEndingUTC` has three."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", text)
    return re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", spaced).casefold())


def read_bytes(path: Path, start_only: bool = False) -> bytes:
    too_large = BadFile(f"is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    try:
        if not start_only and path.stat().st_size > limits.FILE_BYTES:
            raise too_large
        with path.open("rb") as file:
            content = file.read(8) if start_only else limited_read(file)
    except OSError as error:
        raise BadFile(f"cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise BadFile("cannot be read: that is no file name") from None
    if len(content) > limits.FILE_BYTES:
        raise too_large
    return content


def check_cells(count: int) -> None:
    if count > limits.CELLS:
        raise BadFile(f"has more than the limit of {limits.CELLS:,} cells")


def limited_read(stream: io.BufferedIOBase | IO[bytes]) -> bytes:
    """Stops just past the limit. In blocks, since `read(n)` allocates n bytes at once."""
    blocks = iter(lambda: stream.read(2**20), b"")
    return b"".join(islice(blocks, limits.FILE_BYTES // 2**20 + 1))
