"""Plants of growing size on grids."""

import json
from typing import Any

import numpy as np
from make_pool import market_day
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


def village(seed: int, homes: int = 12) -> dict[str, Any]:
    """A market day in hours for homes on two cables, behind a transformer that they can overload.
    Each seed has other homes and lengths."""
    rng, case = np.random.default_rng(seed), market_day(homes, seed, step=60)
    ids = [meter["id"] for meter in case["meters"]]
    rating_kva = round(homes * rng.uniform(5, 8))
    ends = {"from_bus": "station", "to_bus": "bar"}
    branches = [
        {"id": "transformer", "r_ohm": 0.02, "x_ohm": 0.06, "rating_kva": rating_kva} | ends
    ]
    for before, home in zip(["bar", "bar", *ids], ids, strict=False):
        km = rng.uniform(0.03, 0.09)
        cable = {"r_ohm": round(0.443 * km, 5), "x_ohm": round(0.082 * km, 5), "rating_kva": 120}
        branches.append({"id": home, "from_bus": before, "to_bus": home} | cable)
    buses = [{"id": bus, "nominal_kv": 0.4} for bus in ("station", "bar", *ids)]
    network = {"pcc_bus": "station", "buses": buses, "branches": branches}
    return case | {"name": f"village{seed}", "network": network}
