"""What draws, gives or stores power in a pandapower net, as rows of a case."""

import math
from collections.abc import Iterator
from typing import Any

from vppgen.readers.grids.notes import Notes
from vppgen.readers.grids.pandapower_files import Element, Net
from vppgen.readers.grids.pandapower_grid import tidy
from vppgen.readers.grids.pandapower_steps import StepTable
from vppgen.tables.sheet import BadFile

_CONSUMERS = ("load", "asymmetric_load", "shunt", "motor", "ward")
_PRODUCERS = {
    "sgen": "with q_mvar as their reactive range",
    "asymmetric_sgen": "balanced, with their q_mvar as reactive range",
    "gen": "without voltage control",
}
DEVICE_TABLES = (*_CONSUMERS, *_PRODUCERS, "storage")


class Devices:
    def __init__(self, net: Net, bus_ids: dict[str, str], source: Element, notes: Notes) -> None:
        self._net, self._bus_ids, self._source, self._notes = net, bus_ids, source, notes
        self._buses = {bus.index: bus for bus in net["bus"]}
        self._shunt_steps = StepTable(net, "shunt")

    def _elements(self, table: str) -> Iterator[tuple[Element, dict[str, Any]]]:
        """Those in use, each with the start of its row."""
        idle = []
        for element in self._net.get(table, []):
            bus = element.bus("bus", self._buses)
            if not element.flag("in_service"):
                idle.append(element.id)
            elif bus in self._bus_ids and element is not self._source:
                yield element, {"id": element.id, "bus": self._bus_ids[bus]}
        self._notes.listing("Left out, as out of service: {}.", idle)

    def _power_kva(self, table: str, element: Element) -> complex:
        """Drawn by a consumer and given by a producer, at nominal voltage."""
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
                    yield row | {"p_kw": tidy(drawn_kva.real), "q_kvar": tidy(drawn_kva.imag)}
            self._notes.listing("Left out, as they draw nothing: {}.", powerless)
            if table != "load":
                self._notes.listing("Became balanced loads of fixed power: {}.", ids)

    def generators(self) -> Iterator[dict[str, Any]]:
        for table, how in _PRODUCERS.items():
            ids = []
            for element, row in self._elements(table):
                if (kva := self._power_kva(table, element)).real >= 0:
                    ids.append(element.id)
                    yield row | {"p_nom_kw": tidy(kva.real), "q_nom_kvar": tidy(abs(kva.imag))}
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
