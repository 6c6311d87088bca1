"""Let a preset fill what a raw case's product leaves out."""

from contextlib import suppress
from typing import Any

from pydantic import TypeAdapter

from vppgen.case.blocks import hours_to_midnight
from vppgen.case.fields import Product, Time
from vppgen.case.parsing import UNREADABLE
from vppgen.case.presets import preset_named, preset_names
from vppgen.case.timeline import to_utc, zone
from vppgen.case.values import Instant

_NEEDED = ("direction", "ramp_minutes", "duration_hours")


def fill_product(raw: dict[str, Any]) -> None:
    """The period lasts to the end of the market's day. Faults are left to the rules."""
    product = raw.get("product")
    if not isinstance(product, dict) or (name := product.get("preset")) is None:
        return
    # What a faulty preset or start would have filled is not missing as well.
    filled: dict[str, Any] = dict.fromkeys(_NEEDED, UNREADABLE)
    if name in preset_names():
        preset = preset_named(name)
        filled |= preset.product
        with suppress(ValueError, KeyError):
            start = TypeAdapter(Instant).validate_python(product["start"])
            start = to_utc(start, Time.model_validate(raw["time"]))
            filled["duration_hours"] = hours_to_midnight(start, zone(preset.clock))
    raw["product"] = filled | product


def own_fields(product: Product) -> dict[str, Any]:
    """Without what its preset says anyway, so that another preset can take its place."""
    fields = product.model_dump(mode="json", warnings=False)
    preset = product.preset
    usual = preset_named(preset).product if preset in preset_names() else {}
    unset = fields.keys() - product.model_fields_set
    return {
        name: own
        for name, own in fields.items()
        if name not in unset and (name not in usual or usual[name] != own)
    }
