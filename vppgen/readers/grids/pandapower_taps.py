"""What its tap changers make of a pandapower transformer."""

import cmath
import math
from collections import defaultdict
from typing import NamedTuple

from vppgen.readers.grids.notes import Notes
from vppgen.readers.grids.pandapower_files import Element, Net
from vppgen.readers.grids.pandapower_steps import StepTable
from vppgen.tables.sheet import BadFile


class Windings(NamedTuple):
    hv_kv: float
    lv_kv: float
    shift_degrees: float
    impedance_percent: complex


class Taps:
    def __init__(self, net: Net, notes: Notes) -> None:
        self._table, self._notes = StepTable(net, "trafo"), notes
        self._positions: dict[str, set[str]] = defaultdict(set)
        for trafo in net.get("trafo", []):
            if trafo.flag("tap_dependency_table", False):
                self._positions[trafo.label("id_characteristic_table")].add(trafo.label("tap_pos"))

    def windings(self, trafo: Element) -> Windings:
        row = self._table_row(trafo)
        factors = {"hv": 1 + 0j, "lv": 1 + 0j}
        for tap in ("tap", "tap2"):
            side = trafo.label(f"{tap}_side")
            if row is None or tap == "tap2":
                factor = self._stepped_factor(trafo, tap)
            else:
                angle = math.radians(row.number("angle_deg", 0))
                factor = cmath.rect(row.positive("voltage_ratio"), angle)
            if side in factors:
                factors[side] *= factor
            elif factor != 1:
                self._ignore(trafo, tap, "side")
        if min(map(abs, factors.values())) < 1e-9:
            raise BadFile(f"has a tap that leaves no winding in trafo {trafo.index}")
        whole, real = ((row or trafo).number(name) for name in ("vk_percent", "vkr_percent"))
        if abs(real) > abs(whole):
            raise BadFile(f"has a vkr_percent above vk_percent in trafo {trafo.index}")
        tap_degrees = math.degrees(cmath.phase(factors["hv"] / factors["lv"]))
        return Windings(
            hv_kv=trafo.positive("vn_hv_kv") * abs(factors["hv"]),
            lv_kv=trafo.positive("vn_lv_kv") * abs(factors["lv"]),
            shift_degrees=trafo.number("shift_degree", 0) + tap_degrees,
            impedance_percent=complex(real, math.copysign(math.sqrt(whole**2 - real**2), whole)),
        )

    def _table_row(self, trafo: Element) -> Element | None:
        for field in ("tap_dependent_impedance", "tap2_dependency_table"):
            if trafo.flag(field, False):
                raise BadFile(
                    f"has {field} in trafo {trafo.index}, a tap table that vppgen cannot read; "
                    "turn it off, and give the transformer the values of its present step"
                )
        if not trafo.flag("tap_dependency_table", False):
            return None
        row = self._table.row(trafo, "tap_pos")
        if len(self._positions[trafo.label("id_characteristic_table")]) > 1:
            raise BadFile(
                f"has {trafo.id} and another transformer at different steps of one tap table, "
                "where pandapower takes one step for both; give each its own "
                "id_characteristic_table"
            )
        return row

    def _stepped_factor(self, trafo: Element, tap: str) -> complex:
        """On the voltage of the winding that has the tap."""
        if trafo.get(f"{tap}_pos") is None:
            return 1
        if not (steps := trafo.number(f"{tap}_pos") - trafo.number(f"{tap}_neutral", 0)):
            return 1
        if trafo.get(f"{tap}_neutral") is None:
            return self._ignore(trafo, tap, "neutral")
        change = steps * trafo.number(f"{tap}_step_percent", 0) / 100
        angle = math.radians(trafo.number(f"{tap}_step_degree", 0))
        match _changer_type(trafo, tap):
            case "Ratio" | "Symmetrical" if trafo.get(f"{tap}_step_percent") is None:
                return self._ignore(trafo, tap, "step_percent")
            case "Ratio" | "Symmetrical":
                return 1 + cmath.rect(change, angle)
            case "Ideal" if (angle and change) or abs(change) > 2:
                raise BadFile(
                    f"has an ideal phase shifter in trafo {trafo.index} whose {tap}_step_percent "
                    f"gives no angle, or contradicts {tap}_step_degree"
                )
            case "Ideal":
                return cmath.rect(1, steps * angle or 2 * math.asin(change / 2))
            case "Tabular":
                return self._ignore(trafo, tap, "dependency_table")
        return self._ignore(trafo, tap, "changer_type")

    def _ignore(self, trafo: Element, tap: str, lacking: str) -> complex:
        self._notes.append(
            f"{trafo.id} has no {tap}_{lacking}, so its tap is ignored, as in pandapower."
        )
        return 1


def _changer_type(trafo: Element, tap: str) -> str:
    if trafo.has_column(f"{tap}_changer_type") or not trafo.has_column(f"{tap}_phase_shifter"):
        return trafo.label(f"{tap}_changer_type")
    return "Ideal" if trafo.flag(f"{tap}_phase_shifter", False) else "Ratio"  # Before version 3.
