"""HDF5 as plain data, from one file alone: a table, or a whole case.

In a case, objects are groups, plain values attributes, and lists and columns datasets.
"""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np

from vppgen import limits
from vppgen.case.fields import TABLES
from vppgen.case.kinds import field_kinds, used_fields
from vppgen.cells import Cell, number_cell, series_cell, series_text, text_of
from vppgen.files import buffered
from vppgen.readers.sheet import BadFile, Sheet, check_cells, parsed_json, read_bytes, too_deep

_KIND = "vppgen-case"
_WHOLE_NUMBERS = ("format_version", "flow_segments", "sequence")
_SIGNALS = ("frequency", "signal")
_LISTS = (
    "price_per_mwh",
    "tariff_per_mwh",
    "reserve_price_per_mw_h",
    "price_per_mw_h",
    "activation_price_per_mwh",
    "signal",
    "up",
    "down",
    "values",
    "mean_values",
)


def _check_is_within(dataset: h5py.Dataset) -> None:
    if dataset.external or dataset.is_virtual:
        raise BadFile(f"keeps {dataset.name} in another file, which is not followed")


class Reader:
    """Counts what it reads, and refuses before it allocates too much."""

    def __init__(self) -> None:
        self._cells = self._bytes = 0

    def children(self, group: h5py.Group) -> dict[str, Any]:
        self._cells += 1000 * len(group)
        check_cells(self._cells)
        for name in group:
            if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                raise BadFile(
                    f"links to another file at {group.name}/{name}, which is not followed"
                )
        # MATLAB keeps its bookkeeping under names with a hash sign.
        parts = {name: group[name] for name in group if not name.startswith("#")}
        return {name: part for name, part in parts.items() if not isinstance(part, h5py.Datatype)}

    def array(self, dataset: h5py.Dataset) -> np.ndarray:
        _check_is_within(dataset)
        self._cells += (dataset.size or 0) * len(dataset.dtype.names or " ")
        self._bytes += (dataset.size or 0) * dataset.dtype.itemsize
        check_cells(self._cells)
        if self._bytes > 2 * limits.FILE_BYTES:
            raise BadFile(f"unpacks to more than the limit, at {dataset.name}")
        return np.asarray(dataset[()])

    def datasets(self, node: h5py.Group | h5py.Dataset) -> dict[str, Any]:
        """Those of a group with one per column, or the one. None is read yet."""
        is_group = isinstance(node, h5py.Group)
        parts = self.children(node) if is_group else {node.name.rpartition("/")[2]: node}
        for part in parts.values():
            if not isinstance(part, h5py.Dataset):
                raise BadFile(f"has groups within {node.name}, where a dataset per column belongs")
            _check_is_within(part)
        return parts

    def sheet(self, node: h5py.Group | h5py.Dataset) -> Sheet:
        arrays = {name: self.array(part) for name, part in self.datasets(node).items()}
        if isinstance(node, h5py.Dataset) and node.dtype.names:
            arrays = {name: array[name] for array in arrays.values() for name in node.dtype.names}
        columns = {name: cells(array, f"{node.name}: {name}") for name, array in arrays.items()}
        if len(lengths := {len(column) for column in columns.values()}) > 1:
            raise BadFile(f"has columns of the lengths {sorted(lengths)} in {node.name}")
        rows: list[list[Cell]] = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        return Sheet(rows, list(range(len(rows))))


def cells(array: np.ndarray, place: str) -> list[Cell]:
    """The cells of a vector, which may be stored as a row or a column. NaN is an empty one."""
    if sum(length > 1 for length in array.shape) > 1:
        raise BadFile(f"has a matrix at {place}, where a list belongs")
    if array.dtype.kind == "f":
        # Through its shortest spelling, a 32-bit 0.95 stays 0.95.
        exact = array if array.dtype.itemsize == 8 else array.astype(str).astype(float)
        return ["" if value != value else value for value in exact.ravel().tolist()]
    if array.dtype.kind in "iu":
        return list(map(number_cell, array.ravel().tolist()))
    texts = array.ravel().tolist()
    if array.dtype.kind not in "OSU" or not all(isinstance(text, bytes | str) for text in texts):
        raise BadFile(f"has neither numbers nor text at {place}")
    return [text.decode() if isinstance(text, bytes) else text for text in texts]


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    read_bytes(path, start_only=True)
    try:
        with h5py.File(path, "r") as file:
            yield file
    except BadFile:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise BadFile(f"is not readable HDF5: {error}") from None


def _table_node(reader: Reader, node: Any, wanted: str, name: str | None) -> Any:
    for part in (name or "").split("/"):
        known = reader.children(node) if isinstance(node, h5py.Group) else {}
        if part and part not in known:
            raise BadFile(f"has no {name}; {node.name} holds {', '.join(known) or 'nothing'}")
        node = known[part] if part else node
    while name is None and isinstance(node, h5py.Group):
        known = reader.children(node)
        groups = [key for key, part in known.items() if isinstance(part, h5py.Group)]
        if not groups and not (wanted in known and known[wanted].dtype.names):
            if len(known) != 1:
                break
        elif wanted not in known and len(known) > 1:
            raise BadFile(f'holds {", ".join(known)}; name one with "dataset"')
        node = known[wanted if wanted in known else next(iter(known))]
    if "pandas_type" in node.attrs:
        raise BadFile("is a pandas store, which can hold pickles; write it as CSV instead")
    return node


def hdf5_sheet(path: Path, wanted: str, name: str | None) -> Sheet:
    reader = Reader()
    with opened(path) as file:
        return reader.sheet(_table_node(reader, file, wanted, name))


@dataclass(frozen=True)
class _Field:
    """A column of a compound dataset."""

    dataset: h5py.Dataset
    name: str
    size: int
    shape: tuple[int, ...]

    def __getitem__(self, rows: object) -> Any:
        return self.dataset.fields(self.name)[rows]


def hdf5_arrays(
    file: h5py.File, wanted: str, name: str | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A table's columns by name, none of them read yet, and its attributes."""
    reader = Reader()
    node = _table_node(reader, file, wanted, name)
    parts = reader.datasets(node)
    if isinstance(node, h5py.Dataset) and node.dtype.names:
        parts = {field: _Field(node, field, node.size, node.shape) for field in node.dtype.names}
    return parts, {**node.parent.attrs, **node.attrs}


def write_hdf5_case(path: Path, raw: dict[str, Any]) -> None:
    with buffered(path) as content, h5py.File(content, "w", track_order=True) as file:
        file.attrs["format"] = _KIND
        _put(file, raw, {*raw.get("profiles", ()), *raw.get("history", ())})


def _put(group: h5py.Group, raw: dict[str, Any], profile_names: Collection[str]) -> None:
    is_profiles = group.name == "/profiles"
    for key, value in raw.items():
        name = _link_name(key)
        if key == "products" and group.name == "/":
            # Their prices do not fit into columns, so each is a group under its number.
            value = {str(number): row for number, row in enumerate(value, 1)}
        if key in _SIGNALS and isinstance(value, dict) and "file" in value:
            # Attributes would not tell true from 1, or a list of one from a value.
            value = json.dumps(value)
        if isinstance(value, dict):
            _put(group.create_group(name, track_order=True), value, profile_names)
        elif key in TABLES and not is_profiles:
            table = group.create_group(name, track_order=True)
            for field in used_fields(TABLES[key], value):
                table[field] = _column([row.get(field) for row in value], profile_names)
        elif key == "matrix" and not is_profiles:
            group[name] = np.array(value, dtype=float)
        elif isinstance(value, list | tuple):
            group[name] = _column(list(value), ())
        elif value is not None:
            group.attrs[name] = value
        elif raw.get("preset"):
            # Left out, it would be filled.
            group.attrs[name] = ""


def _link_name(key: str) -> str:
    escaped = "".join(quote(letter, safe="") if letter in "%/#" else letter for letter in key)
    return "%2E" if escaped == "." else escaped


def _column(values: list[Any], profile_names: Collection[str]) -> np.ndarray:
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, dtype=float)
    texts = ["" if value is None else series_text(value, profile_names) for value in values]
    return np.array(texts, dtype=h5py.string_dtype())


def read_hdf5_case(path: Path) -> Any:
    """The raw case in this file, or that within a `model.h5` or `results.h5`."""
    reader = Reader()
    with opened(path) as file:
        parts = reader.children(file)
        if "vppgen_version" in file.attrs and isinstance(parts.get("case"), h5py.Dataset):
            return parsed_json(str(cells(reader.array(parts["case"]), "case")[0]).encode())
        named = (parts.get(key) for key in ("profiles", "history"))
        names = {
            unquote(name) for group in named if isinstance(group, h5py.Group) for name in group
        }
        raw = _object(reader, file, names, depth=1)
    if isinstance(rows := raw.get("products"), dict) and all(map(str.isdecimal, rows)):
        raw["products"] = [rows[number] for number in sorted(rows, key=int)]
    if (kind := raw.pop("format", _KIND)) != _KIND:
        raise BadFile(f"holds a {kind}, not a case")
    return raw


def _object(
    reader: Reader, group: h5py.Group, names: Collection[str], depth: int
) -> dict[str, Any]:
    if depth > limits.NESTING:
        raise too_deep()
    is_profiles = group.name == "/profiles"
    raw = _attributes(group, f"{group.name}: ")
    for name, part in reader.children(group).items():
        if (key := unquote(name)) in raw:
            raise BadFile(f"has {name} twice in {group.name}, once as an attribute")
        if (
            key in TABLES
            and group.name not in ("/profiles", "/history")
            and "file" not in part.attrs
        ):
            raw[key] = _rows(reader, part, key, names)
        elif isinstance(part, h5py.Group):
            raw[key] = _object(reader, part, names, depth + 1)
        elif key == "matrix" and not is_profiles:
            raw[key] = np.atleast_2d(reader.array(part)).tolist()
        else:
            is_list = is_profiles or (
                key in _LISTS and bool(part.shape) and part.dtype.kind in "fiu"
            )
            raw[key] = _value(key, cells(reader.array(part), part.name), is_list)
    return raw


def _attributes(node: h5py.HLObject, place: str = "") -> dict[str, Any]:
    return {
        key: _value(key, cells(np.asarray(value), place + key), is_list=False)
        for key, value in node.attrs.items()
        if not key.startswith("MATLAB_")
    }


def _value(key: str, given: list[Cell], is_list: bool) -> Any:
    values = [None if cell == "" else cell for cell in given]
    if is_list or key == "errors" or len(values) != 1:
        return values
    if key in _SIGNALS and str(values[0]).startswith('{"'):
        return parsed_json(str(values[0]).encode())
    is_whole = key in _WHOLE_NUMBERS and isinstance(values[0], float) and values[0].is_integer()
    return int(text_of(given[0])) if is_whole else values[0]


def _rows(reader: Reader, part: Any, table: str, names: Collection[str]) -> list[dict[str, Any]]:
    kinds = field_kinds(TABLES[table])
    header, *rows = reader.sheet(part).rows

    def typed(field: str, cell: Cell) -> Any:
        if kinds.get(field) == "string" and isinstance(cell, float):
            return text_of(cell)
        if kinds.get(field) != "series" or not isinstance(cell, str) or cell in names:
            return cell
        try:
            return float(cell)
        except ValueError:
            return series_cell(cell, names)

    # An attribute of the table holds for all its rows.
    common = {key: typed(key, cell) for key, cell in _attributes(part).items()}
    fields = list(map(str, header))
    given = (
        {key: cell for key, cell in zip(fields, row, strict=True) if cell != ""} for row in rows
    )
    return [common | {key: typed(key, cell) for key, cell in row.items()} for row in given]
