"""A pandapower net as a case: its buses and devices, and what a case has no place for."""

import json
import math
import os
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple, Unpack

from vppgen.errors import InputError, some_of
from vppgen.readers.grids.draft import (
    DEFAULT_FRAME,
    Frame,
    Imported,
    Notes,
    case_hours,
    day_of,
    finished,
)
from vppgen.readers.grids.pandapower_files import (
    Element,
    Net,
    StepTable,
    net_of_file,
    net_of_object,
)
from vppgen.readers.grids.pandapower_grid import supplied_grid, tidy
from vppgen.readers.grids.simbench import ZONE, Profiles
from vppgen.readers.sheet import BadFile
from vppgen.settings.checks import Choice

# pandapower fills in 0 and 2 where other buses have limits.
_VOLTAGE_LIMITS = (("v_min_pu", "min_vm_pu", 0), ("v_max_pu", "max_vm_pu", 2))
_CONSUMERS = ("load", "asymmetric_load", "shunt", "motor", "ward")
_PRODUCERS = {
    "sgen": "with q_mvar as their reactive range",
    "asymmetric_sgen": "balanced, with their q_mvar as reactive range",
    "gen": "without voltage control",
}
DEVICE_TABLES = (*_CONSUMERS, *_PRODUCERS, "storage")
_READ = {"bus", "line", "trafo", "impedance", "switch", "ext_grid", *DEVICE_TABLES}
_BUS_FIELDS = ("bus", "from_bus", "to_bus", "hv_bus", "lv_bus")


def import_pandapower(
    source: Any,
    *,
    ext_grid: int | str | None = None,
    bus_ids: Literal["index", "name"] = "index",
    profiles: bool = False,
    **frame: Unpack[Frame],
) -> Imported:
    """From a net, or its JSON or Excel file. `ext_grid` is an index or a name. With `profiles`,
    SimBench's time series give the profiles, the heat pumps and the cars."""
    Choice(("index", "name"))("bus-ids", bus_ids)
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    if path is None and not hasattr(source, "bus"):
        raise InputError(f"expected a pandapower net or its file, not a {type(source).__name__}")
    frame, day = DEFAULT_FRAME | frame, day_of(frame)
    try:
        net, name = net_of_object(source, profiles) if path is None else net_of_file(path, profiles)
        conversion = _Conversion(net, ext_grid, bus_ids)
        series = Profiles(net, case_hours(day, frame, ZONE), conversion.notes) if profiles else None
        tables = conversion.tables(series)
    except BadFile as error:
        raise InputError(str(error), str(path or "the net")) from None
    name = name.strip() or (path.stem if path else "pandapower net")
    return finished(name, tables, series.rows() if series else [], conversion.notes, frame, day)


class _Conversion:
    def __init__(self, net: Net, ext_grid: int | str | None, bus_ids: str) -> None:
        powered = (*net.get("load", []), *net.get("trafo", []))
        if any(element.has_column("p_kw") or element.has_column("sn_kva") for element in powered):
            raise BadFile("is from pandapower 1; load it in a current version and save it again")
        if not net.get("bus"):
            raise BadFile("has no buses")
        self._net, self.notes = net, Notes()
        self._geodata = {row.index: row for row in net.get("bus_geodata", [])}
        self._source = self._chosen(ext_grid)
        supplied, self._branches = supplied_grid(net, self._source.label("bus"), self.notes)
        self._buses = {bus.index: bus for bus in net["bus"] if bus.index in supplied}
        by_name = bus_ids == "name"
        self._ids = {at: bus.label("name") if by_name else at for at, bus in self._buses.items()}
        if len(set(self._ids.values()) - {""}) < len(self._ids):
            raise BadFile("has buses with no name or the same name, so names cannot be their ids")

    def _chosen(self, wanted: int | str | None) -> Element:
        live = {bus.index for bus in self._net["bus"] if bus.flag("in_service")}
        slacks = [gen for gen in self._net.get("gen", []) if gen.flag("slack", False)]
        external, slacks = (
            [row for row in sources if row.flag("in_service") and row.label("bus") in live]
            for sources in (self._net.get("ext_grid", []), slacks)
        )
        grids = external or slacks
        if not grids:
            raise BadFile("has no external grid in service, to be the coupling point")
        by_index = [grid for grid in grids if wanted is None or grid.index == str(wanted)]
        found = by_index or [grid for grid in grids if grid.label("name") == wanted]
        if len(found) != 1:
            named = (
                f"{grid.index} ('{grid.label('name')}' at bus {grid.label('bus')})"
                for grid in grids
            )
            raise BadFile(f"has the external grids {some_of(named)}; pick one with --ext-grid")
        others = [grid.id for grid in grids if grid is not found[0]]
        self.notes.listing("Left out the other external grids: {}.", others)
        fixed = [gen.id for gen in slacks if gen is not found[0]]
        self.notes.listing("No longer a slack, as only the coupling point is: {}.", fixed)
        return found[0]

    def tables(self, series: Profiles | None) -> dict[str, Any]:
        devices = Devices(self._net, self._ids, self._source, self.notes, series)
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
        if any(name not in bus for bus in buses for name, _, _ in _VOLTAGE_LIMITS):
            self.notes.append("Voltages may run from 0.9 to 1.1 p.u. where the net sets no limits.")
        if series:
            tables |= series.devices()
        else:
            self.notes.append(
                "Loads and generators hold their power, times its scaling, all the time; give them "
                "profiles."
            )
            for table in _COURSE.tables.split():
                _list_fields(_COURSE, self._net.get(table, []), self._buses, self.notes)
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
        for name, theirs, unset in _VOLTAGE_LIMITS:
            if (limit_pu := bus.limit(theirs, unset)) != unset:
                row[name] = limit_pu
        return row | self._position(bus)

    def _position(self, bus: Element) -> dict[str, float]:
        """The bus's x and y, which are only for maps; nothing if they cannot be read."""
        try:
            if (old := self._geodata.get(bus.index)) is not None:
                return {"x": old.number("x"), "y": old.number("y")}
            geo = bus.get("geo")
            x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
            return {"x": float(x), "y": float(y)} if abs(x) + abs(y) < 1e12 else {}
        except (ValueError, TypeError, KeyError, RecursionError):
            return {}


class Devices:
    def __init__(
        self,
        net: Net,
        bus_ids: dict[str, str],
        source: Element,
        notes: Notes,
        series: Profiles | None,
    ) -> None:
        self._series = series
        self._net, self._bus_ids, self._source, self._notes = net, bus_ids, source, notes
        self._buses = {bus.index: bus for bus in net["bus"]}
        self._shunt_steps = StepTable(net, "shunt")

    def _elements(self, table: str) -> Iterator[tuple[Element, dict[str, Any]]]:
        """The elements in use, each with the start of its row."""
        idle = []
        for element in self._net.get(table, []):
            bus = element.bus("bus", self._buses)
            if not element.flag("in_service"):
                idle.append(element.id)
            elif bus in self._bus_ids and element is not self._source:
                yield element, {"id": element.id, "bus": self._bus_ids[bus]}
        self._notes.listing("Left out, as out of service: {}.", idle)

    def _power_kva(self, table: str, element: Element) -> complex:
        """The power that a consumer draws or a producer gives, at nominal voltage."""
        if table == "shunt":
            kv = self._buses[element.label("bus")].number("vn_kv")
            factor = 1000 * (kv / element.positive("vn_kv", kv)) ** 2
            if element.flag("step_dependency_table", False):
                return factor * _power_mva(self._shunt_steps.row(element, "step"), "")
            return factor * element.number("step", 1) * _power_mva(element, "")
        if table == "ward":
            return 1000 * _power_mva(element, "s", "z")
        factor = 1000 * element.number("scaling", 1)
        if table == "motor":
            return factor * _motor_mva(element)
        phases = ("_a", "_b", "_c") if table.startswith("asymmetric") else ("",)
        return factor * _power_mva(element, *phases)

    def loads(self) -> Iterator[dict[str, Any]]:
        for table in (*_CONSUMERS, *_PRODUCERS):
            ids, powerless = [], []
            for element, row in self._elements(table):
                kva = self._power_kva(table, element)
                if table == "ward" and not kva:
                    powerless.append(element.id)
                elif table in _CONSUMERS or kva.real < 0:
                    drawn_kva = kva if table in _CONSUMERS else -kva
                    ids.append(element.id)
                    row |= {"p_kw": tidy(drawn_kva.real), "q_kvar": tidy(drawn_kva.imag)}
                    yield from self._series.loads(element, row, table) if self._series else [row]
            self._notes.listing("Left out, as they draw nothing: {}.", powerless)
            if table != "load":
                self._notes.listing("Became balanced loads of fixed power: {}.", ids)

    def generators(self) -> Iterator[dict[str, Any]]:
        for table, how in _PRODUCERS.items():
            ids = []
            for element, row in self._elements(table):
                if (kva := self._power_kva(table, element)).real >= 0:
                    ids.append(element.id)
                    row |= {"p_nom_kw": tidy(kva.real), "q_nom_kvar": tidy(abs(kva.imag))}
                    yield self._series.generator(element, row) if self._series else row
            lead = "Can be curtailed from p_mw to 0, whatever their controllable and max_p_mw say"
            self._notes.listing(f"{lead}, {how}: {{}}.", ids)

    def batteries(self) -> Iterator[dict[str, Any]]:
        kept, unsized, revived, half_full = [], [], [], []
        for element, row in self._elements("storage"):
            if (energy_mwh := element.number("max_e_mwh", 0)) <= 0:
                unsized.append(element.id)
                continue
            set_mw = abs(element.number("p_mw", 0)) * element.number("scaling", 1)
            rated_mw = element.number("sn_mva", 0) or set_mw
            charge_mw = element.limit("max_p_mw", rated_mw)
            discharge_mw = -element.limit("min_p_mw", -rated_mw)
            soc_initial = tidy(element.number("soc_percent", 50) / 100)
            soc_min = tidy(element.number("min_e_mwh", 0) / energy_mwh)
            # SimBench's limits describe the discharge of its profiles, not the device.
            if charge_mw == 0 and soc_initial <= soc_min and discharge_mw > 0:
                charge_mw = element.number("sn_mva", 0) or discharge_mw
                revived.append(element.id)
            if element.get("soc_percent") is None:
                half_full.append(element.id)
            kept.append(element.id)
            yield row | {
                "capacity_kwh": tidy(1000 * energy_mwh),
                "p_charge_kw": tidy(1000 * max(charge_mw, 0)),
                "p_discharge_kw": tidy(1000 * max(discharge_mw, 0)),
                "soc_initial": soc_initial,
                "soc_min": soc_min,
            }
        self._notes.listing(
            "Batteries of 95% efficiency each way, with the power of max_p_mw and min_p_mw, "
            "else sn_mva, else p_mw: {}.",
            kept,
        )
        self._notes.listing(
            "Empty with a max_p_mw of 0, as SimBench writes them, so they charge at their rating "
            "instead; they still start empty, unless you set soc_initial: {}.",
            revived,
        )
        self._notes.listing("Start half full, as they have no soc_percent: {}.", half_full)
        self._notes.listing("Left out, as they have no max_e_mwh: {}.", unsized)


def _power_mva(element: Element, *parts: str) -> complex:
    return sum(
        complex(element.number(f"p{part}_mw"), element.number(f"q{part}_mvar", 0)) for part in parts
    )


def _motor_mva(motor: Element) -> complex:
    if (cos_phi := motor.positive("cos_phi")) > 1:
        raise BadFile(f"has a cos_phi above 1 in motor {motor.index}")
    share = motor.number("loading_percent", 100) / motor.positive("efficiency_percent", 100)
    p_mw = motor.number("pn_mech_mw") * share
    return complex(p_mw, abs(p_mw) * math.tan(math.acos(cos_phi)))


def _is_set(value: Any) -> bool:
    return value not in (0, "false", "False", "FALSE")


def _is_given(_: Any) -> bool:
    return True


def _is_positive(value: Any) -> bool:
    return isinstance(value, int | float) and value > 0


def _is_negative(value: Any) -> bool:
    return isinstance(value, int | float) and value < 0


class _Dropped(NamedTuple):
    meaning: str
    tables: str
    fields: str
    matters: Callable[[Any], bool] = _is_set
    """Given a value that is not empty."""


_VOLTAGE_SHARES = " ".join(
    f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")
)
_FIELDS = (
    _Dropped("line capacitance and leakage", "line", "c_nf_per_km g_us_per_km"),
    _Dropped("the temperature of lines", "line", "temperature_degree_celsius", lambda c: c != 20),
    _Dropped("the heating of lines", "line", "tdpf"),
    _Dropped("iron losses and magnetising current", "trafo", "pfe_kw i0_percent"),
    _Dropped("tap control", "trafo", "autoTap"),
    _Dropped("admittance to earth", "impedance", "gf_pu bf_pu gt_pu bt_pu"),
    _Dropped("the dependence on the voltage", "load", _VOLTAGE_SHARES),
    _Dropped("the flexibility of loads", "load", "controllable"),
    _Dropped("the freedom to move its voltage", "ext_grid", "controllable"),
    _Dropped("voltage control", "gen", "vm_pu min_vm_pu max_vm_pu"),
    _Dropped("the least power", "ext_grid sgen gen storage", "min_p_mw", _is_positive),
    _Dropped("the least power", "ext_grid sgen gen storage", "max_p_mw", _is_negative),
    _Dropped("reactive limits", "ext_grid sgen gen storage", "min_q_mvar max_q_mvar", _is_given),
    _Dropped("reactive limits", "sgen gen", "reactive_capability_curve"),
    _Dropped("the set point, as vppgen schedules batteries", "storage", "p_mw q_mvar"),
    _Dropped("the ban on control", "storage", "controllable", lambda value: not _is_set(value)),
    # SimBench gives a share under this name.
    _Dropped(
        "the efficiency", "storage", "efficiency_percent", lambda value: value not in (0.95, 95)
    ),
    _Dropped("self-discharge", "storage", "self-discharge_percent_per_day"),
    _Dropped("the course over time", "storage", "profile"),
)
_COURSE = _Dropped("the course over time, which --profiles takes", "load sgen gen", "profile")
_OPTIONS = (
    "consider_line_temperature",
    "tdpf",
    "distributed_slack",
    "enforce_p_lims",
    "enforce_q_lims",
    "switch_rx_ratio",
)


def list_dropped(net: Net, supplied: Container[str], notes: Notes) -> None:
    for dropped in _FIELDS:
        for table in dropped.tables.split():
            _list_fields(dropped, net.get(table, []), supplied, notes)
    for options in net.get("user_pf_options", []):
        chosen = (name for name in _OPTIONS if options.get(name))
        notes.listing("Left out these user_pf_options: {}.", chosen)
    for table in ("poly_cost", "pwl_cost"):
        priced = (cost.label("et") + cost.label("element") for cost in net.get(table, []))
        notes.listing(f"Left out the costs ({table}): {{}}.", priced)
    for table, elements in net.items():
        if table not in _READ:
            switchable = (element for element in elements if element.has_column("in_service"))
            active = (element.id for element in switchable if element.flag("in_service"))
            notes.listing("Left out, as vppgen has no such element: {}.", active)


def _list_fields(
    dropped: _Dropped, elements: list[Element], supplied: Container[str], notes: Notes
) -> None:
    names, found, ids = dropped.fields.split(), set(), []
    for element in elements:
        given = (name for name in names if element.get(name) is not None)
        lost = [name for name in given if dropped.matters(element.get(name))]
        buses = map(element.label, _BUS_FIELDS)
        if lost and any(bus in supplied for bus in buses) and element.flag("in_service"):
            found.update(lost)
            ids.append(element.id)
    fields = ", ".join(name for name in names if name in found)
    notes.listing(f"Left out {dropped.meaning} ({fields}): {{}}.", ids)
