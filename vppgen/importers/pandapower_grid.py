"""A pandapower net's lines, transformers and switches as one tree of branches."""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

from scipy.cluster.hierarchy import DisjointSet

from vppgen.importers.notes import Notes
from vppgen.importers.pandapower_files import Element, Net
from vppgen.tables.sheet import BadFile

_SWITCH_ANGLE = math.atan(0.5)  # pandapower takes R/X = 2.


@dataclass(frozen=True)
class Branch:
    id: str
    start: str
    end: str
    impedance_ohm: complex
    rating_kva: float = math.inf
    ratio: float = 1.0

    def row(self, bus_ids: dict[str, str]) -> dict[str, Any]:
        row = {"id": self.id, "from_bus": bus_ids[self.start], "to_bus": bus_ids[self.end]}
        numbers = {"r_ohm": self.impedance_ohm.real, "x_ohm": self.impedance_ohm.imag}
        numbers |= {"rating_kva": self.rating_kva} if self.rating_kva < 1e12 else {}
        numbers |= {"ratio": self.ratio} if self.ratio != 1 else {}
        return row | {name: tidy(number) for name, number in numbers.items()}


def tidy(number: float) -> float:
    """Without the last digits, which conversions leave ragged."""
    return float(f"{number:.12g}")


def supplied_grid(net: Net, pcc: str, notes: Notes) -> tuple[set[str], list[Branch]]:
    """The buses that the coupling point reaches, and the branches between them."""
    kv = {bus.index: bus.positive("vn_kv") for bus in net["bus"] if bus.flag("in_service")}
    known = {bus.index for bus in net["bus"]}
    switches = net.get("switch", [])
    opened = {(own.label("et"), own.label("element")) for own in switches if not own.flag("closed")}
    branches, cut = [], []
    for table, code, ends, convert in (
        ("line", "l", ("from_bus", "to_bus"), _line),
        ("trafo", "t", ("hv_bus", "lv_bus"), _transformer),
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
                own = Branch(element.id, start, end, 0j)
                branches.append(convert(own, element, kv[start], kv[end], notes))
    notes.listing("Left out, as open or out of service: {}.", cut)

    parts = DisjointSet(kv)
    for branch in branches:
        parts.merge(branch.start, branch.end)
    supplied = set(parts.subset(pcc))
    for element in (*net.get("trafo3w", []), *net.get("impedance", [])):
        buses = {element.label(f"{end}_bus") for end in ("hv", "mv", "lv", "from", "to")}
        if element.flag("in_service") and supplied & buses:
            raise BadFile(
                f"has {element.id}, which vppgen cannot model; replace it by lines or "
                "two-winding transformers, or take it out of service"
            )
    others = [bus.index for bus in net["bus"] if bus.index not in supplied]
    notes.listing("Left out with all that is on them, as not supplied: the buses {}.", others)
    return supplied, _merged([own for own in branches if own.start in supplied], kv, notes)


def _rating_kva(element: Element, current: str, kv: float) -> float:
    unlimited = element.get(current) in (None, 0, math.inf, "inf")
    return math.inf if unlimited else math.sqrt(3) * kv * element.number(current) * 1000


def _usable_share(element: Element) -> float:
    return element.positive("df", 1) * (element.number("max_loading_percent", 0) or 100) / 100


def _line(branch: Branch, line: Element, _: float, kv: float, notes: Notes) -> Branch:
    per_km = complex(line.number("r_ohm_per_km"), line.number("x_ohm_per_km"))
    count = line.positive("parallel", 1)
    return replace(
        branch,
        impedance_ohm=per_km * line.number("length_km") / count,
        rating_kva=_rating_kva(line, "max_i_ka", kv) * count * _usable_share(line),
    )


def _switch(branch: Branch, switch: Element, _: float, kv: float, notes: Notes) -> Branch:
    impedance_ohm = cmath.rect(switch.number("z_ohm", 0), _SWITCH_ANGLE)
    return replace(branch, impedance_ohm=impedance_ohm, rating_kva=_rating_kva(switch, "in_ka", kv))


def _transformer(
    branch: Branch, trafo: Element, hv_kv: float, lv_kv: float, notes: Notes
) -> Branch:
    winding_kv = {side: trafo.positive(f"vn_{side}_kv") for side in ("hv", "lv")}
    for tap in ("tap", "tap2"):
        if trafo.label(f"{tap}_side") in winding_kv:
            winding_kv[trafo.label(f"{tap}_side")] *= _tap_factor(trafo, tap, notes)
    count, rated_mva = trafo.positive("parallel", 1), trafo.positive("sn_mva")
    whole, real = trafo.number("vk_percent"), trafo.number("vkr_percent")
    if abs(real) > abs(whole):
        raise BadFile(f"has a vkr_percent above vk_percent in trafo {trafo.index}")
    percent = complex(real, math.copysign(math.sqrt(whole**2 - real**2), whole))
    return replace(
        branch,
        impedance_ohm=percent / 100 * winding_kv["lv"] ** 2 / rated_mva / count,
        rating_kva=1000 * rated_mva * count * _usable_share(trafo),
        ratio=winding_kv["hv"] / hv_kv / (winding_kv["lv"] / lv_kv),
    )


def _tap_factor(trafo: Element, tap: str, notes: Notes) -> float:
    neutral = trafo.number(f"{tap}_neutral", 0)
    if not (steps := trafo.number(f"{tap}_pos", neutral) - neutral):
        return 1.0
    kind = trafo.label(f"{tap}_changer_type")
    if not trafo.has_column(f"{tap}_changer_type"):  # Before pandapower 3.
        kind = "Ideal" if trafo.flag(f"{tap}_phase_shifter", False) else "Ratio"
    if kind == "Tabular" or trafo.flag("tap_dependency_table", False):
        raise BadFile(f"has a tap table in trafo {trafo.index}; give it tap_step_percent instead")
    if not kind:
        notes.append(
            f"{trafo.id} has no {tap}_changer_type, so its tap is ignored, as in pandapower."
        )
    if kind not in ("Ratio", "Symmetrical"):
        return 1.0
    angle = math.radians(trafo.number(f"{tap}_step_degree", 0))
    change = cmath.rect(steps * trafo.number(f"{tap}_step_percent", 0) / 100, angle)
    return max(abs(1 + change), 1e-9)


def _merged(branches: list[Branch], kv: dict[str, float], notes: Notes) -> list[Branch]:
    """Branches side by side become one. Any other loop stays, for the case's checks to name."""
    nodes, kept, bypassed = DisjointSet(kv), list[Branch](), list[Branch]()
    for branch in (own for own in branches if own.impedance_ohm == 0 and own.ratio == 1):
        (kept if nodes.merge(branch.start, branch.end) else bypassed).append(branch)
    side_by_side: dict[frozenset[str], list[Branch]] = defaultdict(list)
    for branch in (own for own in branches if own.impedance_ohm != 0 or own.ratio != 1):
        ends = frozenset((nodes[branch.start], nodes[branch.end]))
        (side_by_side[ends] if len(ends) == 2 or branch.ratio != 1 else bypassed).append(branch)

    merged = []
    for group in side_by_side.values():
        first = group[0]
        is_alike = all(
            own.impedance_ohm
            and math.isclose(own.ratio, first.ratio)
            and (own.ratio == 1 or nodes.connected(own.start, first.start))
            for own in group
        )
        admittance = sum(1 / own.impedance_ohm for own in group) if is_alike else 0
        if len(group) == 1 or not admittance:
            merged += group
            continue
        # The flow divides by admittance, and the first to fill up sets the limit.
        rating_kva = min(own.rating_kva * abs(own.impedance_ohm * admittance) for own in group)
        name = "+".join(own.id for own in group)
        merged.append(replace(first, id=name, impedance_ohm=1 / admittance, rating_kva=rating_kva))
        notes.append(f"Parallel branches became one: {name}.")
    notes.listing("Left out, as closed switches bypass them: {}.", (own.id for own in bypassed))
    return merged + kept
