"""Buffers and constraints whose answers are known."""


def tank(**changes):
    """3 kW into 10 kWh, half full, of which 1 kW is used."""
    sizes = {"p_max_kw": 3, "capacity_kwh": 10, "usage_kw": 1}
    return {"id": "tank", "bus": "pool"} | sizes | changes


def chp(**changes):
    """10 kW, and twice that of heat into 100 kWh, half full, of which 4 kW are used."""
    sizes = {"p_max_kw": 10, "gain": 2, "capacity_kwh": 100, "usage_kw": 4}
    return {"id": "chp", "bus": "pool", "role": "generator"} | sizes | changes


def engine(name="engine", **changes):
    return {"id": name, "bus": name, "p_nom_kw": 100, "cost_per_mwh": 20} | changes


def term(table, name=None, quantity="p_kw", factor=1):
    return {"table": table, "id": name, "quantity": quantity, "factor": factor}


def rule(name, *terms, **fields):
    return {"id": name, "terms": list(terms)} | fields


def fuel(at_most, table="generators"):
    return rule("fuel", term(table), over="period", at_most=at_most)
