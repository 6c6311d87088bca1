"""Invented pools of homes with no grid: what an aggregator of home batteries runs.

    python make_pool.py 1000 > homes1000.json

writes the benchmark: an April day in quarter hours, six blocks, up and down, under aFRR's rules.
"""

import json
import math
import sys
from datetime import datetime, timedelta

import numpy as np

DAY = datetime.fromisoformat("2025-04-15T00:00:00+02:00")
PRICES = [
    92,
    86,
    83,
    82,
    85,
    97,
    128,
    152,
    131,
    96,
    68,
    41,
    18,
    6,
    12,
    44,
    76,
    109,
    148,
    181,
    163,
    128,
    108,
    97,
]
DEMAND = [
    0.5,
    0.4,
    0.4,
    0.4,
    0.4,
    0.5,
    0.9,
    1.3,
    1.1,
    0.9,
    0.9,
    1,
    1.2,
    1.1,
    0.9,
    0.9,
    1,
    1.4,
    1.8,
    1.9,
    1.7,
    1.4,
    1,
    0.7,
]
BATTERIES = [(5.1, 2.5), (7.7, 3.8), (10.2, 5.0), (13.5, 4.6), (16.0, 7.0)]


def make(
    homes,
    seed=0,
    step=15,
    direction="up",
    first_hour=8,
    hours=4,
    sites=False,
    reliability=0.999,
):
    """With `sites`, it uses meters, sessions by energy, errors per step and offline homes."""
    rng = np.random.default_rng(seed)

    def u(a, b, n=2):
        return round(float(rng.uniform(a, b)), n)

    def at(hour):
        return (DAY + timedelta(minutes=round(60 * hour))).isoformat()

    clock = (np.arange(24 * 60 // step) + 0.5) * step / 60

    def hourly(values):
        return [values[int(h)] for h in clock]

    def sun(noon):
        return [round(0.7 * max(0.0, math.cos((h - noon) * math.pi / 13)) ** 1.5, 4) for h in clock]

    def normal(std, memory):
        return {"distribution": "normal", "std": std} | (
            {"correlation_hours": memory} if sites else {}
        )

    case = {
        "format_version": 1,
        "name": f"homes{homes}",
        "time": {"start": at(0), "step_minutes": step},
        "product": {
            "direction": direction,
            "start": at(first_hour),
            "duration_hours": hours,
            "ramp_minutes": 5,
            "reliability": reliability,
            "sustain_minutes": 60,
        },
        "market": {"price_per_mwh": hourly(PRICES), "tariff_per_mwh": 180},
        "uncertainty": {
            "load": normal(0.1, 4),
            "generation": normal(0.2, 6),
            "temperature": {"distribution": "normal", "std": 1.5},
            "price": normal(12, 4),
            "ev_no_show": {"distribution": "uniform", "low": 0, "high": 0.2},
        }
        | ({"offline": {"distribution": "uniform", "low": 0.01, "high": 0.06}} if sites else {}),
        "profiles": {
            "east": sun(12.3),
            "south": sun(13.3),
            "west": sun(14.3),
            "demand": hourly(DEMAND),
            "air": [round(8 - 5 * math.cos((h - 4) * math.pi / 12), 2) for h in clock],
        },
        "loads": [],
        "generators": [],
        "batteries": [],
        "heat_pumps": [],
        "ev_sessions": [],
    } | ({"meters": []} if sites else {})
    for i in range(homes):
        home, roof, (kwh, kw) = f"h{i}", u(4, 14, 1), BATTERIES[rng.integers(5)]
        case["loads"].append({"id": home, "bus": home, "p_kw": u(0.3, 0.8), "profile": "demand"})
        case["generators"].append(
            {
                "id": home,
                "bus": home,
                "p_nom_kw": roof,
                "profile": ["east", "south", "south", "west"][rng.integers(4)],
            }
        )
        case["batteries"].append(
            {
                "id": home,
                "bus": home,
                "capacity_kwh": kwh,
                "p_charge_kw": kw,
                "p_discharge_kw": kw,
                "soc_initial": u(0.35, 0.65),
                "soc_min": 0.05,
                "cost_per_mwh": 15,
            }
        )
        if rng.random() < 0.3:
            case["heat_pumps"].append(
                {
                    "id": home,
                    "bus": home,
                    "p_max_kw": u(2.5, 4.5, 1),
                    "cop": u(3, 4, 1),
                    "resistance_k_per_kw": u(3, 6, 1),
                    "capacitance_kwh_per_k": u(8, 20, 1),
                    "t_min_c": 20,
                    "t_max_c": 23,
                    "t_target_c": 21,
                    "ambient_c": "air",
                    "discomfort_cost_per_kh": 0.02,
                }
            )
        if rng.random() < 0.4:

            def need():
                return (
                    {"energy_kwh": u(5, 25, 1)}
                    if sites
                    else {
                        "capacity_kwh": 60,
                        "soc_initial": u(0.3, 0.6),
                        "min_charge_rate_per_h": 0.02,
                    }
                )

            for name, arrival, departure in (
                ("night", u(-7, -2), u(6, 10)),
                ("evening", u(15, 21), u(30, 33)),
            ):
                case["ev_sessions"].append(
                    {
                        "id": f"{home}-{name}",
                        "bus": home,
                        "arrival": at(arrival),
                        "departure": at(departure),
                        "p_charge_kw": 11,
                    }
                    | need()
                )
        if sites:
            case["meters"].append(
                {
                    "id": home,
                    "import_limit_kw": 17,
                    "inverter_kw": round(max(kw, 0.85 * roof), 1),
                    "feed_in_per_mwh": 79,
                }
                | ({"export_limit_kw": round(0.6 * roof, 1)} if rng.random() < 0.5 else {})
            )
    return case


def market_day(homes, seed=0, step=15, reliability=0.99):
    case = make(homes, seed, step, "both", 0, 24, sites=True, reliability=reliability)
    case["product"]["block_hours"] = 4
    return case


if __name__ == "__main__":
    json.dump(market_day(int(sys.argv[1])), sys.stdout)
