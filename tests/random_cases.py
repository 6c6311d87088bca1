"""Small, awkward cases: weak grids, frost and heat, negative prices, devices that barely work."""

import copy
from datetime import datetime, timedelta

import numpy as np

START = datetime.fromisoformat("2025-02-03T00:00:00+01:00")


def random_day(seed):
    """Likewise, with blocks and any rules of a market."""
    rng = np.random.default_rng([seed, 1])
    block_steps, blocks = int(rng.integers(1, 3)), int(rng.integers(2, 4))
    case, sample = random_case(seed, block_steps * blocks)
    case["product"] |= {
        "block_hours": block_steps * case["time"]["step_minutes"] / 60,
        "direction": ["both", "up", "both", "symmetric", "down"][seed % 5],
        "sustain_minutes": [None, 20, 60][seed % 3],
        "power_ratio": float(rng.choice([1, 1.34])),
        "opposite_share": float(rng.choice([0, 0.2])),
    }
    return case, sample


def with_worn_batteries(case, seed):
    """One more battery, and for all a limit on cycles that often binds."""
    rng = np.random.default_rng([seed, 2])
    bus = case["network"]["pcc_bus"] if (case["network"] or {}).get("buses") else "n0"
    sizes = {"capacity_kwh": 20, "p_charge_kw": 9, "p_discharge_kw": 8, "soc_max": 0.9}
    batteries = [*case["batteries"], {"id": "worn", "bus": bus, "meter": "worn"} | sizes]
    for battery in batteries:
        battery["cycles_per_day"] = float(rng.choice([0, 0.5, 1, 2, 4]))
    # Meters and the grid may keep the others from an end level.
    if not case["network"]:
        batteries[-1]["soc_final"] = float(rng.choice([0.1, 0.48, 0.6]))
    return case | {"batteries": batteries}


def with_own_rules(case, seed):
    """Buffers, pumps that cool, series for limits, generators with a minimum, and constraints."""
    rng, case = np.random.default_rng([seed, 3]), copy.deepcopy(case)
    length, hours = len(case["profiles"]["sun"]), case["product"]["duration_hours"]
    buses = [bus["id"] for bus in (case["network"] or {}).get("buses", [{"id": "n0"}])]

    def between(low, high, count=None):
        return np.round(rng.uniform(low, high, count), 3).tolist()

    def pick(*options):
        return options[rng.integers(len(options))]

    def series(low, high):
        return between(low, high, pick(None, length))

    case["buffers"] = [
        {
            "id": f"buffer{number}",
            "bus": pick(*buses),
            "meter": pick(None, "shared") if role == "load" else "chp",
            "role": role,
            "p_max_kw": (p_max_kw := between(2, 6)),
            "p_min_kw": p_max_kw * pick(0, 0, 0.4, 1),
            "gain": pick(series(0.8, 3), series(0.8, 3), "sun"),
            "usage_kw": pick(series(0, 4), series(0, 12), "sun"),
            "capacity_kwh": between(2, 25),
            "loss_per_h": pick(0, 0.03),
            "level_min": pick(0, 0.3),
            "level_initial": between(0.1, 1),
            "level_final": pick(None, between(0, 1)),
            "cost_per_mwh": pick(0, 70),
            "ramp_up_kw_per_min": pick(None, between(0.1, 3)),
        }
        for number, role in enumerate(["load", "generator", pick("load", "generator")])
    ][: pick(1, 2, 3)]
    for pump in case["heat_pumps"]:
        pump |= {"mode": pick("heating", "cooling"), "cop": series(2, 4)}
        pump |= {"t_min_c": series(19.5, 21), "t_max_c": series(21, 23)}
    for generator in case["generators"]:
        generator["p_min_kw"] = generator["p_nom_kw"] * pick(0, 0.2, 0.6)
    if pick(True, False):
        limits = {f"{way}_limit_kw": between(8, 40, length) for way in ("import", "export")}
        case["network"] = (case["network"] or {}) | limits

    def term(table, quantity):
        names = [row["id"] for row in case.get(table, ())]
        factor = pick(1, 1, 0.5, -1)
        return {"table": table, "id": pick(None, *names), "quantity": quantity, "factor": factor}

    powers = [
        (table, "p_kw") for table in ("buffers", "buffers", "generators", "heat_pumps", "pcc")
    ]
    powers += [("batteries", name) for name in ("p_kw", "charge_kw", "discharge_kw", "q_kvar")]
    case["constraints"] = []
    for number, over in enumerate(["period", "step", pick("period", "step")]):
        terms = [term(*pick(*powers, ("ev_sessions", "p_kw"))) for _ in range(pick(1, 2, 3))]
        scale, bounds = hours if over == "period" else 1, pick(["at_most"], ["at_least", "at_most"])
        ranges = {"at_most": (2, 9), "at_least": (-16, -4)}
        if number == 2 and pick(True, False):
            terms.append(term(*pick(("buffers", "energy_kwh"), ("heat_pumps", "temperature_c"))))
            terms[-1]["factor"] *= 0.15
        draw = between if over == "period" else series
        sizes = {name: (scale * np.array(draw(*ranges[name]))).tolist() for name in bounds}
        case["constraints"].append({"id": f"rule {number}", "terms": terms, "over": over} | sizes)
    return case


def random_case(seed, period_steps=None):
    """A case and a sample of it, as dicts."""
    rng = np.random.default_rng(seed)

    def between(low, high, count=None):
        return np.round(rng.uniform(low, high, count), 3).tolist()

    def pick(*options):
        return options[rng.integers(len(options))]

    def at(steps):
        return (START + timedelta(minutes=step_minutes * steps)).isoformat()

    step_minutes, first, steps = pick(15, 30, 60), pick(0, 1), pick(1, 2, 3, 4)
    steps = period_steps or steps
    length = first + steps + 1
    buses = [f"n{number}" for number in range(pick(1, 3, 4, 6))]

    def table(kind, most, fields):
        rows = []
        for number in range(rng.integers(most + 1)):
            row = {
                "id": f"{kind}{number}",
                "bus": pick(*buses),
                "meter": pick(None, None, "shared"),
            }
            if kind != "load":
                row["ramp_up_kw_per_min"] = pick(None, between(0.1, 3))
                row["ramp_down_kw_per_min"] = pick(None, between(0.1, 3))
                row["reactive_cost_per_mvarh"] = pick(0, 2, 30)
            rows.append(row | fields())
        return rows

    def reactive():
        low, high = pick((0, 0), (-2, 3), (0.2, 1), (-1, -0.3), (0, 1))
        return {"q_min_kvar": low, "q_max_kvar": high}

    def storage():
        return reactive() | {
            "capacity_kwh": between(3, 40),
            "p_charge_kw": pick(0, 3.7, 11, between(1, 12), between(1, 12)),
            "p_discharge_kw": pick(0, 11, between(1, 12)),
            "charge_efficiency": pick(1, between(0.8, 1)),
            "discharge_efficiency": pick(1, between(0.8, 1)),
            "soc_initial": between(0, 1),
            "soc_min": 0.15,
            "soc_max": 0.9,
            "cost_per_mwh": pick(0, 15),
        }

    def session():
        arrival = pick(first, between(-2, length))
        return storage() | {
            "arrival": at(arrival),
            "departure": at(arrival + pick(1, 2, between(0, 6))),
            "min_charge_rate_per_h": pick(0, 0.05, 2),
        }

    def heat_pump():
        p_max_kw = between(1, 6)
        return reactive() | {
            "p_max_kw": p_max_kw,
            "p_min_kw": p_max_kw * pick(0, 0.2, 0.4, 0.7, 1),
            "cop": between(2, 4),
            "resistance_k_per_kw": between(2, 5),
            "capacitance_kwh_per_k": between(5, 25),
            "t_min_c": 20,
            "t_max_c": pick(21.5, 23),
            "t_target_c": 21,
            "t_end_band_k": pick(0, 0.3),
            "ambient_c": "air",
            "discomfort_cost_per_kh": pick(0, 0.02),
        }

    def branch(number):
        ends = [pick(*buses[:number]), buses[number]][:: pick(1, -1)]
        return {
            "id": f"line{number}",
            "from_bus": ends[0],
            "to_bus": ends[1],
            "r_ohm": pick(0, between(0.01, 0.3), between(0.01, 0.3)),
            "x_ohm": between(0, 0.08),
            "rating_kva": pick(None, between(8, 40), between(8, 40)),
            "ratio": pick(1, 1, 1, 0.985, 1.01),
        }

    limits = {"nominal_kv": 0.4, "v_min_pu": 0.95, "v_max_pu": 1.05}
    network = {
        "pcc_bus": pick(*buses),
        "pcc_voltage_pu": pick(1, 1.02),
        "buses": [{"id": bus} | limits for bus in buses],
        "branches": [branch(number) for number in range(1, len(buses))],
    }
    weather = pick(-25, 0, 8, 14, 19, 30)
    case = {
        "format_version": 1,
        "name": f"random{seed}",
        "time": {"start": at(0), "step_minutes": step_minutes},
        "product": {
            "direction": pick("up", "down", "symmetric"),
            "start": at(first),
            "duration_hours": steps * step_minutes / 60,
            "ramp_minutes": pick(0.5, 5, 15),
            "reliability": 0.99,
        },
        "market": {
            "price_per_mwh": between(pick(-80, 20), 150, length),
            "tariff_per_mwh": pick(0, 150, [0, *between(0, 200, length - 1)]),
        },
        "uncertainty": {
            "load": {"distribution": "normal", "std": 0.3},
            "generation": {"distribution": "normal", "std": 0.4},
            "temperature": {"distribution": "normal", "std": 3},
            "price": {"distribution": "normal", "std": 20},
            "ev_no_show": {"distribution": "uniform", "low": 0, "high": 0.7},
        },
        "model": {"flow_segments": pick(5, 8, 16), "flow_polygon": pick("inner", "outer")},
        "profiles": {
            "sun": between(0.2, 1, length),
            "air": between(weather - 2, weather + 2, length),
        },
        "network": pick(None, network, network, network),
        "loads": table(
            "load",
            3,
            lambda: {
                "p_kw": between(-2, 9),
                "q_kvar": between(-1, 3),
                "profile": between(0.3, 1, length),
            },
        ),
        "generators": table(
            "pv",
            3,
            lambda: {
                "p_nom_kw": between(3, 40),
                "q_nom_kvar": pick(0, between(1, 9)),
                "profile": pick("sun", "sun", 0.7),
                "cost_per_mwh": pick(0, 5, 90),
            },
        ),
        "heat_pumps": table("hp", 2, heat_pump),
        "batteries": table("bess", 2, storage),
        "ev_sessions": table("ev", 3, session),
    }
    sample = {
        "load": pick(-1.2, between(-0.5, 0.5), between(-0.5, 0.5)),
        "generation": between(-1.1, 0.8),
        "temperature": between(-5, 5),
        "price": between(-30, 30),
        "absent_ev_sessions": [ev["id"] for ev in case["ev_sessions"] if rng.random() < 0.3],
    }
    if seed % 2:
        _add_homes(case, sample, length, between, pick, at)
    return case, sample


def _add_homes(case, sample, length, between, pick, at):
    """Meters, limits at the coupling point, sessions by energy, and errors per step."""
    buses = [bus["id"] for bus in case["network"]["buses"]] if case["network"] else ["n0", "n1"]
    for number in range(pick(0, 1, 2, 3)):
        arrival = pick(0, 1, between(-3, length), between(-3, 1))
        case["ev_sessions"].append(
            {
                "id": f"car{number}",
                "bus": pick(*buses),
                "meter": pick(None, "shared"),
                "arrival": at(arrival),
                "departure": at(arrival + pick(0, 2, between(0, 3), between(3, 9), between(3, 9))),
                "p_charge_kw": pick(3.7, 11),
                "energy_kwh": pick(0, 99, between(0, 5), between(0, 20)),
                "charging": pick("even", "immediate"),
                "ramp_down_kw_per_min": pick(None, between(0.1, 3)),
            }
        )
    tables = ("loads", "generators", "heat_pumps", "batteries", "ev_sessions")
    meters = sorted({row["meter"] or row["bus"] for table in tables for row in case[table]})
    case["profiles"] |= {name: between(0.3, 1, length) for name in ("demand", "paid")}
    case["profiles"] |= {"spot": case["market"]["price_per_mwh"], "fee": between(1, 200, length)}
    case["market"]["price_per_mwh"] = "spot"
    for load in case["loads"]:
        load["profile"] = pick(load["profile"], "demand")
    case["meters"] = [
        {
            "id": name,
            "import_limit_kw": pick(None, 0, between(1, 12)),
            "export_limit_kw": pick(None, 0, between(1, 12)),
            "inverter_kw": pick(None, between(1, 12)),
            "tariff_per_mwh": pick(None, 0, "fee"),
            "feed_in_per_mwh": pick(None, 0, 80, "paid", between(0, 300, length)),
        }
        for name in meters
        if pick(True, True, False)
    ]
    limits = {f"{way}_limit_kw": pick(None, between(5, 30)) for way in ("import", "export")}
    case["network"] = (case["network"] or {}) | limits

    errors = case["uncertainty"]
    for kind, spread in (("load", 1.2), ("generation", 1), ("temperature", 5), ("price", 30)):
        errors[kind]["correlation_hours"] = pick(None, 0, 2)
        sample[kind] = pick(sample[kind], between(-spread, spread, length))
    if pick(True, True, False):
        errors["offline"] = {"distribution": "uniform", "low": 0, "high": 0.6}
        sample["offline_meters"] = [name for name in meters if pick(True, False, False)]
    sample["profiles"] = {
        name: (np.array(forecast) * between(0.2, 1.5, length)).tolist()
        for name, forecast in case["profiles"].items()
        if pick(True, False)
    }
