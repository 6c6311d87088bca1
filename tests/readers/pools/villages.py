"""Small grids with the same ids, whose limits bind in different ways."""

from tests.days import battery
from tests.support import behind_a_cable


def village(name, r_ohm, voltage_pu, sun, **limits):
    case = behind_a_cable(90, r_ohm, name=name, profiles={"sun": sun})
    case["network"] |= {"pcc_voltage_pu": voltage_pu} | limits
    case["product"] |= {"direction": "symmetric", "reliability": 0.9, "sustain_minutes": 15}
    case["generators"][0]["profile"] = "sun"
    case["batteries"] = [battery(60, 20) | {"bus": "roof", "meter": "house"}]
    case["loads"] = [{"id": "shop", "bus": "roof", "p_kw": 10, "q_kvar": 2}]
    case["meters"] = [{"id": "house", "import_limit_kw": 15}]
    return case


def north():
    """Its voltage binds."""
    return village("north", 0.2, 1.05, [0.8, 0.4])


def south():
    """Its coupling point does."""
    return village("south", 0.05, 0.98, [0.3, 0.9], import_limit_kw=18, export_limit_kw=18)
