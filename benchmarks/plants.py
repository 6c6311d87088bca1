"""Plants of growing size, made from lv97."""

import json
from typing import Any

import numpy as np
from measuring import LV97

_SCALED = {
    "loads": (("p_kw", "q_kvar"),),
    "generators": (("p_nom_kw", "q_nom_kvar", "ramp_up_kw_per_min", "ramp_down_kw_per_min"),),
    "heat_pumps": (("p_min_kw", "p_max_kw"), ("resistance_k_per_kw",), ("capacitance_kwh_per_k",)),
    "batteries": (("capacity_kwh",), ("p_charge_kw", "p_discharge_kw")),
    "ev_sessions": (("capacity_kwh",), ("p_charge_kw", "p_discharge_kw"), ("soc_initial",)),
}


def unlike_copies(count: int) -> dict[str, Any]:
    """Under one coupling point. Each copy's sizes differ by up to 20%, device by device, and its
    devices stand at other buses."""
    rng, case = np.random.default_rng(0), json.loads(LV97.read_text("utf-8"))
    network, pcc = case["network"], case["network"]["pcc_bus"]
    homes = sorted({load["bus"] for load in case["loads"]})

    def renamed(row: dict[str, Any], copy: int, fields: tuple[str, ...]) -> dict[str, Any]:
        return row | {name: f"{row[name]}_{copy}" for name in fields if row[name] != pcc}

    moves = [dict(zip(homes, rng.permutation(homes).tolist(), strict=True)) for _ in range(count)]
    for table, groups in _SCALED.items():
        rows = []
        for copy, move in enumerate(moves):
            for row in case[table]:
                row = renamed(row | {"bus": move.get(row["bus"], row["bus"])}, copy, ("id", "bus"))
                for group, factor in zip(groups, rng.uniform(0.8, 1.2, len(groups)), strict=True):
                    row |= {name: round(row[name] * factor, 3) for name in group}
                rows.append(row)
        case[table] = rows
    buses = (renamed(bus, copy, ("id",)) for copy in range(count) for bus in network["buses"])
    network["buses"] = list({bus["id"]: bus for bus in buses}.values())
    network["branches"] = [
        renamed(branch, copy, ("id", "from_bus", "to_bus"))
        for copy in range(count)
        for branch in network["branches"]
    ]
    return case | {"name": f"lv97 × {count}"}
