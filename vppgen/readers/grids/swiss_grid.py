"""A grid of Swiss-PDGs (doi:10.1016/j.segan.2025.101678), from GeoJSON or MATPOWER tables."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, TypeAlias

from vppgen.errors import InputError
from vppgen.readers.grids.swiss_files import Table, read_table, rows_of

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
