"""A product's `results` as prices of lots: on their own day, and on the days before it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.blocks import Lot, block_clock, lots_of
from vppgen.case.dated import DAY_S, HOUR_S, Dated, clock_seconds, date_of, instants, on_the_clock
from vppgen.case.fields import products_of
from vppgen.case.products import Results, results_of
from vppgen.case.timeline import Timeline, dated, to_utc
from vppgen.errors import some_of

DAYS_LOOKED_AT = 120
_FEW_DAYS, _STALE_DAYS, _USELESS_DAYS = 7, 3, 30


class Result(NamedTuple):
    """Of one lot's auction, per MW and hour."""

    price: float
    """The clearing price or, paid as bid, the highest that won."""
    mean: float | None
    """The winners' mean price, where the results have it."""


def result_of(timeline: Timeline, lot: Lot) -> Result | None:
    """What `results` say that its auction really gave; None if they do not."""
    if (results := results_of(lot.product, lot.direction)) is None:
        return None
    start_s, end_s = lot.start.timestamp(), lot.end.timestamp()

    def over_lot(values: tuple[float | None, ...] | None) -> float | None:
        series = results.model_copy(update={"values": values or ()})
        part = dated(series, timeline.case.time, start_s, end_s)
        mean = float(_means(part, np.array([start_s]), np.array([end_s]))[0])
        return None if np.isnan(mean) else mean

    price = over_lot(results.values)
    return None if price is None else Result(price, over_lot(results.mean_values))


def _means(series: Dated, starts_s: Floats, ends_s: Floats) -> Floats:
    """Over each span; NaN unless it is wholly covered."""
    is_known = ~np.isnan(series.values)
    edges = np.arange(len(is_known) + 1)
    places = (np.array([starts_s, ends_s]) - series.start_s) / series.step_s
    total, known = (
        np.diff(np.interp(places, edges, np.append(0, np.cumsum(values))), axis=0)[0]
        for values in (np.where(is_known, series.values, 0), is_known)
    )
    is_covered = (known > 0) & (known > places[1] - places[0] - 1e-6)
    # The sums leave noise, by which a bid at the very price would lose.
    return np.asarray(np.round(total / np.where(is_covered, known, np.nan), 8))


class PastAuctions(NamedTuple):
    """Those of one product in one direction that are known when the period's bids are made."""

    lots: list[Lot]
    day: int
    """The market's day on which the period begins."""
    lot_days: Ints
    prices: Floats
    """Indexed [day, lot], at each lot's time of day, up to the day before; NaN for a gap."""
    fault: str | None
    """Why nothing can be learnt."""
    doubt: str | None


def past_auctions(timeline: Timeline, lots: Sequence[Lot]) -> Iterator[PastAuctions]:
    """For the lots whose prices are to be learnt, as the case expects none of its own."""
    groups: dict[tuple[str, str], list[Lot]] = {}
    for lot in lots:
        if lot.product.price_per_mw_h is None:
            groups.setdefault((lot.product.name, lot.direction), []).append(lot)
    for group in groups.values():
        if results := results_of(group[0].product, group[0].direction):
            yield _past(timeline, group, results)


def _past(timeline: Timeline, lots: list[Lot], results: Results) -> PastAuctions:
    clock = block_clock(timeline)
    day = int(clock_seconds(timeline.edge(0).astimezone(clock)) // DAY_S)
    edges = [(lot.start.astimezone(clock), lot.end.astimezone(clock)) for lot in lots]
    clock_s = np.array([list(map(clock_seconds, pair)) for pair in edges]).T[:, None]
    lot_days = (clock_s[0, 0] // DAY_S).astype(np.int64)
    days = np.arange(day - DAYS_LOOKED_AT, day)[:, None] - lot_days
    starts_s, ends_s = instants(clock_s + DAY_S * days, clock)
    hours = np.array([lot.hours for lot in lots])
    # As the clocks change, long blocks change their length, and short ones their number.
    ends_s = np.where(hours > 1, ends_s, starts_s + HOUR_S * hours)
    until_s = float(instants(np.array([float(day * DAY_S)]), clock)[0])
    known = dated(results, timeline.case.time, starts_s.min(), until_s - 1)
    prices = _means(known, starts_s, np.minimum(ends_s, until_s))
    return PastAuctions(lots, day, lot_days, prices, *_lacks(timeline, lots, results, day, prices))


def _lacks(
    timeline: Timeline, lots: list[Lot], results: Results, day: int, prices: Floats
) -> tuple[str | None, str | None]:
    """A fault and a doubt, of which one at most is not None."""
    is_known = ~np.isnan(prices)
    ages = np.where(is_known.any(axis=0), 1 + is_known[::-1].argmax(axis=0), np.inf)
    counts, lot = is_known.sum(axis=0), lots[0]
    name = f"the results of {lot.product.name}" + f" {lot.direction}" * (
        lot.direction != "symmetric"
    )

    def lacking(days: int) -> str:
        lead = f"{name} have no price in the {days} days before {date_of(day)}"
        if ages.min() <= days:
            late = (f"{lots[at].start:%H:%M}" for at in np.flatnonzero(ages > days))
            return f"{lead} for the blocks from {some_of(dict.fromkeys(late))}"
        start_s = to_utc(results.start, timeline.case.time).timestamp()
        first, last = (
            on_the_clock(edge_s, block_clock(timeline)).date()
            for edge_s in (start_s, start_s + 60 * results.step_minutes * len(results.values) - 1)
        )
        return f"{lead}; they run from {first} to {last}"

    if ages.max() > _USELESS_DAYS:
        return f"{lacking(_USELESS_DAYS)}. Give results of those days, or `price_per_mw_h`", None
    if ages.max() > _STALE_DAYS:
        return None, f"{lacking(_STALE_DAYS)}. Prices move fast, so these bids may earn less"
    if counts.min() < _FEW_DAYS:
        few = f"{name} have only {counts.min()} of the {_FEW_DAYS} earlier days that it takes"
        return None, f"{few} to tell how prices vary, so prices and chances are rough"
    return None, None


def results_warnings(timeline: Timeline) -> list[str]:
    """A fault is a warning here, as the case may yet be moved, or asked for no bid."""
    if not any(product.results for product in products_of(timeline.case)):
        return []
    pasts = past_auctions(timeline, lots_of(timeline))
    return [warning for past in pasts if (warning := past.fault or past.doubt)]
