"""Let a preset fill what a case's product leaves out, and say which of its rules that took."""

from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from typing import Any

from pydantic import TypeAdapter

from vppgen.case.dated import HOUR_S, iana_zone
from vppgen.case.fields import DEVICE_TABLES, Case, Time, preset_of, products_of
from vppgen.case.parsing import UNREADABLE
from vppgen.case.presets import PlantKind, Preset, preset_named, preset_names
from vppgen.case.products import Sale
from vppgen.case.timeline import to_utc
from vppgen.case.values import Instant

NEEDED = ("direction", "ramp_minutes")
RULE_FIELDS = ("ramp_minutes", "sustain_minutes", "power_ratio", "opposite_share")
"""What a market demands of the plant, whichever of its blocks and directions are sold."""


def fill_products(raw: dict[str, Any]) -> list[set[str]]:
    """Returns what it filled in `product`, and in each row of `products`. The period lasts to the
    end of the market's day. Faults are left to the rules."""
    rows = raw.get("products")
    given = [raw.get("product"), *(rows if isinstance(rows, list | tuple) else ())]
    products = [product if isinstance(product, dict) else {} for product in given]
    stated = [set(product) for product in products]
    for product in products:
        if (name := product.get("preset")) is None:
            continue
        # What a faulty preset or start would have filled is not missing as well.
        filled: dict[str, Any] = dict.fromkeys(NEEDED, UNREADABLE)
        hours: object = UNREADABLE
        if name in preset_names():
            preset = preset_named(name)
            filled |= preset.product
            with suppress(ValueError, KeyError):
                start = TypeAdapter(Instant).validate_python(products[0]["start"])
                start = to_utc(start, Time.model_validate(raw["time"]))
                hours = _hours_to_midnight(start, iana_zone(preset.clock))
        if product is not products[0]:
            filled["id"] = name
        product |= filled | product
        products[0].setdefault("duration_hours", hours)
    return [product.keys() - keys for product, keys in zip(products, stated, strict=True)]


def with_rules_for_devices(case: Case, filled: list[set[str]]) -> Case:
    """The case with the presets' rules for its devices, which are known once the tables are read.

    What was filled does not become the case's own, so it follows a new preset, start or device.
    """
    products = []
    for product, names in zip((case.product, *case.products), filled, strict=True):
        preset, kind = preset_of(case, product), type(product)
        rules = preset.product_for(plant_kind(case)) if preset else {}
        checked = kind.model_validate(vars(product) | {key: rules[key] for key in names & {*rules}})
        products.append(kind.model_construct(product.model_fields_set - names, **vars(checked)))
    rows = {"products": tuple(products[1:])} if case.products else {}
    return case.model_copy(update={"product": products[0]} | rows)


def plant_kind(case: Case) -> PlantKind:
    """The kind whose rules apply: for a mix, limited stores. Loads give no reserve to count."""
    tables = {table for table in DEVICE_TABLES if getattr(case, table)}
    if tables == {"generators"}:
        return "generators"
    is_one_way = not any(car.p_discharge_kw for car in case.ev_sessions)
    if tables and tables <= {"ev_sessions", "fleets"} and is_one_way:
        return "one-way chargers"
    return "limited stores"


def departures(case: Case, product: Sale, preset: Preset) -> dict[str, Any]:
    """The preset's values for this plant, where the product has others."""
    rules = preset.product_for(plant_kind(case))
    return {name: value for name, value in rules.items() if getattr(product, name) != value}


def departures_from_rules(
    case: Case, product: Sale, preset: Preset | None = None
) -> dict[str, Any]:
    """Of those, the demands on the plant; by default against today's preset."""
    preset = preset or (preset_named(product.preset) if product.preset else None)
    found = departures(case, product, preset) if preset else {}
    return {name: value for name, value in found.items() if name in RULE_FIELDS}


def rules_of(case: Case, product: Sale) -> dict[str, Any] | None:
    """Those that its preset took for this plant; None without a preset."""
    if (preset := preset_of(case, product)) is None:
        return None
    plant = plant_kind(case)
    if plant not in preset.exceptions:
        plant = "limited stores"
    return (
        {"preset": preset.name, "for": plant if preset.exceptions else "any plant"}
        | {name: getattr(product, name) for name in RULE_FIELDS}
        | {"own_fields": list(departures_from_rules(case, product, preset))}
    )


def rules_taken(case: Case) -> dict[str, Any] | None:
    """The `rules` of an answer. Several products have theirs under `products`, by id."""
    products = products_of(case)
    if not products[1:]:
        return rules_of(case, products[0])
    return {"products": {product.name: rules_of(case, product) for product in products}}


def lasts_as_chargers(case: Case) -> bool:
    """Whether a product asks the energy that its preset asks of one-way chargers."""
    return any(
        rules["for"] == "one-way chargers" and "sustain_minutes" not in rules["own_fields"]
        for rules in filter(None, (rules_of(case, product) for product in products_of(case)))
    )


def _hours_to_midnight(start: datetime, clock: tzinfo) -> float:
    local = start.astimezone(clock)
    midnight = (local + timedelta(days=1)).replace(hour=0, minute=0, second=0, microsecond=0)
    return (midnight.timestamp() - start.timestamp()) / HOUR_S
