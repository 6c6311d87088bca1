"""Let a preset fill what a raw case's product leaves out."""

from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter

from vppgen.case.blocks import hours_to_midnight
from vppgen.case.fields import Case, Product, Time
from vppgen.case.parsing import UNREADABLE
from vppgen.case.presets import preset_named, preset_names
from vppgen.case.timeline import to_utc, zone
from vppgen.case.values import Instant

NEEDED = ("direction", "ramp_minutes", "duration_hours")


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
            filled["duration_hours"] = hours_to_midnight(start, zone(preset.clock))
    raw["product"] = filled | product
    return filled.keys() - product.keys()


def with_unset(case: Case, filled: set[str]) -> Case:
    """What was filled does not become the case's own, so it follows a new preset or start."""
    product = Product.model_construct(case.product.model_fields_set - filled, **vars(case.product))
    return case.model_copy(update={"product": product})
