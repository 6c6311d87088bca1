"""A case as HDF5: objects are groups, plain values attributes, and lists and columns datasets."""

from collections.abc import Collection
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import h5py
import numpy as np

from vppgen import limits
from vppgen.case.fields import TABLES
from vppgen.files import buffered
from vppgen.readers.headers import field_kinds
from vppgen.readers.rows import series_cell, series_text, used_fields
from vppgen.tables.hdf5 import Reader, cells, opened
from vppgen.tables.json_text import parsed_json, too_deep
from vppgen.tables.sheet import BadFile, Cell, text_of

_KIND = "vppgen-case"
_WHOLE_NUMBERS = ("format_version", "flow_segments", "sequence")
_LISTS = ("price_per_mwh", "tariff_per_mwh", "reserve_price_per_mw_h", "up", "down", "values")


def write_hdf5_case(path: Path, raw: dict[str, Any]) -> None:
    with buffered(path) as content, h5py.File(content, "w", track_order=True) as file:
        file.attrs["format"] = _KIND
        _put(file, raw, {*raw.get("profiles", ()), *raw.get("history", ())})


def _put(group: h5py.Group, raw: dict[str, Any], profile_names: Collection[str]) -> None:
    is_profiles = group.name == "/profiles"
    for key, value in raw.items():
        name = _link_name(key)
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
    """Also the case within a `model.h5` or `results.h5`."""
    reader = Reader()
    with opened(path) as file:
        parts = reader.children(file)
        if "vppgen_version" in file.attrs and isinstance(parts.get("case"), h5py.Dataset):
            return parsed_json(str(cells(reader.array(parts["case"]), "case")[0]).encode())
        named = (parts.get(key) for key in ("profiles", "history"))
        names = {unquote(name) for own in named if isinstance(own, h5py.Group) for name in own}
        raw = _object(reader, file, names, depth=1)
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


def _value(key: str, own: list[Cell], is_list: bool) -> Any:
    values = [None if cell == "" else cell for cell in own]
    if is_list or key == "errors" or len(values) != 1:
        return values
    is_whole = key in _WHOLE_NUMBERS and isinstance(values[0], float) and values[0].is_integer()
    return int(text_of(own[0])) if is_whole else values[0]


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
    common = {key: typed(key, own) for key, own in _attributes(part).items()}
    fields = list(map(str, header))
    given = ({key: own for key, own in zip(fields, row, strict=True) if own != ""} for row in rows)
    return [common | {key: typed(key, own) for key, own in row.items()} for row in given]
