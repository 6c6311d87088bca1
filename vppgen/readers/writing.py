"""Write a case as JSON, with its tables in CSV files or as HDF5."""

import csv
import json
import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.case.fields import TABLES, Case
from vppgen.case.history import LoggedSession
from vppgen.case.kinds import used_fields
from vppgen.case.references import IN_MEMORY
from vppgen.cells import escaped, series_text
from vppgen.errors import InputError
from vppgen.files import PathLike, listed, staged
from vppgen.readers.inlining import table_owner
from vppgen.readers.loading import CaseSource, load_case, restore_signals
from vppgen.readers.signal_references import relocate_signals

_WIDTH = 100


def save_case(
    case: CaseSource, path: PathLike, *, tables: bool = False, overwrite: bool = True
) -> list[Path]:
    """Write `.json` or `.h5`, by the extension, with what other files held inlined.

    With `tables`, a JSON case gets its tables as CSV files beside it. A signal stays in its file,
    and one that was given as a Series gets a `.npz` beside the case.
    """
    checked = load_case(case)
    given = case if isinstance(case, Case) else checked
    raw = given.model_dump(mode="json", exclude_unset=True)
    restore_signals(raw, given)
    return write_raw(raw, Path(path), tables, overwrite)


def write_raw(
    raw: dict[str, Any],
    path: Path,
    tables: bool,
    overwrite: bool,
    more: Mapping[str, list[list[str]]] | None = None,
) -> list[Path]:
    """Returns the files written. `tables` changes `raw` to name theirs; `more` are CSV files."""
    is_json = path.suffix.lower() == ".json"
    if not is_json and (tables or path.suffix.lower() not in (".h5", ".hdf5")):
        kinds = ".json" if tables else ".json, .h5 or .hdf5"
        raise InputError(f"cannot write {path}: its name must end in {kinds}")
    with staged(path.parent) as scratch:
        table_files = _take_out_tables(raw, file_prefix(path)) if tables else {}
        for name, rows in (table_files | dict(more or {})).items():
            write_csv(scratch / name, rows)
        for name, held in relocate_signals(raw, path.parent, file_prefix(path)).items():
            np.savez_compressed(scratch / name, time=held.stamps, value=held.values)
        if is_json:
            (scratch / path.name).write_text(_readable(raw) + "\n", encoding="utf-8")
        else:
            from vppgen.readers.hdf5 import write_hdf5_case

            write_hdf5_case(scratch / path.name, raw)
        files = listed(scratch, path.parent)
        if not overwrite and (taken := [str(file) for file in files if file.exists()]):
            raise InputError(f"{', '.join(taken)} would be overwritten; allow that with --force")
    return files


def rebased(node: Any, folder: Path | None) -> Any:
    """A copy of a raw case in which files are named from `folder`, or by their whole paths."""
    if isinstance(node, list):
        return [rebased(item, folder) for item in node]
    if not isinstance(node, dict):
        return node
    copied = {key: rebased(value, folder) for key, value in node.items()}
    if isinstance(file := node.get("file"), str) and file != IN_MEMORY:
        copied["file"] = file = os.path.realpath(file)
        if folder is not None and Path(file).drive == folder.resolve().drive:
            copied["file"] = Path(os.path.relpath(file, folder.resolve())).as_posix()
    return copied


def file_prefix(path: Path) -> str:
    """The start of file names that keeps apart the tables of two cases in one folder."""
    return "" if path.stem == "case" else f"{path.stem}-"


def _take_out_tables(raw: dict[str, Any], prefix: str) -> dict[str, list[list[str]]]:
    files, names = {}, {*raw.get("profiles", ()), *raw.get("history", ())}
    for number, fleet in enumerate(raw.get("fleets", ()), start=1):
        fields, file = list(LoggedSession.model_fields), f"{prefix}log{number}.csv"
        cells = [[_cell(session[name], ()) for name in fields] for session in fleet["log"]]
        fleet["log"], files[file] = file, [fields, *cells]
    for table, record in TABLES.items():
        owner, file = table_owner(raw, table), f"{prefix}{table}.csv"
        if isinstance(rows := owner.get(table), list) and rows:
            fields = used_fields(record, rows)
            # Beside filled ones, an empty profile would look forgotten.
            rows = [{"profile": 1.0} | row for row in rows]
            cells = [[_cell(row.get(name), names) for name in fields] for row in rows]
            owner[table], files[file] = {"file": file}, [fields, *cells]
    return files


def _cell(value: Any, profile_names: Collection[str]) -> str:
    if value is None:
        return ""
    return escaped(value) if isinstance(value, str) else series_text(value, profile_names)


def write_csv(path: Path, rows: list[list[str]]) -> None:
    # The byte-order mark lets Excel see that it is UTF-8.
    is_ascii = all(cell.isascii() for row in rows for cell in row)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
        plain, quoting = csv.writer(file), csv.writer(file, quoting=csv.QUOTE_ALL)
        for row in rows:
            has_separator = any(mark in cell for cell in row for mark in ";\t|")
            (quoting if has_separator else plain).writerow(row)


def _readable(value: Any, indent: str = "") -> str:
    """JSON with one line per row of a table, and per list of numbers."""
    flat, inner = json.dumps(value, ensure_ascii=False), indent + "  "
    if isinstance(value, list) and value and isinstance(value[0], Mapping):
        rows = ",\n".join(inner + json.dumps(row, ensure_ascii=False) for row in value)
        return f"[\n{rows}\n{indent}]"
    if not isinstance(value, Mapping) or (indent and len(flat) + len(indent) < _WIDTH - 20):
        return flat
    entries = (f"{inner}{_readable(key)}: {_readable(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
