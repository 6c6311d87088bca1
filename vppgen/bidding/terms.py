"""A market's terms, and the quantities that they allow."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import Lot
from vppgen.case.presets import Preset
from vppgen.errors import InputError
from vppgen.report.words import kilowatts
from vppgen.settings.checks import MARKET, QUANTITY, Number
from vppgen.studies.rung_prices import ROUNDING_KW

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

    @classmethod
    def of(
        cls,
        lot: Lot,
        preset: Preset | None,
        step_kw: float | None,
        minimum_kw: float | None,
        market: str | None,
        divisible: bool | None,
    ) -> "Terms":
        """None is the default. No caller can make a market divisible."""

        def chosen(given: object, default: object) -> object:
            return default if given is None or isinstance(given, UsualKw | UsualMarket) else given

        return cls(
            Number(1e-6, 1e12)("step-kw", chosen(step_kw, lot.step_kw or float(STEP_KW))),
            QUANTITY("minimum-kw", chosen(minimum_kw, lot.minimum_kw)),
            MARKET("market", chosen(market, lot.pricing)),
            (preset is None or preset.divisible) and (divisible is None or divisible),
            preset,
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
        return self._least_steps * self.step_kw

    @property
    def _least_steps(self) -> int:
        return max(1, math.ceil(self.minimum_kw / self.step_kw - ROUNDING_KW))

    def quantities_kw(self, offer_kw: float | None) -> Floats:
        """In a preset's market each rung is a bid of its own, and so at least the minimum."""
        first, stride = self._least_steps, 1
        last = math.floor((offer_kw or 0.0) / self.step_kw + ROUNDING_KW)
        if self.preset and self.adds_up and last >= first:
            # The first rung takes what is left over, so it may be nearly twice as large.
            widest = (self.preset.maximum_kw or math.inf) / self.step_kw / 2
            stride = max(first, math.floor(min(math.ceil(last / _MOST_RUNGS_IN_A_MARKET), widest)))
            first = stride + last % stride
        elif self.preset and self.preset.maximum_kw:
            last = min(last, math.floor(self.preset.maximum_kw / self.step_kw + ROUNDING_KW))
        if (last - first) // stride >= _MOST_RUNGS:
            raise InputError(
                f"a step of {self.step_kw:g} kW gives over {_MOST_RUNGS:,} bids; use a larger one"
            )
        quantities_kw = np.round(np.arange(first, max(last + 1, first), stride) * self.step_kw, 9)
        return quantities_kw[quantities_kw <= (offer_kw or 0.0)]

    def shortfall_kw(self, offer_kw: float | None) -> float:
        return 0.0 if len(self.quantities_kw(offer_kw)) else self.least_kw - (offer_kw or 0.0)

    def too_small(self, offer_kw: float) -> str:
        least_kw = self.least_kw
        least = (
            "the minimum" if math.isclose(least_kw, self.minimum_kw) else "the first possible bid"
        )
        pool = (
            f"; it would take about {math.ceil(least_kw / offer_kw):,} such plants"
            if offer_kw
            else ""
        )
        return (
            f"the offer of {kilowatts(offer_kw, down=True)} is "
            f"{kilowatts(least_kw - offer_kw)} under {least} of {least_kw:,g} kW{pool}"
        )
