"""A signal's file as blocks of whole columns, and its first rows for the common reader."""

import csv
import io
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from vppgen import limits
from vppgen.arrays import Ints
from vppgen.case.references import IN_MEMORY, SignalFile
from vppgen.cells import Cell, text_of
from vppgen.readers.columns import ROWS_LOOKED_AT, Columns
from vppgen.readers.opening import encoding_of, is_hdf5, read_sheet, refusing_damage, text_sheet
from vppgen.readers.sheet import ZIP_SIGNATURE, BadFile, Sheet, only_name, read_bytes, unpacking

BLOCK_CHARACTERS, BLOCK_ROWS = 4_000_000, 250_000
_HEAD_BYTES = 100_000
_PARQUET_SIGNATURE = b"PAR1"
_FACTS = ("start", "step_seconds")


class Block(NamedTuple):
    lines: Ints
    cells: dict[int, np.ndarray]
    """By a column's place: numbers, `datetime64`, or objects that are text."""

    def where(self, is_kept: np.ndarray) -> "Block":
        if is_kept.all():
            return self
        return Block(self.lines[is_kept], {at: cells[is_kept] for at, cells in self.cells.items()})


class Source(NamedTuple):
    head: Columns
    blocks: Callable[[list[int], list[int], str], Iterator[Block]]
    """Takes the places of texts, those of numbers, and their decimal mark."""
    facts: Mapping[str, object] = {}
    """The options that the file itself states."""


@contextmanager
def opened_source(reference: SignalFile, wanted: str) -> Iterator[Source]:
    path = Path(reference.file)
    if held := reference.recording:
        yield _of_arrays({"time": held.stamps, reference.column or "value": held.values}, {})
    elif reference.file == IN_MEMORY:
        raise BadFile("was given in Python, and stored answers do not keep it; give it again")
    elif path.exists() and not path.is_file():
        raise BadFile("is not a file")
    elif (signature := read_bytes(path, start_only=True)).startswith(_PARQUET_SIGNATURE):
        raise BadFile("is Parquet; save it as CSV, or in Python give it as a Series")
    elif is_hdf5(path):
        from vppgen.readers.hdf5 import hdf5_arrays, opened

        with opened(path) as file:
            yield _of_arrays(*hdf5_arrays(file, wanted, reference.dataset))
    elif not (signature.startswith(ZIP_SIGNATURE) and zipfile.is_zipfile(path)):
        yield _of_text(path, reference)
    else:
        with refusing_damage("archive of plain arrays or text"), zipfile.ZipFile(path) as archive:
            is_numpy = all(name.endswith(".npy") for name in archive.namelist())
            arrays, name = (_numpy_arrays(archive), None) if is_numpy else ({}, only_name(archive))
        if is_numpy or name:
            yield _of_arrays(arrays, {}) if is_numpy else _of_text(path, reference)
        else:
            yield _of_sheet(read_sheet(path, wanted, reference.sheet))


def _numpy_arrays(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    # Unlike the others, this format is unpacked whole.
    if sum(part.file_size for part in archive.infolist()) > 16 * limits.SIGNAL_VALUES:
        raise BadFile(f"unpacks to more than the limit of {16 * limits.SIGNAL_VALUES // 10**6} MB")
    read = np.lib.format.read_array
    return {name.removesuffix(".npy"): read(archive.open(name)) for name in archive.namelist()}


def _of_arrays(arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> Source:
    """NumPy's arrays or HDF5's datasets. Those with one entry are no columns."""
    facts = {
        key: _plain(np.ravel(value[()] if key in arrays else value)).tolist()[0]
        for key in _FACTS
        if (value := arrays.get(key, attributes.get(key))) is not None and np.size(value) == 1
    }
    columns = {name: array for name, array in arrays.items() if array.size > 1 or not facts}
    if any(array.size != max(array.shape, default=0) for array in columns.values()):
        raise BadFile("has a matrix or a single value, where a list belongs")
    if len(lengths := {array.size for array in columns.values()}) != 1:
        raise BadFile(f"has columns of the lengths {sorted(lengths)}" if lengths else "is empty")
    length, ordered = lengths.pop(), list(columns.values())
    if not length:
        raise BadFile("is empty")

    def part(at: int, rows: slice) -> np.ndarray:
        array = ordered[at]
        return _plain(array[tuple(rows if size == length else 0 for size in array.shape)].ravel())

    def blocks(texts: list[int], numbers: list[int], _: str) -> Iterator[Block]:
        for first in range(0, length, BLOCK_ROWS):
            rows = slice(first, min(first + BLOCK_ROWS, length))
            cells = {at: part(at, rows) for at in numbers}
            cells |= {at: as_text(part(at, rows)) for at in texts}
            yield Block(np.arange(rows.start, rows.stop) + 1, cells)

    starts = [as_text(part(at, slice(ROWS_LOOKED_AT))).tolist() for at in range(len(ordered))]
    rows: list[list[Cell]] = list(map(list, zip(*starts, strict=True)))
    body = Sheet(rows, list(range(1, len(rows) + 1)))
    has_time_index = part(0, slice(1)).dtype.kind == "M"
    head = Columns(list(columns), [""] * len(columns), body, [], 0, has_time_index)
    return Source(head, blocks, facts)


def _plain(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind == "M":
        return array.astype("datetime64[us]")
    if array.dtype.kind in "fiu":
        return array.astype(float)
    items = array.tolist()
    texts = [item.decode(errors="replace") if type(item) is bytes else str(item) for item in items]
    return np.array(texts, dtype=object)


def as_text(array: np.ndarray) -> np.ndarray:
    if array.dtype == object:
        return array
    return np.array(["" if cell is None else text_of(cell) for cell in array.tolist()], object)


def _of_sheet(sheet: Sheet) -> Source:
    whole = Columns.of(sheet)

    def blocks(texts: list[int], numbers: list[int], _: str) -> Iterator[Block]:
        cells = {at: list(map(text_of, whole.body.column(at))) for at in texts + numbers}
        yield Block(np.array(whole.body.lines), {at: np.array(cells[at], object) for at in cells})

    return Source(whole, blocks)


def _of_text(path: Path, reference: SignalFile) -> Source:
    with path.open("rb") as file, unpacking(file) as content:
        encoding = reference.encoding or encoding_of(content.read(_HEAD_BYTES))

    def texts() -> Iterator[str]:
        """Whole lines. Below the head only numbers count, and no note's letters."""
        with (
            path.open("rb") as file,
            unpacking(file) as content,
            io.TextIOWrapper(content, encoding, "replace") as stream,
        ):
            total = 0
            while text := stream.read(BLOCK_CHARACTERS) + stream.readline(_HEAD_BYTES):
                if (total := total + len(text)) > limits.SIGNAL_BYTES:
                    most = limits.SIGNAL_BYTES // 10**9
                    raise BadFile(f"is larger than the limit of {most} GB for a signal")
                yield text.strip("\ufeff\x1a")

    first = next(texts(), "")
    head = _head(first, reference.delimiter)
    above, width = head.body.lines[0] - 1, len(head.headers)
    delimiter = head.body.delimiter or "\x1f"
    row = first.split("\n", above + 1)[above]
    is_wrapped = width > 1 and len(next(csv.reader([row], delimiter=delimiter))) == 1

    def blocks(of_text: list[int], of_numbers: list[int], decimal: str) -> Iterator[Block]:
        import pandas as pd

        blanks: Any = dict.fromkeys({*of_numbers} - {*of_text}, ("", "NA", "NaN", "nan"))
        line, parts = above + 1, texts()
        for text in chain([next(parts).split("\n", above)[-1]], parts):
            if is_wrapped:
                text = "\n".join(map("".join, csv.reader(text.splitlines()))) + "\n"
            try:
                frame = pd.read_csv(
                    # This first row tells the parser the width, however short the others are.
                    io.BytesIO((delimiter.join("0" * width) + "\n" + text).encode()),
                    sep=delimiter,
                    header=None,
                    usecols=sorted({*of_text, *of_numbers}),
                    dtype=dict.fromkeys(of_text, object),
                    decimal=decimal,
                    keep_default_na=False,
                    na_values=blanks,
                    skip_blank_lines=False,
                    skipinitialspace=delimiter != " ",
                    low_memory=False,
                )
            except pd.errors.ParserError as error:
                raise BadFile(f"is not CSV from here on: {str(error).strip()}", line) from None
            cells = {at: _cells(frame[at], at in blanks)[1:] for at in {*of_text, *of_numbers}}
            yield Block(line + np.arange(len(frame) - 1), cells)
            line += len(frame) - 1

    return Source(head, blocks)


def _cells(column: Any, has_blanks: bool) -> np.ndarray:
    if column.dtype.kind in "fiu":
        return np.asarray(column, float)
    return np.asarray(column.to_numpy(object, na_value="") if has_blanks else column, object)


def _head(text: str, delimiter: str | None) -> Columns:
    def columns(part: str) -> Columns:
        if not (sheet := text_sheet(part, delimiter)).rows:
            raise BadFile("is empty")
        return Columns.of(sheet)

    lines = text.split("\n", 2 * ROWS_LOOKED_AT)
    with suppress(BadFile):
        return columns("\n".join(lines[: 2 * ROWS_LOOKED_AT]))
    return columns(text)
