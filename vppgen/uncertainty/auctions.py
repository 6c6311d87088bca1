"""What each lot's auction may give, and what a price taker can earn from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import Lot
from vppgen.case.past_auctions import past_auctions
from vppgen.case.products import ReservePrices
from vppgen.case.timeline import Timeline
from vppgen.errors import Fault, InputError, some_of
from vppgen.uncertainty.price_forecast import likely_results


@dataclass(frozen=True)
class Auction:
    """A bid wins if its price is at most the result. All prices are per MW and hour."""

    results: Floats
    """Those that may come, rising."""
    probabilities: Floats
    is_paid_as_bid: bool

    def chance(self, price: float) -> float:
        """That a bid at this price wins."""
        return min(float(self.probabilities[self.results >= price - 1e-9].sum()), 1.0)

    def ask(self, cost: float) -> float:
        """The price that earns most over the cost, which a bid that loses does not have."""
        if not self.is_paid_as_bid:
            return cost
        chances = np.cumsum(self.probabilities[::-1])[::-1]
        return max(float(self.results[np.argmax(chances * (self.results - cost))]), cost)

    def pay(self, price: float) -> float:
        """What a bid at this price is expected to get."""
        paid = np.full(len(self.results), price) if self.is_paid_as_bid else self.results
        return float((self.probabilities * paid)[self.results >= price - 1e-9].sum())

    @property
    def expected_pay(self) -> float:
        """Of reserve that costs nothing."""
        if self.is_paid_as_bid:
            return (price := self.ask(0.0)) * self.chance(price)
        return float(self.probabilities @ self.results)


def auctions_of(timeline: Timeline, lots: Sequence[Lot]) -> list[Auction] | None:
    """One for each lot; None if no price is expected."""
    learnt, faults = {}, []
    for past in past_auctions(timeline, lots):
        if past.fault:
            faults.append(Fault(past.fault))
            continue
        is_paid_as_bid = past.lots[0].pricing == "pay-as-bid"
        likely = likely_results(past.prices, past.day, past.lot_days, is_paid_as_bid)
        for lot, results in zip(past.lots, likely, strict=True):
            probabilities = np.full(len(results), 1 / len(results))
            learnt[id(lot)] = Auction(results, probabilities, is_paid_as_bid)
    if faults:
        raise InputError(faults)
    auctions = [learnt.get(id(lot)) or _expected(timeline, lot) for lot in lots]
    lacking = [lot.product.name for lot, auction in zip(lots, auctions, strict=True) if not auction]
    if 0 < len(lacking) < len(lots):
        message = (
            f"{some_of(dict.fromkeys(lacking))} cannot be weighed against the other products, as "
            "no price is expected; give each `price_per_mw_h` or `results`"
        )
        raise InputError([Fault(message, "products")])
    return None if lacking else list(filter(None, auctions))


def _expected(timeline: Timeline, lot: Lot) -> Auction | None:
    if (price := stated_price(timeline, lot)) is None:
        return None
    return Auction(np.array([price]), np.ones(1), lot.pricing == "pay-as-bid")


def stated_price(timeline: Timeline, lot: Lot) -> float | None:
    """Per MW and hour: its product's, or else the market's."""
    prices, market = lot.product.price_per_mw_h, timeline.case.market
    if prices is None and (market is None or (prices := market.reserve_price_per_mw_h) is None):
        return None
    series = getattr(prices, lot.direction) if isinstance(prices, ReservePrices) else prices
    return float(np.mean(np.array(timeline.values(series))[lot.steps]))


def expected_pay_per_kw(timeline: Timeline, lots: Sequence[Lot]) -> Floats | None:
    """Of each lot, for its whole block."""
    if (auctions := auctions_of(timeline, lots)) is None:
        return None
    pairs = zip(lots, auctions, strict=True)
    return np.array([auction.expected_pay * lot.hours / 1000 for lot, auction in pairs])
