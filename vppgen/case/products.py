"""The reserve products that a case sells, and the prices that they are expected to fetch."""

from typing import Annotated, Literal, TypeAlias

from pydantic import AfterValidator, Field, ValidatorFunctionWrapHandler, WrapValidator

from vppgen.case.history import PastValues
from vppgen.case.presets import preset_named
from vppgen.case.references import CallSignal
from vppgen.case.values import (
    Instant,
    NonNegative,
    Positive,
    Profile,
    Record,
    Series,
    Share,
    Text,
    checked_series,
)

Direction: TypeAlias = Literal["up", "down", "symmetric"]
FREE, FIXED = "free", "fixed"
"""The words for a baseline that is no series."""
PRESET_FIELDS = (
    "direction",
    "ramp_minutes",
    "sustain_minutes",
    "block_hours",
    "power_ratio",
    "opposite_share",
)
"""Those that a preset fills."""


class ReservePrices(Record):
    """Prices that differ by direction."""

    up: Series
    """For upward reserve."""
    down: Series
    """For downward reserve."""


def _reserve_prices(value: object, either: ValidatorFunctionWrapHandler) -> object:
    """The prices in the form that was meant, so that a fault is not reported for both forms."""
    if value is None or isinstance(value, dict | ReservePrices):
        return None if value is None else ReservePrices.model_validate(value)
    return checked_series(value)


ExpectedPrices: TypeAlias = Annotated[Series | ReservePrices | None, WrapValidator(_reserve_prices)]


class Results(PastValues):
    """Past clearing prices per MW and hour or, paid as bid, the highest that won. A time-stamped
    file or an operator's download is read into this form."""

    mean_values: Profile | None = None
    """The winners' mean price at the same times, where it is known."""


class ResultsByDirection(Record):
    """Results that differ by direction."""

    up: Results | None = None
    """For upward reserve."""
    down: Results | None = None
    """For downward reserve."""


def _known_preset(name: str) -> str:
    return preset_named(name).name


class Sale(Record):
    """What a market asks of the plant, and on what terms it buys."""

    direction: Literal["up", "down", "symmetric", "both"] | None = None
    """`up` is more export on request, `down` is less, `symmetric` is one quantity for either, and
    `both` is two quantities held at once."""
    ramp_minutes: NonNegative | None = None
    """Time allowed to reach full activation."""
    sustain_minutes: NonNegative | None = None
    """How long stores must be able to hold full activation; none means the whole period."""
    block_hours: Positive | None = None
    """Cuts the period into blocks by the clock, each with its own offer; none means one block."""
    power_ratio: Annotated[float, Field(strict=True, ge=1, le=100)] = 1.0
    """Power that must be there for each kW sold. The extra needs no energy."""
    opposite_share: Share = 0.0
    """Power that must be there in the other direction, for each kW of `up` or `down` sold. It
    needs no energy."""
    preset: Annotated[Text, AfterValidator(_known_preset)] | None = None
    """A market, such as `de-afrr`. It fills what is left out, but for `start` and `reliability`,
    with its rules for these kinds of device."""
    minimum_kw: NonNegative | None = None
    """The smallest bid; by default the preset's, or else none."""
    step_kw: Positive | None = None
    """A bid is a whole number of these; by default the preset's, or else any size."""
    pricing: Literal["cleared", "pay-as-bid"] | None = None
    """Whether winners get the market's price or their own; by default the preset's, or else
    `cleared`."""
    price_per_mw_h: ExpectedPrices = None
    """The price that is expected, or paid as bid the highest that is expected to win."""
    results: Results | ResultsByDirection | None = None
    """What its auctions gave. Without `price_per_mw_h`, the price is learnt from earlier days."""
    signal: CallSignal = None
    """The share of the award that was called, from -1 (down) to 1. It takes the place of the
    preset's law of the frequency."""
    activation_price_per_mwh: ExpectedPrices = None
    """Paid for energy that is called upward, and charged for energy that is called downward."""
    least_minutes: NonNegative | None = None
    """The plant counts as available while its stores can hold a full call this long; by default
    the preset's, or else 15, or `sustain_minutes` if that is less."""
    notice_minutes: NonNegative | None = None
    """How long before a change of the baseline it must be declared; by default the preset's, or
    else 30."""
    penalty_factor: NonNegative = 1.0
    """Multiplies the pay that is lost for reserve that was not available."""

    @property
    def name(self) -> str:
        """What answers call it."""
        return self.preset or "reserve"

    @property
    def directions(self) -> tuple[Direction, ...]:
        assert self.direction is not None
        return ("up", "down") if self.direction == "both" else (self.direction,)


class Product(Sale):
    """The period, and the reserve product on offer. Beside `products` it holds only `start`,
    `duration_hours`, `reliability` and the baseline."""

    start: Instant
    """Start of delivery, on a step boundary."""
    duration_hours: Positive
    """Length of delivery, a whole number of steps."""
    reliability: Annotated[float, Field(strict=True, gt=0, lt=1)]
    """Probability that the reserve is there: 0.999 for 99.9%."""
    baseline: Series = FREE
    """The export when nothing is called. With `free` each outcome has its own. With `fixed` all
    have the one that vppgen chooses, and with a series of kW that one."""
    baseline_chosen: Annotated[bool, Field(strict=True)] = False
    """Set by vppgen in the case of an answer, where it has put its choice in place of `fixed`."""


class ProductRow(Sale):
    """One of several products that are sold at once."""

    id: Text
    """Names it in offers, bids and awards; by default its preset."""

    @property
    def name(self) -> str:
        return self.id


def results_of(product: Sale, direction: str) -> Results | None:
    results = product.results
    return getattr(results, direction) if isinstance(results, ResultsByDirection) else results
