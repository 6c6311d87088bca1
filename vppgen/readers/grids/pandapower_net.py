"""A pandapower net as a case."""

import json
import math
import os
from pathlib import Path
from typing import Any, Literal, Unpack

from vppgen.errors import InputError, some_of
from vppgen.readers.grids.draft import DEFAULT_FRAME, Frame, Imported, day_of, finished
from vppgen.readers.grids.notes import Notes
from vppgen.readers.grids.pandapower_devices import Devices
from vppgen.readers.grids.pandapower_dropped import list_dropped
from vppgen.readers.grids.pandapower_files import Element, Net, net_of_file, net_of_object
from vppgen.readers.grids.pandapower_grid import supplied_grid, tidy
from vppgen.settings.checks import Choice
from vppgen.tables.sheet import BadFile

# pandapower fills in 0 and 2 where other buses have limits.
_VOLTAGE_LIMITS = (("v_min_pu", "min_vm_pu", 0), ("v_max_pu", "max_vm_pu", 2))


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
        external, slacks = (
            [own for own in sources if own.flag("in_service") and own.label("bus") in live]
            for sources in (self._net.get("ext_grid", []), slacks)
        )
        grids = external or slacks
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
        fixed = [own.id for own in slacks if own is not found[0]]
        self.notes.listing("No longer a slack, as only the coupling point is: {}.", fixed)
        return found[0]

    def tables(self) -> dict[str, Any]:
        devices = Devices(self._net, self._ids, self._source, self.notes)
        buses = [self._bus(bus) for bus in self._buses.values()]
        tables = {
            "network": {
                "pcc_bus": self._ids[self._source.label("bus")],
                "pcc_voltage_pu": self._source.number("vm_pu", 1),
                **self._exchange_limits_kw(),
                "buses": buses,
                "branches": [branch.row(self._ids) for branch in self._branches],
            },
            "loads": list(devices.loads()),
            "generators": list(devices.generators()),
            "batteries": list(devices.batteries()),
        }
        if any(own not in bus for bus in buses for own, _, _ in _VOLTAGE_LIMITS):
            self.notes.append("Voltages may run from 0.9 to 1.1 p.u. where the net sets no limits.")
        self.notes.append(
            "Loads and generators hold their power, times its scaling, all the time; give them "
            "profiles."
        )
        list_dropped(self._net, self._buses, self.notes)
        return tables

    def _exchange_limits_kw(self) -> dict[str, float]:
        limits_kw = {}
        # An external grid counts as a generator: its power is the plant's import.
        for way, theirs, sign in (("import", "max_p_mw", 1), ("export", "min_p_mw", -1)):
            if (most_mw := sign * self._source.limit(theirs, sign * math.inf)) < math.inf:
                limits_kw[f"{way}_limit_kw"] = most_kw = tidy(1000 * max(0, most_mw))
                self.notes.append(
                    f"The {way} is limited to {most_kw:,.10g} kW by {theirs} of {self._source.id}."
                )
        return limits_kw

    def _bus(self, bus: Element) -> dict[str, Any]:
        row: dict[str, Any] = {"id": self._ids[bus.index], "nominal_kv": bus.number("vn_kv")}
        for own, theirs, unset in _VOLTAGE_LIMITS:
            if (limit_pu := bus.limit(theirs, unset)) != unset:
                row[own] = limit_pu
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
