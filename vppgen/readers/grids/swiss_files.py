"""Sort the files of Swiss-PDGs and SwissDN-DERs by what they hold."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vppgen.errors import Fault, InputError, some_of
from vppgen.readers.grids.notes import Notes
from vppgen.tables.archives import ZIP_SIGNATURE
from vppgen.tables.json_text import parsed_json
from vppgen.tables.numbers import Numbers
from vppgen.tables.reading import read_sheet
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, read_bytes, text_of
from vppgen.tables.text import text_sheet

# By a header or property that only this kind has.
_MARKS = {
    "el_dmd": "nodes",
    "s_nom": "edges",
    "bus_i": "bus_data",
    "f_bus": "branch_data",
    "gen_bus": "generator_data",
    "p_installed_kw": "pv",
    "battery_capacity_kwh": "batteries",
    "thermal_capacitance_kwh_k": "heat_pumps",
    "temperature_profile_name": "temperatures",
    "residential_demand_share": "load_shares",
}
# These have a key and hours alike, so only their names tell.
_NAMES = {"generation": "pv_output", "load_profile": "load_shapes"}
_NAMES |= {"commercial_profile": "commercial", "residential_profile": "residential"}
_PAIRS = (("nodes", "edges"), ("bus_data", "branch_data"))
_GRID_ID = re.compile(r"\d+-\d+(_\d+)+|^\d+_\d+")
_HEAD_BYTES = 4000
_STREAMED_BYTES = 50_000_000


@dataclass(frozen=True)
class Table:
    """A header and rows, of a file or of a GeoJSON's properties."""

    path: Path
    keys: list[str]
    body: Sheet

    def error(self, message: str) -> InputError:
        return InputError(message, str(self.path))

    def _cells(self, key: str) -> list[Cell]:
        if key not in self.keys:
            raise self.error(f"has no column {key}")
        return self.body.under(key, self.keys)

    def texts(self, key: str) -> list[str]:
        return list(map(text_of, self._cells(key)))

    def numbers(self, key: str) -> list[float]:
        with _blaming(self.path):
            values = Numbers(self.body, None).column(self._cells(key))
            if None in values:
                raise BadFile(f"has no number for {key}", self.body.lines[values.index(None)])
        return [value for value in values if value is not None]

    def where(self, key: str, text: str) -> "Table":
        return replace(self, body=self.body.where([own == text for own in self.texts(key)]))


def rows_of(**columns: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    try:
        yield
    except BadFile as error:
        raise InputError([Fault(f"the file {error}", file=str(path), line=error.line)]) from None


def grid_id_in(path: Path) -> str | None:
    found = _GRID_ID.search(path.name)
    return found[0] if found else None


def sorted_files(sources: Sequence[Path], grid: str | None, notes: Notes) -> dict[str, Path]:
    """By kind. A source is a file, a folder, or the start that a grid's file names share."""
    found: dict[str, list[Path]] = {}
    unused = []
    for path in dict.fromkeys(file for source in sources for file in _files_of(source)):
        if grid and grid_id_in(path) not in (None, grid):
            continue
        kinds = _kinds_of(path)
        for kind in kinds:
            found.setdefault(kind, []).append(path)
        unused += [] if kinds else [path.name]
    for kind, other in (order for pair in _PAIRS for order in (pair, pair[::-1])):
        if kind in found and other not in found:
            path = found[kind][0]
            sibling = path.with_name(path.name.replace(kind, other))
            if sibling.exists() and sibling != path:
                found[other] = [sibling]
    for kind, paths in found.items():
        if len(paths) > 1:
            raise InputError(
                f"several files hold {kind}: {some_of(path.name for path in paths)}; "
                "name the files, or pick a grid with --grid"
            )
    notes.listing("Not used: {}. Cars come from a charging log, as ev_sessions.", unused)
    return {kind: paths[0] for kind, paths in found.items()}


def _files_of(source: Path) -> list[Path]:
    if source.is_dir():
        return sorted(file for file in source.rglob("*") if file.is_file() and file.name[0] != ".")
    if source.exists():
        return [source]
    siblings = sorted(source.parent.iterdir()) if source.parent.is_dir() else []
    if not (files := [file for file in siblings if file.name.startswith(f"{source.name}_")]):
        raise InputError("cannot be read: No such file or directory", str(source))
    return files


def _kinds_of(path: Path) -> list[str]:
    with _blaming(path):
        read_bytes(path, start_only=True)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(ZIP_SIGNATURE) and path.suffix.lower() == ".xlsx":
            return list(_workbook_tables(path))
    text = head.decode(json.detect_encoding(head), errors="replace")
    named = [kind for word, kind in _NAMES.items() if word in path.name.lower()]
    return _marked_kind(re.split(r'["\n,;\t]', text)) or named[:1]


def _marked_kind(headers: Iterable[Cell]) -> list[str]:
    """One at most."""
    keys = set(map(header_key, headers))
    return [kind for mark, kind in _MARKS.items() if mark in keys][:1]


def _workbook_tables(path: Path) -> dict[str, Sheet]:
    from vppgen.tables.excel import Workbook

    book = Workbook(read_bytes(path))
    filled = (sheet for sheet in map(book.sheet, book.names) if sheet.rows)
    return {kind: sheet for sheet in filled for kind in _marked_kind(sheet.rows[0])}


def read_table(path: Path, kind: str, grid: str | None = None) -> Table:
    """Of the tables that cover the whole country, only the `grid`'s rows are kept in memory."""
    with _blaming(path):
        if kind in ("nodes", "edges"):
            sheet = _properties(read_bytes(path))
        elif path.suffix.lower() == ".xlsx":
            sheet = _workbook_tables(path)[kind]
        elif path.stat().st_size > _STREAMED_BYTES and grid:
            with path.open("rb") as file:
                own = [next(file), *(line for line in file if grid.encode() in line[:40])]
            sheet = text_sheet(b"".join(own))
        else:
            sheet = read_sheet(path, kind)
    return Table(path, list(map(header_key, sheet.rows[0])), sheet[1:])


def _properties(content: bytes) -> Sheet:
    """A feature's number stands for its line."""
    try:
        features = [own["properties"] for own in parsed_json(content)["features"]]
        keys = list(features[0])
        rows: list[list[Any]] = [keys, *([own.get(key) for key in keys] for own in features)]
    except (KeyError, TypeError, IndexError, AttributeError):
        raise BadFile("is not GeoJSON with features") from None
    cells: list[list[Cell]] = [
        [own if isinstance(own, float) else str(own) for own in row] for row in rows
    ]
    return Sheet(cells, list(range(len(cells))))
