"""Small market days."""

from click.testing import CliRunner

import vppgen
from benchmarks.make_pool import market_day
from vppgen.case.blocks import lots_of
from vppgen.case.presets import preset_named
from vppgen.case.timeline import Timeline
from vppgen.cli.commands import vppgen as commands
from vppgen.studies.terms import Terms

QUICK = {"method": "monte-carlo", "samples": 40, "steps": 2, "price_samples": 2, "workers": 1}
RULES = {
    "afrr": {},
    "fcr": {"direction": "symmetric", "sustain_minutes": 15, "power_ratio": 1.25},
    "fcr-d": {"block_hours": 1, "sustain_minutes": 20, "opposite_share": 0.2},
}


def short_day(tables, **product):
    """Two blocks of two hours, in both directions."""
    start = "2025-06-02T10:00:00+02:00"
    usual = {"direction": "both", "start": start, "duration_hours": 4, "block_hours": 2}
    return {
        "format_version": 1,
        "name": "day",
        "time": {"start": start, "step_minutes": 60},
        "product": usual | {"ramp_minutes": 5, "reliability": 0.9} | product,
        "market": {"price_per_mwh": 60},
    } | tables


def roof_day(std=None, **product):
    """The least output is 20 kW in the first block, and 50 kW in the second."""
    roof = {"id": "pv", "bus": "roof", "p_nom_kw": 100, "profile": [0.2, 0.4, 0.6, 0.5]}
    errors = {"generation": {"distribution": "normal", "std": std}} if std else {}
    return short_day({"generators": [roof], "uncertainty": errors}, **product)


def battery(capacity_kwh, power_kw):
    """Lossless and half full."""
    sizes = {"capacity_kwh": capacity_kwh, "p_charge_kw": power_kw, "p_discharge_kw": power_kw}
    return {"id": "store", "bus": "pool", "charge_efficiency": 1, "discharge_efficiency": 1} | sizes


def battery_day(capacity_kwh=100, **product):
    return short_day(
        {"batteries": [battery(capacity_kwh, 30)]}, **{"sustain_minutes": 60} | product
    )


def preset_day(name, power_kw=2500, start="2025-06-02T00:00", zone="Europe/Berlin", **product):
    """A generator, of whose output each kW held back costs 60 per MWh."""
    return {
        "format_version": 1,
        "name": "mill",
        "time": {"start": start, "step_minutes": 60, "timezone": zone},
        "product": {"preset": name, "start": start, "reliability": 0.9} | product,
        "market": {"price_per_mwh": 60},
        "generators": [{"id": "mill", "bus": "pool", "p_nom_kw": power_kw}],
    }


def homes_day(homes=2, first_hour=4, hours=6, step=60, **product):
    """The first home has a heat pump, and the second a car that leaves at 08:43."""
    case = market_day(homes, 5, step, reliability=0.9)
    period = {"start": f"2025-04-15T{first_hour:02}:00+02:00", "duration_hours": hours}
    case["product"] |= period | {"block_hours": 2 if hours < 24 else 4} | product
    return case


def preset_terms(name):
    case = vppgen.load_case(preset_day(name))
    return Terms.of(lots_of(Timeline.of(case))[0], preset_named(name), None, None, None, None)


def bids_kw(day):
    return [offer["bid_kw"] for offer in day.offers]


def offers_kw(day):
    return [own["offer_kw"] for own in day.offers]


def quick_day(case, **options):
    return vppgen.day(case, **QUICK | options)


def invoked(*arguments):
    """A command in this process, which saves a second. Its errors are raised."""
    return CliRunner().invoke(commands, list(map(str, arguments)), catch_exceptions=False)


def two_markets(
    presets=("de-fcr", "de-afrr"), prices=(90, 20), start="2025-06-02T00:00+02:00", hours=8, **more
):
    """A generator of 6 MW, which loses 60 an hour on each MW that it holds back."""
    products = zip(presets, prices, strict=False)
    return {
        "format_version": 1,
        "name": "works",
        "time": {"start": start, "step_minutes": 60, "timezone": "Europe/Berlin"},
        "product": {"start": start, "duration_hours": hours, "reliability": 0.99},
        "products": [{"preset": name, "price_per_mw_h": price} for name, price in products],
        "market": {"price_per_mwh": 60},
        "uncertainty": {},
        "generators": [{"id": "engine", "bus": "site", "p_nom_kw": 6000}],
    } | more


NORMAL = {
    "id": "normal",
    "direction": "symmetric",
    "block_hours": 1,
    "ramp_minutes": 3,
    "sustain_minutes": 60,
    "power_ratio": 1.34,
}
DISTURBANCE = {
    "id": "disturbance",
    "direction": "both",
    "block_hours": 1,
    "ramp_minutes": 0.125,
    "sustain_minutes": 20,
    "opposite_share": 0.2,
}
FCR = {
    "id": "fcr",
    "direction": "symmetric",
    "block_hours": 4,
    "ramp_minutes": 0.5,
    "sustain_minutes": 30,
    "power_ratio": 1.25,
}
AFRR = {
    "id": "afrr",
    "direction": "both",
    "block_hours": 4,
    "ramp_minutes": 5,
    "sustain_minutes": 60,
}


def selling(products, hours=1, step_minutes=60, reliability=0.9, **tables):
    start = "2025-06-02T00:00:00+02:00"
    return {
        "format_version": 1,
        "name": "several",
        "time": {"start": start, "step_minutes": step_minutes},
        "product": {"start": start, "duration_hours": hours, "reliability": reliability},
        "products": products,
        "market": {"price_per_mwh": 0},
    } | tables
