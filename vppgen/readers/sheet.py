"""Cells before anything is made of them, and their sources: bytes, archives, JSON, frames."""

import gzip
import io
import json
import re
import sys
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timezone
from itertools import compress, islice
from numbers import Real
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np

from vppgen import limits
from vppgen.arrays import Flags
from vppgen.cells import Cell, is_counted, is_frame, number_cell, text_of
from vppgen.errors import Fault, InputError

ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"


class BadFile(ValueError):
    """Says what is wrong and what settles it. The caller adds which file."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    def fault(self, file: str, place: Fault, is_file: bool = True) -> Fault:
        message = f"{'the file' if is_file else 'it'} {self}"
        return replace(place, message=message, file=file, line=self.line)


@contextmanager
def blaming(file: object) -> Iterator[None]:
    """Turns a `BadFile` into an `InputError` that names the file and the line."""
    try:
        yield
    except BadFile as error:
        raise InputError([error.fault(str(file), Fault(""))]) from None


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
    doubt: str | None = None
    """Of a text file whose encoding was assumed."""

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
                cause = "has it no header, or a decimal comma that is not in quotes?"
                raise BadFile(f"has {len(row)} cells under {headers} headers; {cause}", line)


def read_bytes(path: Path, start_only: bool = False) -> bytes:
    too_large = BadFile(f"is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    try:
        if not start_only and path.stat().st_size > limits.FILE_BYTES:
            raise too_large
        with path.open("rb") as file:
            content = file.read(8) if start_only else b"".join(_blocks(file))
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


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """The bytes, to just past the limit. In blocks, since `read(n)` allocates n at once."""
    return islice(iter(lambda: stream.read(2**20), b""), limits.FILE_BYTES // 2**20 + 1)


@contextmanager
def unpacking(file: IO[bytes]) -> Iterator[Any]:
    """A stream of what a gzip file or a zip of one file holds; else the file, as of a workbook."""
    try:
        signature = file.read(4)
        is_zip = signature == ZIP_SIGNATURE and zipfile.is_zipfile(file)
        name = only_name(archive := zipfile.ZipFile(file)) if is_zip else None
        file.seek(0)
        is_gzip = signature.startswith(_GZIP_SIGNATURE)
        yield archive.open(name) if name else gzip.GzipFile(fileobj=file) if is_gzip else file
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise BadFile(f"cannot be unpacked: {error}") from None


def unpacked(path: Path) -> bytes:
    with unpacking(io.BytesIO(read_bytes(path))) as stream:
        # Its size is measured first, with nothing kept.
        check_unpacked_size(sum(map(len, _blocks(stream))))
        stream.seek(0)
        return bytes(stream.read())


def check_unpacked_size(size_bytes: int) -> None:
    if size_bytes > limits.FILE_BYTES:
        raise BadFile(f"unpacks to more than the limit of {limits.FILE_BYTES // 10**6} MB")


def only_name(archive: zipfile.ZipFile) -> str | None:
    """That of the one file in it; None if it is a workbook."""
    names = archive.namelist()
    if {"[Content_Types].xml", "mimetype"} & set(names) or any(
        name.startswith("xl/") for name in names
    ):
        return None
    # macOS adds hidden files of its own.
    names = [name for name in names if name[-1:] != "/" and PurePosixPath(name).name[:1] != "."]
    if len(names) != 1:
        raise BadFile(f"holds {len(names)} files, not one; unpack it: {', '.join(names[:5])}")
    return names[0]


def parsed_json(content: bytes, duplicates: list[Fault] | None = None) -> Any:
    """The value in a JSON file. Keys that are given twice go to `duplicates`."""

    def noting(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries = dict(pairs)
        if len(entries) < len(pairs) and duplicates is not None:
            owner = f" in the row with id '{entries['id']}'" if "id" in entries else ""
            duplicates.extend(
                Fault(f"duplicate key, given {count} times{owner}", field=key)
                for key, count in Counter(key for key, _ in pairs).items()
                if count > 1
            )
        return entries

    try:
        # Given bytes, the parser detects UTF-8, -16 and -32, with or without a byte-order mark.
        value = json.loads(content, object_pairs_hook=noting)
    except json.JSONDecodeError as error:
        place = f"at line {error.lineno}, column {error.colno}"
        raise BadFile(f"is not valid JSON: {error.msg} {place}{_hint(error)}") from None
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        raise BadFile(f"is not JSON in UTF-8 or UTF-16 (line {line}); save it as UTF-8") from None
    except RecursionError:
        raise too_deep() from None
    except ValueError:
        raise BadFile("holds a number that is too long") from None
    check_nesting(value)
    return value


def check_nesting(value: object) -> None:
    level = [value]
    for _ in range(limits.NESTING + 1):
        nested = {id(node): node for node in level if isinstance(node, dict | list | tuple)}
        if not nested:
            return
        level = [
            child
            for node in nested.values()
            for child in (node.values() if isinstance(node, dict) else node)
            if not isinstance(child, float | str)
        ]
    raise too_deep()


def too_deep() -> BadFile:
    return BadFile(f"is nested too deeply; the limit is {limits.NESTING} levels")


def _hint(error: json.JSONDecodeError) -> str:
    before, after = error.doc[max(0, error.pos - 200) : error.pos], error.doc[error.pos :][:200]
    if re.match(r",\s*[]}]", after) or (before.rstrip().endswith(",") and after[:1] in ("]", "}")):
        return "; remove the comma after the last entry"
    if after.startswith(("//", "/*", "#")):
        return "; JSON has no comments"
    return '; JSON needs plain double quotes (")' if after[:1] in ("'", "“", "”", "„") else ""


def frame_sheet(frame: Any) -> Sheet:
    """A DataFrame or Series as a sheet, with the index first. The header has the line 0."""
    check_cells(frame.size)
    named = [(frame.name, frame)] if frame.ndim == 1 else list(frame.items())
    if any(isinstance(name, tuple) for name, _ in named) and frame.ndim == 2:
        raise BadFile("has several levels of headers; keep one")
    headers = [name for name, _ in named]
    index = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is None or name not in headers
    ]
    columns = [
        ["" if name is None else text_of(_cell(name)), *_cells(values)]
        for name, values in index + named
    ]
    rows = list(map(list, zip(*columns, strict=True)))
    return Sheet(rows, list(range(len(rows))), index_columns=len(index))


def _cells(column: Any) -> list[Cell]:
    values = column.tolist()
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        # Through its shortest spelling, a 32-bit 0.95 stays 0.95.
        values = column.to_numpy("float32", na_value=np.nan).astype(str).astype(float).tolist()
    gaps = column.isna().tolist()
    return ["" if is_gap else _cell(value) for value, is_gap in zip(values, gaps, strict=True)]


def _cell(value: Any) -> Cell:
    if isinstance(value, str | time):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return number_cell(value)
    # A period or an interval of time counts from its start.
    value = getattr(value, "start_time", getattr(value, "left", value))
    if isinstance(value, datetime):
        offset = value.utcoffset()
        zone = None if offset is None else timezone(offset)
        return datetime.combine(value.date(), value.time(), zone)
    if isinstance(value, date):
        return datetime.combine(value, time())
    if is_frame(value) and not is_counted(value):
        raise BadFile("has a Series in a cell; put it in profiles, and its name in the cell")
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        items = value.tolist() if hasattr(value, "tolist") else value
        is_gap = sys.modules["pandas"].isna
        return json.dumps([None if is_gap(item) is True else item for item in items], default=_cell)
    return str(value)


def first_flagged(flags: Flags) -> int | None:
    """The place of the first that is set, as that of a faulty row; None if none is."""
    return int(flags.argmax()) if flags.any() else None
