"""A pandapower net as a case."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, Unpack

from vppgen.case.sources.context import some_of
from vppgen.errors import InputError
from vppgen.importers.draft import DEFAULT_FRAME, Frame, Imported, day_of, finished
from vppgen.importers.notes import Notes
from vppgen.importers.pandapower_files import Element, Net, net_of_file, net_of_object
from vppgen.importers.pandapower_grid import supplied_grid, tidy
from vppgen.settings.checks import Choice
from vppgen.tables.sheet import BadFile

_READ = {"bus", "line", "trafo", "switch", "ext_grid", "load", "asymmetric_load", "sgen", "gen"}
_READ |= {"storage", "shunt"}
_VOLTAGE_SHARES = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]


def import_pandapower(
    source: Any,
    *,
    ext_grid: int | str | None = None,
    bus_ids: Literal["index", "name"] = "index",
    **frame: Unpack[Frame],
) -> Imported:
    """From a net, or its JSON or Excel file. `ext_grid` is an index or a name."""
    Choice(("index", "name"))("bus-ids", bus_ids)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path is None and not hasattr(source, "bus"):
        raise InputError(f"expected a pandapower net or its file, not a {type(source).__name__}")
    try:
        net, name = net_of_object(source) if path is None else net_of_file(path)
        conversion = _Conversion(net, ext_grid, bus_ids)
        tables = conversion.tables()
    except BadFile as error:
        raise InputError(str(error), str(path or "the net")) from None
    name = name.strip() or (path.stem if path else "pandapower net")
    return finished(name, tables, [], conversion.notes, DEFAULT_FRAME | frame, day_of(frame))


class _Conversion:
    def __init__(self, net: Net, ext_grid: int | str | None, bus_ids: str) -> None:
        powered = (*net.get("load", []), *net.get("trafo", []))
        if any(own.has_column("p_kw") or own.has_column("sn_kva") for own in powered):
            raise BadFile("is from pandapower 1; load it in a current version and save it again")
        if not net.get("bus"):
            raise BadFile("has no buses")
        self._net, self.notes = net, Notes()
        self._geodata = {own.index: own for own in net.get("bus_geodata", [])}
        self._source = self._chosen(ext_grid)
        supplied, self._branches = supplied_grid(net, self._source.label("bus"), self.notes)
        self._buses = {bus.index: bus for bus in net["bus"] if bus.index in supplied}
        by_name = bus_ids == "name"
        self._ids = {at: bus.label("name") if by_name else at for at, bus in self._buses.items()}
        if len(set(self._ids.values()) - {""}) < len(self._ids):
            raise BadFile("has buses with no name or the same name, so names cannot be their ids")

    def _chosen(self, wanted: int | str | None) -> Element:
        live = {bus.index for bus in self._net["bus"] if bus.flag("in_service")}
        slacks = [own for own in self._net.get("gen", []) if own.flag("slack", False)]
        sources = self._net.get("ext_grid") or slacks
        grids = [own for own in sources if own.flag("in_service") and own.label("bus") in live]
        if not grids:
            raise BadFile("has no external grid in service, to be the coupling point")
        by_index = [own for own in grids if wanted is None or own.index == str(wanted)]
        found = by_index or [own for own in grids if own.label("name") == wanted]
        if len(found) != 1:
            named = (
                f"{own.index} ('{own.label('name')}' at bus {own.label('bus')})" for own in grids
            )
            raise BadFile(f"has the external grids {some_of(named)}; pick one with --ext-grid")
        others = [own.id for own in grids if own is not found[0]]
        self.notes.listing("Left out the other external grids: {}.", others)
        return found[0]

    def tables(self) -> dict[str, Any]:
        tables = {
            "network": {
                "pcc_bus": self._ids[self._source.label("bus")],
                "pcc_voltage_pu": self._source.number("vm_pu", 1),
                "buses": [self._bus(bus) for bus in self._buses.values()],
                "branches": [branch.row(self._ids) for branch in self._branches],
            },
            "loads": list(self._loads()),
            "generators": list(self._generators()),
            "batteries": list(self._batteries()),
        }
        self.notes.append("Line capacitances and the transformers' iron losses are left out.")
        if any(bus.get("min_vm_pu") is None for bus in self._buses.values()):
            self.notes.append("Voltages may run from 0.9 to 1.1 p.u. where the net sets no limits.")
        self.notes.append(
            "Loads and generators hold their power, times its scaling, all the time; give them "
            "profiles."
        )
        varying = (
            own.id for own in self._net.get("load", []) if any(map(own.get, _VOLTAGE_SHARES))
        )
        self.notes.listing("Their dependence on the voltage is left out: {}.", varying)
        for table, elements in self._net.items():
            switchable = (own for own in elements if own.has_column("in_service"))
            active = [own.id for own in switchable if own.flag("in_service")]
            if table not in _READ:
                self.notes.listing("Left out, as vppgen has no such element: {}.", active)
        return tables

    def _bus(self, bus: Element) -> dict[str, Any]:
        row: dict[str, Any] = {"id": self._ids[bus.index], "nominal_kv": bus.number("vn_kv")}
        # pandapower fills in 0 and 2 where other buses have limits.
        for own, theirs, unset in (("v_min_pu", "min_vm_pu", 0), ("v_max_pu", "max_vm_pu", 2)):
            if bus.number(theirs, unset) != unset:
                row[own] = bus.number(theirs)
        return row | self._position(bus)

    def _position(self, bus: Element) -> dict[str, float]:
        """Only for maps, so a position that cannot be read is no fault."""
        try:
            if (old := self._geodata.get(bus.index)) is not None:
                return {"x": old.number("x"), "y": old.number("y")}
            geo = bus.get("geo")
            x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
            return {"x": float(x), "y": float(y)} if abs(x) + abs(y) < 1e12 else {}
        except (ValueError, TypeError, KeyError, RecursionError):
            return {}

    def _elements(self, table: str) -> Iterator[tuple[Element, dict[str, Any], float]]:
        """Those in use, each with the start of its row and what turns its MW into kW."""
        idle, known = [], {bus.index for bus in self._net["bus"]}
        for element in self._net.get(table, []):
            bus = element.bus("bus", known)
            if not element.flag("in_service"):
                idle.append(element.id)
            elif bus in self._ids and element is not self._source:
                row = {"id": element.id, "bus": self._ids[bus]}
                yield element, row, 1000 * element.number("scaling", 1)
        self.notes.listing("Left out, as out of service: {}.", idle)

    def _loads(self) -> Iterator[dict[str, Any]]:
        for table in ("load", "asymmetric_load", "shunt", "sgen"):
            ids = []
            for element, row, factor in self._elements(table):
                phases = ("_a", "_b", "_c") if table == "asymmetric_load" else ("",)
                p_mw = sum(element.number(f"p{phase}_mw") for phase in phases)
                q_mvar = sum(element.number(f"q{phase}_mvar", 0) for phase in phases)
                if table == "shunt":
                    kv = self._buses[element.label("bus")].number("vn_kv")
                    factor *= element.number("step", 1) * (kv / element.positive("vn_kv", kv)) ** 2
                if table != "sgen" or p_mw * factor < 0:
                    factor *= -1 if table == "sgen" else 1
                    ids.append(element.id)
                    yield row | {"p_kw": tidy(p_mw * factor), "q_kvar": tidy(q_mvar * factor)}
            if table != "load":
                self.notes.listing("Became balanced loads of fixed power: {}.", ids)

    def _generators(self) -> Iterator[dict[str, Any]]:
        hows = {"sgen": "with q_mvar as their reactive range", "gen": "without voltage control"}
        for table, how in hows.items():
            ids = []
            for element, row, factor in self._elements(table):
                if (p_kw := element.number("p_mw") * factor) >= 0 or table == "gen":
                    q_kvar = abs(element.number("q_mvar", 0) * factor)
                    ids.append(element.id)
                    yield row | {"p_nom_kw": tidy(p_kw), "q_nom_kvar": tidy(q_kvar)}
            lead = "Can be curtailed from p_mw to 0, whatever their controllable and max_p_mw say"
            self.notes.listing(f"{lead}, {how}: {{}}.", ids)

    def _batteries(self) -> Iterator[dict[str, Any]]:
        kept, unsized = [], []
        for element, row, factor in self._elements("storage"):
            if (energy_mwh := element.number("max_e_mwh", 0)) <= 0:
                unsized.append(element.id)
                continue
            rated_mw = element.number("sn_mva", 0) or abs(element.number("p_mw", 0)) * factor / 1000
            kept.append(element.id)
            yield row | {
                "capacity_kwh": tidy(1000 * energy_mwh),
                "p_charge_kw": tidy(1000 * max(element.number("max_p_mw", rated_mw), 0)),
                "p_discharge_kw": tidy(1000 * max(-element.number("min_p_mw", -rated_mw), 0)),
                "soc_initial": tidy(element.number("soc_percent", 50) / 100),
                "soc_min": tidy(element.number("min_e_mwh", 0) / energy_mwh),
            }
        self.notes.listing(
            "Batteries of 95% efficiency each way, with the power of max_p_mw and min_p_mw, "
            "else sn_mva, else p_mw: {}.",
            kept,
        )
        self.notes.listing("Left out, as they have no max_e_mwh: {}.", unsized)
