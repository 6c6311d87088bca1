"""A pandapower net's lines, transformers with their taps, impedances and switches as one tree."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from scipy.cluster.hierarchy import DisjointSet

from vppgen.readers.grids.draft import Notes
from vppgen.readers.grids.pandapower_files import Element, Net, StepTable
from vppgen.readers.sheet import BadFile

_SWITCH_ANGLE = math.atan(0.5)  # pandapower takes R/X = 2.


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
        """The factor on the voltage of the winding that has the tap."""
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


@dataclass(frozen=True)
class Branch:
    id: str
    start: str
    end: str
    impedance_ohm: complex
    rating_kva: float = math.inf
    ratio: float = 1.0
    shift_degrees: float = 0.0
    """It acts only in a loop, so the case has none."""

    @property
    def turns(self) -> complex:
        return cmath.rect(self.ratio, math.radians(self.shift_degrees))

    @property
    def transforms(self) -> bool:
        return not cmath.isclose(self.turns, 1)

    def row(self, bus_ids: dict[str, str]) -> dict[str, Any]:
        row = {"id": self.id, "from_bus": bus_ids[self.start], "to_bus": bus_ids[self.end]}
        numbers = {"r_ohm": self.impedance_ohm.real, "x_ohm": self.impedance_ohm.imag}
        numbers |= {"rating_kva": self.rating_kva} if self.rating_kva < 1e12 else {}
        numbers |= {"ratio": self.ratio} if self.ratio != 1 else {}
        return row | {name: tidy(number) for name, number in numbers.items()}


def tidy(number: float) -> float:
    """The number without the last digits, which conversions leave ragged."""
    return float(f"{number:.12g}")


def supplied_grid(net: Net, pcc: str, notes: Notes) -> tuple[set[str], list[Branch]]:
    """The buses that the coupling point reaches, and the branches between them."""
    kv = {bus.index: bus.positive("vn_kv") for bus in net["bus"] if bus.flag("in_service")}
    known = {bus.index for bus in net["bus"]}
    switches = net.get("switch", [])
    opened = {(row.label("et"), row.label("element")) for row in switches if not row.flag("closed")}
    branches, cut = [], []
    for table, code, ends, convert in (
        ("line", "l", ("from_bus", "to_bus"), _line),
        ("trafo", "t", ("hv_bus", "lv_bus"), partial(_transformer, Taps(net, notes))),
        ("impedance", "i", ("from_bus", "to_bus"), _impedance),
        ("switch", "b", ("bus", "element"), _switch),
    ):
        is_switch = table == "switch"
        for element in net.get(table, []):
            if is_switch and element.label("et") != code:
                continue
            start, end = (element.bus(name, known) for name in ends)
            is_open = not element.flag("closed") if is_switch else (code, element.index) in opened
            if is_open or not element.flag("in_service") or not {start, end} <= kv.keys():
                cut.append(element.id)
            else:
                ideal = Branch(element.id, start, end, 0j)
                branches.append(convert(ideal, element, kv[start], kv[end]))
    notes.listing("Left out, as open or out of service: {}.", cut)

    parts = DisjointSet(kv)
    for branch in branches:
        parts.merge(branch.start, branch.end)
    supplied = set(parts.subset(pcc))
    _refuse_unmodelled(net, supplied, cut)
    impedances = {element.id for element in net.get("impedance", [])}
    rated = (
        branch.id for branch in branches if branch.id in impedances and branch.start in supplied
    )
    notes.listing("Became branches, rated at their sn_mva: {}.", rated)
    others = [bus.index for bus in net["bus"] if bus.index not in supplied]
    notes.listing("Left out with all that is on them, as not supplied: the buses {}.", others)
    return supplied, _merged([branch for branch in branches if branch.start in supplied], kv, notes)


def _refuse_unmodelled(net: Net, supplied: set[str], cut: list[str]) -> None:
    for trafo in net.get("trafo3w", []):
        buses = {trafo.label(f"{side}_bus") for side in ("hv", "mv", "lv")}
        if trafo.flag("in_service") and supplied & buses:
            raise BadFile(
                f"has {trafo.id}, which vppgen cannot model; replace it by "
                "two-winding transformers, or take it out of service"
            )
    for element in net.get("impedance", []):
        if element.label("from_bus") in supplied and element.id not in cut:
            forth = complex(element.number("rft_pu"), element.number("xft_pu"))
            back = complex(
                element.number("rtf_pu", forth.real), element.number("xtf_pu", forth.imag)
            )
            if not cmath.isclose(forth, back, rel_tol=1e-6):
                raise BadFile(
                    f"has {element.id}, which vppgen cannot model, as it is not symmetric: "
                    "rtf_pu and xtf_pu must equal rft_pu and xft_pu"
                )


def _rating_kva(element: Element, current: str, kv: float) -> float:
    unlimited = element.get(current) in (None, 0, math.inf, "inf")
    return math.inf if unlimited else math.sqrt(3) * kv * element.number(current) * 1000


def _usable_share(element: Element) -> float:
    return element.positive("df", 1) * (element.number("max_loading_percent", 0) or 100) / 100


def _conductor(branch: Branch, ohm: complex, start_kv: float, end_kv: float) -> Branch:
    """The branch with these ohms, which pandapower refers to the nominal voltage at the start."""
    return replace(branch, impedance_ohm=ohm * (end_kv / start_kv) ** 2)


def _line(branch: Branch, line: Element, start_kv: float, end_kv: float) -> Branch:
    per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    count = line.positive("parallel", 1)
    rating_kva = _rating_kva(line, "max_i_ka", min(start_kv, end_kv)) * count * _usable_share(line)
    ohm = per_km * line.number("length_km") / count
    return _conductor(replace(branch, rating_kva=rating_kva), ohm, start_kv, end_kv)


def _switch(branch: Branch, switch: Element, start_kv: float, end_kv: float) -> Branch:
    rating_kva = _rating_kva(switch, "in_ka", min(start_kv, end_kv))
    ohm = cmath.rect(max(switch.number("z_ohm", 0), 0), _SWITCH_ANGLE)
    return _conductor(replace(branch, rating_kva=rating_kva), ohm, start_kv, end_kv)


def _impedance(branch: Branch, element: Element, _: float, end_kv: float) -> Branch:
    per_unit = complex(element.number("rft_pu"), element.number("xft_pu"))
    rated_mva = element.positive("sn_mva")
    ohm = per_unit * end_kv**2 / rated_mva
    return replace(branch, impedance_ohm=ohm, rating_kva=1000 * rated_mva)


def _transformer(taps: Taps, branch: Branch, trafo: Element, hv_kv: float, lv_kv: float) -> Branch:
    windings = taps.windings(trafo)
    count, rated_mva = trafo.positive("parallel", 1), trafo.positive("sn_mva")
    return replace(
        branch,
        impedance_ohm=windings.impedance_percent / 100 * windings.lv_kv**2 / rated_mva / count,
        rating_kva=1000 * rated_mva * count * _usable_share(trafo),
        ratio=windings.hv_kv / hv_kv / (windings.lv_kv / lv_kv),
        shift_degrees=windings.shift_degrees,
    )


def _merged(branches: list[Branch], kv: dict[str, float], notes: Notes) -> list[Branch]:
    """The branches, parallel ones as one. Any other loop stays, for the case's checks to name."""
    nodes, kept, bypassed = DisjointSet(kv), list[Branch](), list[Branch]()
    for branch in branches:
        if not branch.impedance_ohm and not branch.transforms:
            (kept if nodes.merge(branch.start, branch.end) else bypassed).append(branch)
    side_by_side: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in (branch for branch in branches if branch.impedance_ohm or branch.transforms):
        ends = frozenset((nodes[branch.start], nodes[branch.end]))
        (side_by_side[ends] if len(ends) == 2 or branch.transforms else bypassed).append(branch)

    merged = []
    for first, *others in side_by_side.values():
        group = [first, *(_seen_from(first, other, nodes, kv) for other in others)]
        _refuse_circulation(group)
        is_finite = all(branch.impedance_ohm for branch in group)
        admittance = sum(1 / branch.impedance_ohm for branch in group) if is_finite else 0
        if not others or not admittance:
            merged += [first, *others]
            continue
        # The flow divides by admittance, and the first to fill up sets the limit.
        rating_kva = min(part.rating_kva * abs(part.impedance_ohm * admittance) for part in group)
        name = "+".join(branch.id for branch in group)
        merged.append(replace(first, id=name, impedance_ohm=1 / admittance, rating_kva=rating_kva))
        notes.append(f"Parallel branches became one: {name}.")
    notes.listing(
        "Left out, as closed switches bypass them: {}.", (branch.id for branch in bypassed)
    )
    return merged + kept


def _seen_from(first: Branch, other: Branch, nodes: DisjointSet, kv: dict[str, float]) -> Branch:
    """The same branch, pointing as `first` does and referred to its end."""
    ohm = other.impedance_ohm * (kv[first.end] / kv[other.end]) ** 2
    if not nodes.connected(other.start, first.start):
        ohm *= other.ratio**2
        other = replace(other, ratio=1 / other.ratio, shift_degrees=-other.shift_degrees)
    return replace(other, start=first.start, end=first.end, impedance_ohm=ohm)


def _refuse_circulation(group: list[Branch]) -> None:
    first = group[0]
    for other in group:
        if cmath.isclose(other.turns, first.turns):
            continue
        difference = f"ratio ({first.ratio:.9g} and {other.ratio:.9g})"
        if math.isclose(other.ratio, first.ratio):
            difference = f"phase shift ({first.shift_degrees:g}° and {other.shift_degrees:g}°)"
        raise BadFile(
            f"has {first.id} and {other.id} in parallel with unequal {difference}, so a current "
            "circles in their loop, which vppgen cannot model; give them the same windings, "
            "taps and shift_degree, or take one out of service"
        )
