"""Plants that can fail all at once, or in two ways, each with its exact capacity at 99.9%.

Most have 100 kW of solar roofs at half sun, which alone give 50 ± 5 kW.
"""

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import binom, norm

from tests.support import behind_a_cable, car, solar_plant

ALPHA = 0.001
TENTH = {"distribution": "normal", "std": 0.1}


def with_feeder(case, name, rating_kva=None, r_ohm=0.0):
    case["network"]["buses"].append({"id": name, "nominal_kv": 0.4})
    feeder = {"id": name, "to_bus": name, "rating_kva": rating_kva, "r_ohm": r_ohm}
    case["network"]["branches"].append(case["network"]["branches"][0] | feeder)
    return case


def roofs_and_hall():
    hall = {"id": "hall", "bus": "hall", "p_kw": 50}
    return behind_a_cable(loads=[hall], uncertainty={"generation": TENTH, "load": TENTH})


def hall_kw(chance):
    """The load that the hall exceeds with this probability."""
    return 50 - 5 * ndtri(chance)


def roofs_kw(chance_of_no_schedule):
    rest = (ALPHA - chance_of_no_schedule) / (1 - chance_of_no_schedule)
    return 50 + 5 * ndtri(rest) if rest > 0 else 0.0


def pump(bus, **changes):
    """It needs (20 − outdoors) / 2 kW on average, and gives no reserve."""
    building = {"resistance_k_per_kw": 1, "capacitance_kwh_per_k": 100, "ambient_c": 10}
    comfort = {"t_min_c": 15, "t_target_c": 20, "t_max_c": 25}
    still = {"ramp_up_kw_per_min": 0, "ramp_down_kw_per_min": 0}
    return (
        {"id": "pump", "bus": bus, "p_max_kw": 20, "cop": 2} | building | comfort | still | changes
    )


def overload(chance):
    return with_feeder(roofs_and_hall(), "hall", hall_kw(chance)), roofs_kw(chance)


def undervoltage(chance):
    """The squared voltage falls by r·p/80, and may fall by 0.19."""
    return with_feeder(roofs_and_hall(), "hall", r_ohm=0.19 * 80 / hall_kw(chance)), roofs_kw(
        chance
    )


def overload_or_frost(chance):
    case = with_feeder(overload(chance)[0], "house", 5 - ndtri(chance))
    case["uncertainty"]["temperature"] = {"distribution": "normal", "std": 2}
    return case | {"heat_pumps": [pump("house")]}, roofs_kw(1 - (1 - chance) ** 2)


def pump_cannot_start(chance):
    """Only its binary brings this cliff so near: the relaxation needs 5 kW, not 20."""
    case = with_feeder(roofs_and_hall(), "hall", hall_kw(chance) + 20)
    return case | {"heat_pumps": [pump("hall", p_min_kw=20)]}, roofs_kw(chance)


def steep_slope():
    """Curtailing draws more through a cable that a large load nearly fills."""
    mill = {"id": "mill", "bus": "roof", "p_kw": 1000}
    case = behind_a_cable(1280, loads=[mill], uncertainty={"generation": TENTH, "load": TENTH})
    case["product"]["direction"] = "down"

    def chance_below(kw):
        def at(z):
            return norm.pdf(z) * ndtr((kw + 100 * z - 280 - 50) / 5)

        return ndtr(2.8) * ndtr((kw - 50) / 5) + quad(at, 2.8, 9, points=[3, 3.3])[0]

    return case, brentq(lambda kw: chance_below(kw) - ALPHA, 0, 50)


def rare_absence(chance):
    errors = {
        "generation": TENTH,
        "ev_no_show": {"distribution": "normal", "std": 0, "mean": chance},
    }
    case = solar_plant(ev_sessions=[car("bus", 150, capacity_kwh=900)], uncertainty=errors)
    return case, 50 + 5 * ndtri(ALPHA / chance)


def depot(vans, share, roofs_kw=0.0, std=0.01):
    """Sixty cars of 1 kW carry the first hour. In the second, one van has room to spare, and with
    none only the roofs are left. So no dual shows a van until the last is absent."""
    noon = "2025-06-01T11:00+02:00"
    cars = [car(f"car{at}", 1, bus=f"car{at}", departure=noon) for at in range(60)]
    cars += [car(f"van{at}", 150, arrival=noon, capacity_kwh=900) for at in range(vans)]
    roofs = [{"id": "pv", "bus": "roof", "p_nom_kw": 200, "profile": [0, roofs_kw / 200]}]
    errors = {
        "generation": {"distribution": "normal", "std": std},
        "ev_no_show": {"distribution": "normal", "std": 0, "mean": share},
    }
    case = solar_plant(generators=roofs if roofs_kw else [], ev_sessions=cars, uncertainty=errors)
    case["product"]["direction"] = "down"
    kw = np.arange(60_001) / 1000
    roofs_fail = ndtr((kw / roofs_kw - 1) / std) if roofs_kw else kw > 0
    holds = binom.sf(np.ceil(kw) - 1, 60, 1 - share) * (1 - share**vans * roofs_fail)
    return case, kw[holds >= 1 - ALPHA][-1]


def beside_a_battery(case, truth_kw):
    """It gives nearly all, so that all vans are worth under 3%."""
    battery = {"id": "b", "bus": "b", "capacity_kwh": 4000, "p_charge_kw": 2000}
    case["product"]["sustain_minutes"] = 15
    return case | {"batteries": [battery | {"p_discharge_kw": 0}]}, truth_kw + 2000


def one_small_van(std):
    """Fifty roofs give 1,000 kW in the first hour. In the second they give 978 kW, and a van that
    is absent on 2% of days makes up the rest."""
    roofs = [{"id": f"{at}", "bus": f"{at}", "p_nom_kw": 40} for at in range(50)]
    case = solar_plant(
        generators=[roof | {"profile": [0.5, 0.489]} for roof in roofs],
        ev_sessions=[car("van", 25, arrival="2025-06-01T11:00+02:00")],
        uncertainty={
            "generation": {"distribution": "normal", "std": std},
            "ev_no_show": {"distribution": "normal", "std": 0, "mean": 0.02},
        },
    )
    case["product"]["direction"] = "down"

    def chance_below(kw):
        return 0.02 * ndtr((kw / 978 - 1) / std) + 0.98 * ndtr((kw / 1000 - 1) / std)

    return case, brentq(lambda kw: chance_below(kw) - ALPHA, 900, 1000)


def vans_make_room(names="abc"):
    """In the second hour three roofs may export nothing, and so give reserve only while they feed a
    van, which itself gives none."""
    noon = {"arrival": "2025-06-01T11:00+02:00"}
    fixed = {"departure": "2025-06-01T12:00+02:00", "capacity_kwh": None, "energy_kwh": 99} | noon
    small = [{"id": f"{at}", "bus": f"{at}", "p_nom_kw": 1, "profile": [1, 0]} for at in range(50)]
    large = [{"id": name, "bus": name, "p_nom_kw": 99, "profile": [0, 1]} for name in names]
    no_show = {"distribution": "normal", "std": 0, "mean": 0.15}
    case = solar_plant(
        generators=small + large,
        ev_sessions=[car(name, 99, bus=name) | fixed for name in names],
        uncertainty={"generation": TENTH, "ev_no_show": no_show},
    )
    return case | {"meters": [{"id": name, "export_limit_kw": 0} for name in names]}, 0.0


def among_many_cars(case, truth_kw):
    """They add to the first hour only, and random samples seldom miss all vans among them."""
    noon = "2025-06-01T11:00+02:00"
    cars = [car(f"car{at}", 0.1, bus=f"car{at}", departure=noon) for at in range(150)]
    return case | {"ev_sessions": case["ev_sessions"] + cars}, truth_kw


def spare_vans_first():
    """Beside a battery, 30 roofs carry the first hour. Any of six vans can carry each of the next
    five, and any of three the last, in which the roofs give two thirds."""
    vans = [
        car(f"{hour}-{at}", 150, capacity_kwh=900)
        | {"arrival": f"2025-06-01T{hour}:00+02:00", "departure": f"2025-06-01T{hour + 1}:00+02:00"}
        for hour in range(11, 17)
        for at in range(6 if hour < 16 else 3)
    ]
    no_show = {"ev_no_show": {"distribution": "normal", "std": 0, "mean": 0.15}}
    sun = roofs(30, [0.45, 0, 0, 0, 0, 0, 0.3])
    case = solar_plant(generators=sun, ev_sessions=vans, uncertainty=no_show, market=None)
    case["product"] |= {"direction": "down", "duration_hours": 7}
    return case, 30.0


def roofs(count, profile=0.5):
    each = {"p_nom_kw": 100 / count, "profile": profile}
    return [{"id": f"{at}", "bus": f"{at}"} | each for at in range(count)]


def independent_steps(meters, hours, std):
    """Each quarter of an hour has an error of its own. The capacity is at 99%."""
    error = {"distribution": "normal", "std": std, "correlation_hours": 0}
    case = solar_plant(generators=roofs(meters), uncertainty={"generation": error}, market=None)
    case["time"]["step_minutes"] = 15
    case["product"] |= {"duration_hours": hours, "reliability": 0.99}
    return case, 50 * (1 + std * ndtri(1 - 0.99 ** (1 / (4 * hours))))


def steps_and_offline_meters():
    """A fifth of 200 roofs are offline, so with all online even a bad step looks harmless."""
    case, _ = independent_steps(200, 4, 0.1)
    case["uncertainty"]["offline"] = {"distribution": "normal", "mean": 0.2, "std": 0}
    online = np.arange(1, 201)

    def chance_below(kw):
        return 1 - binom.pmf(online, 200, 0.8) @ ndtr((1 - 4 * kw / online) / 0.1) ** 16

    return case, brentq(lambda kw: chance_below(kw) - 0.01, 0, 50)


def next_to_nothing():
    """With no van the second hour lacks 0.6 kW of 1,000, and nothing else varies."""
    case, _ = one_small_van(0.01)
    del case["uncertainty"]["generation"]
    case["generators"] = [roof | {"profile": [0.5, 0.4997]} for roof in case["generators"]]
    return case, 999.4


def four_large_units():
    """Each can carry the second hour, and all are offline in 0.16% of outcomes."""
    large = [{"id": name, "bus": name, "p_nom_kw": 100, "profile": [0, 1]} for name in "abcd"]
    offline = {"offline": {"distribution": "normal", "mean": 0.2, "std": 0}}
    case = solar_plant(generators=[*roofs(40, [0.5, 0.1]), *large], uncertainty=offline)
    return case, 0.25 * binom.ppf(ALPHA / 0.2**4, 40, 0.8)


def vans_under_a_grid_limit():
    """Cars that give no reserve take the roofs' power. With no van, 10 kW can be exported."""

    def charging(name, kw, hour):
        stay = {"arrival": f"2025-06-01T{hour}:00+02:00", "capacity_kwh": None, "energy_kwh": kw}
        return car(name, kw, bus=name, departure=f"2025-06-01T{hour + 1}:00+02:00") | stay

    cars = [charging(f"car{at}", 4, 10) for at in range(60)]
    cars += [charging(name, 100, 11) for name in "abc"]
    case = solar_plant(generators=roofs(30), ev_sessions=cars, network={"export_limit_kw": 10})
    case["uncertainty"]["ev_no_show"] = {"distribution": "normal", "mean": 0.14, "std": 0}
    return case, 10.0


def pool_of_shifts(hours):
    """Any of six units can carry an hour, but the last has only three."""
    units = [
        {"id": f"{hour}-{at}", "bus": f"{hour}-{at}", "p_nom_kw": 100}
        | {"profile": np.eye(hours)[hour].tolist()}
        for hour in range(1, hours)
        for at in range(6 if hour < hours - 1 else 3)
    ]
    offline = {"offline": {"distribution": "normal", "mean": 0.15, "std": 0}}
    small = roofs(30, [0.5] + [0] * (hours - 2) + [0.1])
    case = solar_plant(generators=small + units, uncertainty=offline, market=None)
    case["product"]["duration_hours"] = hours
    return case, binom.ppf(ALPHA / 0.15**3, 30, 0.85) / 3


PLANTS = {
    "overload": overload(0.0013),
    "undervoltage": undervoltage(0.0013),
    "overload and clouds": overload(0.0007),
    "rare overload": overload(0.0001),
    "overload or frost": overload_or_frost(0.0006),
    "pump cannot start": pump_cannot_start(0.0013),
    "steep slope": steep_slope(),
    "rare absence": rare_absence(0.0013),
    "no van": depot(5, 0.3),
    "no van, but roofs": depot(3, 0.2, 35),
    "no van in clouds": depot(2, 0.2, 62, 0.25),
    "no van beside a battery": beside_a_battery(*depot(5, 0.3)),
    "no small van": one_small_van(0.001),
    "no small van in clouds": one_small_van(0.01),
    "no van to feed": vans_make_room(),
}
# Each of these needs one part of screening, and is tried on one seed only.
MORE_PLANTS = {
    "16 steps of a pool": independent_steps(30, 4, 0.1),
    "96 steps": independent_steps(1, 24, 0.03),
    "next to nothing": next_to_nothing(),
    "four large units": four_large_units(),
    "vans under a grid limit": vans_under_a_grid_limit(),
    "shifts": pool_of_shifts(4),
    "steps and offline meters": steps_and_offline_meters(),
    "spare vans first": beside_a_battery(*spare_vans_first()),
    "no van among many cars": among_many_cars(*vans_make_room(["a1", "b1", "c1"])),
}


def with_history(count, seed):
    past = 0.1 * np.random.default_rng(seed).standard_normal(count)
    return solar_plant(uncertainty={"generation": {"distribution": "empirical", "values": past}})
