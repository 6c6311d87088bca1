"""Let a preset fill what a case's product leaves out, and say which of its rules that took."""

from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from typing import Any

from pydantic import TypeAdapter

from vppgen.case.dated import HOUR_S, iana_zone
from vppgen.case.fields import DEVICE_TABLES, Case, Product, Time, preset_of
from vppgen.case.parsing import UNREADABLE
from vppgen.case.presets import PlantKind, Preset, preset_named, preset_names
from vppgen.case.timeline import to_utc
from vppgen.case.values import Instant

NEEDED = ("direction", "ramp_minutes", "duration_hours")
RULE_FIELDS = ("ramp_minutes", "sustain_minutes", "power_ratio", "opposite_share")
"""What a market demands of the plant, whichever of its blocks and directions are sold."""


def fill_product(raw: dict[str, Any]) -> set[str]:
    """Returns what it filled. The period lasts to the end of the market's day. Faults are left
    to the rules."""
    product = raw.get("product")
    if not isinstance(product, dict) or (name := product.get("preset")) is None:
        return set()
    # What a faulty preset or start would have filled is not missing as well.
    filled: dict[str, Any] = dict.fromkeys(NEEDED, UNREADABLE)
    if name in preset_names():
        preset = preset_named(name)
        filled |= preset.product
        with suppress(ValueError, KeyError):
            start = TypeAdapter(Instant).validate_python(product["start"])
            start = to_utc(start, Time.model_validate(raw["time"]))
            filled["duration_hours"] = _hours_to_midnight(start, iana_zone(preset.clock))
    raw["product"] = filled | product
    return filled.keys() - product.keys()


def with_rules_for_devices(case: Case, filled: set[str]) -> Case:
    """The case with the preset's rules for its devices, which are known once the tables are read.

    What was filled does not become the case's own, so it follows a new preset, start or device.
    """
    preset = preset_of(case)
    rules = preset.product_for(plant_kind(case)) if preset else {}
    values = vars(case.product) | {name: rules[name] for name in filled & rules.keys()}
    product = Product.model_validate(values)
    unset = Product.model_construct(case.product.model_fields_set - filled, **vars(product))
    return case.model_copy(update={"product": unset})


def plant_kind(case: Case) -> PlantKind:
    """The kind whose rules apply: for a mix, limited stores. Loads give no reserve to count."""
    tables = {table for table in DEVICE_TABLES if getattr(case, table)}
    if tables == {"generators"}:
        return "generators"
    is_one_way = not any(car.p_discharge_kw for car in case.ev_sessions)
    if tables and tables <= {"ev_sessions", "fleets"} and is_one_way:
        return "one-way chargers"
    return "limited stores"


def departures(case: Case, preset: Preset) -> dict[str, Any]:
    """The preset's values for this plant, where the case's product has others."""
    rules = preset.product_for(plant_kind(case))
    return {name: value for name, value in rules.items() if getattr(case.product, name) != value}


def departures_from_rules(case: Case) -> dict[str, Any]:
    """Today's demands of the case's preset, where its product has others."""
    found = departures(case, preset_named(case.product.preset)) if case.product.preset else {}
    return {name: value for name, value in found.items() if name in RULE_FIELDS}


def rules_taken(case: Case) -> dict[str, Any] | None:
    """The `rules` of an answer; None without a preset."""
    if (preset := preset_of(case)) is None:
        return None
    plant = plant_kind(case)
    if plant not in preset.exceptions:
        plant = "limited stores"
    return (
        {"preset": preset.name, "for": plant if preset.exceptions else "any plant"}
        | {name: getattr(case.product, name) for name in RULE_FIELDS}
        | {"own_fields": [name for name in departures(case, preset) if name in RULE_FIELDS]}
    )


def _hours_to_midnight(start: datetime, clock: tzinfo) -> float:
    local = start.astimezone(clock)
    midnight = (local + timedelta(days=1)).replace(hour=0, minute=0, second=0, microsecond=0)
    return (midnight.timestamp() - start.timestamp()) / HOUR_S
