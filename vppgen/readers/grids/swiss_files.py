"""The files of Swiss-PDGs (doi:10.1016/j.segan.2025.101678), sorted by what they hold, and their
grid, from GeoJSON or MATPOWER tables.
"""

import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from vppgen.cells import Cell, header_key, text_of
from vppgen.errors import InputError, some_of
from vppgen.readers.grids.draft import Notes
from vppgen.readers.numbers import Numbers
from vppgen.readers.opening import Workbook, decoded, read_sheet, text_sheet
from vppgen.readers.sheet import ZIP_SIGNATURE, BadFile, Sheet, blaming, parsed_json, read_bytes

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
# The files state none of these. The power factors reproduce the voltages that they do store.
_LOW_VOLTAGE, _MEDIUM_VOLTAGE = (0.4, 0.97), (20.0, 0.90)
_BASE_MVA = 100.0
_SOURCE_TYPE = 3

Ratings: TypeAlias = Literal["s_nom", "three-phase"]
_RATINGS: dict[Ratings, tuple[float, str]] = {
    "s_nom": (
        1.0,
        "Ratings are s_nom as it stands, which is kV × kA without the factor √3, so lines may "
        "limit the reserve too early; --ratings three-phase adds that factor.",
    ),
    "three-phase": (math.sqrt(3), "Ratings are s_nom times √3, as s_nom is only kV × kA."),
}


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
        with blaming(self.path):
            values = Numbers(self.body, None).column(self._cells(key))
            if None in values:
                raise BadFile(f"has no number for {key}", self.body.lines[values.index(None)])
        return [value for value in values if value is not None]

    def where(self, key: str, text: str) -> "Table":
        return replace(self, body=self.body.where([cell == text for cell in self.texts(key)]))


def rows_of(**columns: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def grid_id_in(path: Path) -> str | None:
    found = _GRID_ID.search(path.name)
    return found[0] if found else None


def sorted_files(sources: Sequence[Path], grid: str | None, notes: Notes) -> dict[str, Path]:
    """The files by kind. A source is a file, a folder, or the start of a grid's file names."""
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
    with blaming(path):
        read_bytes(path, start_only=True)
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
        if head.startswith(ZIP_SIGNATURE) and path.suffix.lower() == ".xlsx":
            return list(_workbook_tables(path))
    text = head.decode(json.detect_encoding(head), errors="replace")
    named = [kind for word, kind in _NAMES.items() if word in path.name.lower()]
    return _marked_kind(re.split(r'["\n,;\t]', text)) or named[:1]


def _marked_kind(headers: Iterable[Cell]) -> list[str]:
    """The kind of table that has these headers, if any."""
    keys = set(map(header_key, headers))
    return [kind for mark, kind in _MARKS.items() if mark in keys][:1]


def _workbook_tables(path: Path) -> dict[str, Sheet]:
    book = Workbook(read_bytes(path))
    filled = (sheet for sheet in map(book.sheet, book.names) if sheet.rows)
    return {kind: sheet for sheet in filled for kind in _marked_kind(sheet.rows[0])}


def read_table(path: Path, kind: str, grid: str | None = None) -> Table:
    """The file's table. Of one for the whole country, only the `grid`'s rows stay in memory."""
    with blaming(path):
        if kind in ("nodes", "edges"):
            sheet = _properties(read_bytes(path))
        elif path.suffix.lower() == ".xlsx":
            sheet = _workbook_tables(path)[kind]
        elif path.stat().st_size > _STREAMED_BYTES and grid:
            with path.open("rb") as file:
                lines = [next(file), *(line for line in file if grid.encode() in line[:40])]
            sheet = text_sheet(decoded(b"".join(lines)))
        else:
            sheet = read_sheet(path, kind)
    return Table(path, list(map(header_key, sheet.rows[0])), sheet[1:])


def _properties(content: bytes) -> Sheet:
    """A GeoJSON's properties as a sheet, in which a feature's number stands for its line."""
    try:
        features = [feature["properties"] for feature in parsed_json(content)["features"]]
        keys = list(features[0])
        rows: list[list[Any]] = [keys, *(list(map(feature.get, keys)) for feature in features)]
    except (KeyError, TypeError, IndexError, AttributeError):
        raise BadFile("is not GeoJSON with features") from None
    cells: list[list[Cell]] = [
        [value if isinstance(value, float) else str(value) for value in row] for row in rows
    ]
    return Sheet(cells, list(range(len(cells))))


@dataclass(frozen=True)
class Grid:
    network: dict[str, Any]
    loads: list[dict[str, Any]]
    bus_of_osmid: dict[str, str]


def read_grid(files: dict[str, Path], ratings: Ratings, notes: list[str]) -> Grid:
    def table(kind: str) -> Table:
        return read_table(files[kind], kind)

    if {"nodes", "edges"} <= files.keys():
        return _from_geojson(table("nodes"), table("edges"), ratings, notes)
    if {"bus_data", "branch_data"} <= files.keys():
        if ratings != "s_nom":
            raise InputError(
                f"ratings {ratings} corrects the s_nom of GeoJSON edges, which MATPOWER tables lack"
            )
        grid = _from_matpower(table("bus_data"), table("branch_data"), notes)
        if "generator_data" in files and (voltages_pu := table("generator_data").numbers("vg")):
            grid.network["pcc_voltage_pu"] = voltages_pu[0]
        return grid
    if "nodes" in files:
        message = "has no edges file: such nodes are demand on an MV grid, not a grid"
        raise InputError(message, str(files["nodes"]))
    raise InputError("found no grid: give its nodes and edges, or its MATPOWER bus and branch data")


def _only_source(table: Table, ids: list[str], is_source: list[bool]) -> str:
    if sum(is_source) != 1:
        raise table.error(f"has {sum(is_source)} source nodes, where a grid has one")
    return ids[is_source.index(True)]


def _loads(ids: list[str], p_mw: list[float], q_mvar: list[float]) -> list[dict[str, Any]]:
    return [
        {"id": f"load{bus}", "bus": bus, "p_kw": 1000 * p, "q_kvar": 1000 * q}
        for bus, p, q in zip(ids, p_mw, q_mvar, strict=True)
        if p or q
    ]


def _from_geojson(nodes: Table, edges: Table, ratings: Ratings, notes: list[str]) -> Grid:
    is_medium = "lv_grid" in nodes.keys or "ohl" in edges.keys
    kv, power_factor = _MEDIUM_VOLTAGE if is_medium else _LOW_VOLTAGE
    ids, starts, ends = nodes.texts("osmid"), edges.texts("u"), edges.texts("v")
    is_source = [text.lower() in ("true", "1") for text in nodes.texts("source")]
    pcc_bus = _only_source(nodes, ids, is_source)
    factor, rating_note = _RATINGS[ratings]
    buses = rows_of(id=ids, nominal_kv=[kv] * len(ids), x=nodes.numbers("x"), y=nodes.numbers("y"))
    branches = rows_of(
        id=[f"{start}-{end}" for start, end in zip(starts, ends, strict=True)],
        from_bus=starts,
        to_bus=ends,
        r_ohm=edges.numbers("r"),
        x_ohm=edges.numbers("x"),
        rating_kva=[round(1000 * factor * mva, 9) for mva in edges.numbers("s_nom")],
    )
    network = {"pcc_bus": pcc_bus, "buses": buses, "branches": branches}
    p_mw, tangent = nodes.numbers("el_dmd"), math.tan(math.acos(power_factor))
    notes += [
        f"The files state neither voltage nor reactive power: took {kv:g} kV and cos φ = "
        f"{power_factor}.",
        rating_note,
    ]
    loads = _loads(ids, p_mw, [p * tangent for p in p_mw])
    return Grid(network, loads, {bus: bus for bus in ids})


def _from_matpower(buses: Table, branches: Table, notes: list[str]) -> Grid:
    ids, kvs = buses.texts("bus_i"), buses.numbers("basekv")
    kv_of = dict(zip(ids, kvs, strict=True))
    rows = []
    for start, end, r_pu, x_pu, rating_mva, tap, status in zip(
        *map(branches.texts, ("f_bus", "t_bus")),
        *map(branches.numbers, ("br_r", "br_x", "rate_a", "tap", "br_status")),
        strict=True,
    ):
        base_ohm = kv_of.get(end, 1.0) ** 2 / _BASE_MVA
        row: dict[str, Any] = {"id": f"{start}-{end}", "from_bus": start, "to_bus": end}
        row |= {"r_ohm": r_pu * base_ohm, "x_ohm": x_pu * base_ohm}
        row |= {"rating_kva": 1000 * rating_mva} if rating_mva else {}
        row |= {"ratio": tap} if tap else {}
        rows += [row] if status else []
    is_source = [kind == _SOURCE_TYPE for kind in buses.numbers("bus_type")]
    pcc_bus = _only_source(buses, ids, is_source)
    limits = {"v_min_pu": buses.numbers("vmin"), "v_max_pu": buses.numbers("vmax")}
    bus_rows = rows_of(id=ids, nominal_kv=kvs, **limits)
    network = {"pcc_bus": pcc_bus, "buses": bus_rows, "branches": rows}
    notes.append(f"Impedances are per unit on {_BASE_MVA:g} MVA, which the files do not state.")
    if not any("rating_kva" in row for row in rows):
        notes.append(
            "The MATPOWER tables have no line ratings, so no flow is limited; the GeoJSON files "
            "have."
        )
    osmids = (f"{number - 1:.0f}" for number in buses.numbers("bus_i"))
    bus_of_osmid = dict(zip(osmids, ids, strict=True))
    return Grid(network, _loads(ids, buses.numbers("pd"), buses.numbers("qd")), bus_of_osmid)
