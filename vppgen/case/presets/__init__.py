"""The rules of reserve markets, each read from the JSON file of its name."""

from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeAlias

from pydantic import Field

from vppgen.case.parsing import suggestion
from vppgen.case.values import Day, NonNegative, Positive, Record, Share, Text

PlantKind: TypeAlias = Literal["limited stores", "generators", "one-way chargers"]
EnergyPay: TypeAlias = Literal["unpaid", "paid", "no worse than day-ahead"]
"""`paid` is at the activation price. The last is so too, but upward at least, and downward at
most, at the day-ahead price."""
_FOLDER = Path(__file__).parent


class Regelleistung(Record):
    """What a bid for regelleistung.net says of the market."""

    product_type: Literal["FCR", "aFRR", "mFRR"]
    confirmed: bool
    """Whether the layout follows the operator's own description."""


class Operator(Record):
    """The system operator that takes the bids of some zones."""

    name: Text
    eic: Text
    control_area: Text
    """The EIC code of its area."""
    zones: tuple[Text, ...]


class ReserveBid(Record):
    """What a `ReserveBid_MarketDocument` of IEC 62325-451-7 says of the market."""

    auction: Text
    process_type: Text
    business_type: Text
    product_type: Text | None = None
    most_bids: int | None = None
    """In one document."""
    operators: tuple[Operator, ...]
    confirmed: bool
    """Whether the layout follows the operator's own description."""


class Droop(Record):
    """The call in one direction, which is linear between two frequencies."""

    begins_hz: Positive
    full_hz: Positive


class FrequencyLaw(Record):
    """How the frequency calls a product."""

    up: Droop
    down: Droop
    dead_band_hz: NonNegative = 0.0
    """So near to where the call begins, the plant need not answer."""


class Thresholds(Record):
    """In minutes of full activation that a store has left."""

    on_minutes: Positive
    off_minutes: Positive


class EnergyManagement(Record):
    """The Nordic operators' rule for limited stores."""

    normal: Thresholds
    """In the normal state the baseline shifts, to restore the level."""
    alert: Thresholds
    """In the alert state the reference is the frequency's mean, and the plant is unavailable."""
    shift_share: Share
    """Of the power sold."""
    normal_band_hz: tuple[Positive, Positive]
    """The baseline shifts only between these."""
    mean_seconds: Positive
    """Over which the shift, and the reference, are averaged."""


class Activation(Record):
    """How a market calls what it has bought, and pays for the energy."""

    frequency: FrequencyLaw | None
    """None where the operator sends a signal."""
    least_minutes: NonNegative
    notice_minutes: NonNegative | None
    """None where `management` moves the baseline."""
    energy_pay: EnergyPay
    management: EnergyManagement | None = None
    unconfirmed: tuple[Text, ...] = ()
    """As the preset's, but of no matter to a bid."""


class Preset(Record):
    """One market's product, and its rules for bids."""

    format_version: Literal[1]
    name: Text
    title: Text
    clock: Text
    """The time zone that the blocks and the delivery day follow."""
    product: dict[str, Any]
    """Fills what a case's product leaves out."""
    exceptions: dict[PlantKind, dict[str, Any]] = Field(default_factory=dict)
    """What differs for a plant that the rules for limited stores do not bind."""
    activation: Activation | None = None
    """None only within answers that were stored before presets had it."""
    minimum_kw: Positive
    """The smallest bid."""
    step_kw: Positive
    maximum_kw: Positive | None
    """The largest single bid."""
    market: Literal["cleared", "pay-as-bid"]
    divisible: bool
    """Whether the operator may accept part of a bid."""
    has_alternatives: bool = False
    """Whether at most one of a block's bids in a direction wins. Else they add up."""
    price_basis: Literal["hour", "block"]
    """A bid's price is per MW and this span."""
    currency: Text
    gate: Text
    """When bids are due."""
    zones: dict[Text, Text]
    """The EIC code of each zone, by its name."""
    regelleistung: Regelleistung | None = None
    reserve_bid: ReserveBid | None = None
    date: Day
    """When the rules were compiled."""
    sources: tuple[Text, ...]
    unconfirmed: tuple[Text, ...]
    """What the operator's own documents did not confirm."""

    def product_for(self, plant: PlantKind) -> dict[str, Any]:
        return self.product | self.exceptions.get(plant, {})


def preset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.json"))


@cache
def preset_named(name: str) -> Preset:
    if name not in (names := preset_names()):
        raise ValueError(
            f"must be one of {', '.join(names)}, not '{name}'{suggestion(name, names)}"
        )
    return Preset.model_validate_json((_FOLDER / f"{name}.json").read_bytes())
