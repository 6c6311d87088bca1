"""A market's terms, and the quantities that they allow."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import Lot
from vppgen.case.presets import Preset
from vppgen.case.products import ProductRow
from vppgen.errors import InputError
from vppgen.report.words import kilowatts
from vppgen.settings.checks import MARKET, QUANTITY, Number
from vppgen.studies.day_prices import rising_prices, without_noise
from vppgen.studies.rung_prices import ROUNDING_KW
from vppgen.uncertainty.auctions import Auction

_MOST_RUNGS = 100_000
# Then 25 hours in two directions stay within the 2,000 bids that Fingrid takes in a document.
_MOST_RUNGS_IN_A_MARKET = 40


class UsualKw(float):
    """A default, which yields to a preset. The same number from a caller does not."""


class UsualMarket(str):
    """Likewise."""


STEP_KW, MINIMUM_KW = UsualKw(1), UsualKw(0)
CLEARED = cast(Literal["cleared"], UsualMarket("cleared"))


class Ladder(NamedTuple):
    quantities_kw: Floats
    """Cumulative."""
    prices_per_kw: Floats


@dataclass(frozen=True)
class Terms:
    step_kw: float
    minimum_kw: float
    market: str
    divisible: bool
    preset: Preset | None
    takes_any_size: bool = False
    """The steps then only part the ladder, which ends at the very offer."""

    @classmethod
    def of(
        cls,
        lot: Lot,
        preset: Preset | None,
        step_kw: float | None = None,
        minimum_kw: float | None = None,
        market: str | None = None,
        divisible: bool | None = None,
    ) -> "Terms":
        """None is the default. No caller can make a market divisible."""

        def chosen(given: object, default: object) -> object:
            return default if given is None or isinstance(given, UsualKw | UsualMarket) else given

        product = lot.product
        # A product that states nothing of its market keeps the step of 1 kW.
        terms = product.minimum_kw, product.pricing, product.price_per_mw_h, product.results
        states_market = isinstance(product, ProductRow) or any(term is not None for term in terms)
        return cls(
            Number(1e-6, 1e12)("step-kw", chosen(step_kw, lot.step_kw or float(STEP_KW))),
            QUANTITY("minimum-kw", chosen(minimum_kw, lot.minimum_kw)),
            MARKET("market", chosen(market, lot.pricing)),
            (preset is None or preset.divisible) and (divisible is None or divisible),
            preset,
            states_market and not chosen(step_kw, lot.step_kw),
        )

    def has_other_sizes(self, lot: Lot) -> bool:
        """Whether a caller has changed those for which the lot was planned."""
        return (self.step_kw, self.minimum_kw) != (lot.step_kw or STEP_KW, lot.minimum_kw)

    @property
    def adds_up(self) -> bool:
        """Else the rungs are alternatives. Where a market takes each bid whole, they add up too."""
        if self.preset is None or self.preset.divisible:
            return self.divisible
        return not self.preset.has_alternatives

    @property
    def least_kw(self) -> float:
        return self.minimum_kw if self.takes_any_size else self._least_steps * self.step_kw

    @property
    def _least_steps(self) -> int:
        return max(1, math.ceil(self.minimum_kw / self.step_kw - ROUNDING_KW))

    def quantities_kw(self, offer_kw: float | None) -> Floats:
        """In a preset's market each rung is a bid of its own, and so at least the minimum."""
        first, stride = self._least_steps, 1
        last = math.floor((offer_kw or 0.0) / self.step_kw + ROUNDING_KW)
        if (self.preset or self.takes_any_size) and self.adds_up and last >= first:
            # The first rung takes what is left over, so it may be nearly twice as large.
            widest = ((self.preset and self.preset.maximum_kw) or math.inf) / self.step_kw / 2
            stride = max(first, math.floor(min(math.ceil(last / _MOST_RUNGS_IN_A_MARKET), widest)))
            first = stride + last % stride
        elif self.preset and self.preset.maximum_kw:
            last = min(last, math.floor(self.preset.maximum_kw / self.step_kw + ROUNDING_KW))
        if (last - first) // stride >= _MOST_RUNGS:
            raise InputError(
                f"a step of {self.step_kw:g} kW gives over {_MOST_RUNGS:,} bids; use a larger one"
            )
        quantities_kw = np.round(np.arange(first, max(last + 1, first), stride) * self.step_kw, 9)
        quantities_kw = quantities_kw[quantities_kw <= (offer_kw or 0.0)]
        if self.takes_any_size and offer_kw and offer_kw >= self.minimum_kw:
            return np.append(quantities_kw[:-1], offer_kw)
        return quantities_kw

    def shortfall_kw(self, offer_kw: float | None) -> float:
        return 0.0 if len(self.quantities_kw(offer_kw)) else self.least_kw - (offer_kw or 0.0)

    def too_small(self, offer_kw: float) -> str:
        least_kw = self.least_kw
        least = (
            "the minimum" if math.isclose(least_kw, self.minimum_kw) else "the first possible bid"
        )
        pool = (
            f"; it would take about {math.ceil(least_kw / offer_kw):,} such plants"
            if offer_kw and least_kw
            else ""
        )
        return (
            f"the offer of {kilowatts(offer_kw, down=True)} is "
            f"{kilowatts(least_kw - offer_kw)} under {least} of {least_kw:,g} kW{pool}"
        )


def ladder_of(quantities_kw: Floats, costs: Floats, terms: Terms) -> Ladder:
    """From the costs up to each rung."""
    if not terms.adds_up or not len(costs):
        return Ladder(quantities_kw, costs / quantities_kw)
    return Ladder(quantities_kw, rising_prices(quantities_kw, costs))


def asking(lot: Lot, terms: Terms, auction: Auction | None, costs: Ladder) -> Floats:
    """Each rung's own kW, and its cost and its asking price per MW and hour, as three rows."""
    sizes_kw = costs.quantities_kw
    asks = per_mw_h = 1000 * without_noise(costs.prices_per_kw, lot.hours) / lot.hours
    if auction:
        asks = np.array([auction.ask(cost) for cost in per_mw_h.tolist()])
    if terms.adds_up:
        asks, sizes_kw = np.maximum.accumulate(asks), np.diff(sizes_kw, prepend=0.0).round(9)
    return np.array([sizes_kw, per_mw_h, asks])
