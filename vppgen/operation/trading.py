"""One simulated day before its delivery: bid, clear, schedule, and what hindsight would earn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.bidding.asking import Tender, rows_of
from vppgen.case.baseline import is_chosen
from vppgen.case.bid_ids import ladder_digits
from vppgen.case.fields import preset_of
from vppgen.case.past_auctions import past_auctions, result_of
from vppgen.case.products import results_of
from vppgen.case.uncertainty import Sample
from vppgen.model.block import Boundaries, Plan
from vppgen.model.plant import Plant
from vppgen.operation.dispatch import Dispatch, dispatch_of
from vppgen.runtime.preparation import NO_ERROR_ACTS, no_schedule
from vppgen.settings import Settings
from vppgen.studies.bid_costs import Costs, following_costs, rung_costs
from vppgen.studies.capacity import with_sample_count
from vppgen.studies.choosing import Chooser, lattice_of
from vppgen.studies.fixed_baseline import settled
from vppgen.studies.following import followed
from vppgen.studies.offers import DayOffers, offers_of
from vppgen.studies.plan import Planner, solved_whole
from vppgen.studies.terms import Terms, ladder_of
from vppgen.uncertainty.auctions import Auction, auctions_of, stated_price
from vppgen.uncertainty.samples import Samples


class Markup(NamedTuple):
    """As `bid` takes them."""

    margin: float
    floor_per_mw_h: float


class Outcomes(NamedTuple):
    """Of a day's auctions, per MW and hour and by lot. NaN where `results` have a gap."""

    highest: Floats
    """The clearing price, or the highest that won. Infinite where the case has no price at all."""
    mean: Floats
    """What hindsight is paid."""
    lacks_mean: bool
    """Whether a market that pays as bid has only its highest price."""

    @classmethod
    def of(cls, plant: Plant) -> "Outcomes":
        timeline, found, lacks_mean = plant.period.timeline, [], False
        for lot in plant.lots:
            if result := result_of(timeline, lot):
                is_mean = lot.pricing == "pay-as-bid"
                lacks_mean |= is_mean and result.mean is None
                paid = result.mean if is_mean and result.mean is not None else result.price
                found.append((result.price, paid))
            elif results_of(lot.product, lot.direction):
                found.append((np.nan, np.nan))
            else:
                price = stated_price(timeline, lot)
                found.append((np.inf, 0.0) if price is None else (price, price))
        highest, mean = np.array(found).T
        return cls(highest, mean, lacks_mean)


@dataclass(frozen=True)
class Traded:
    bids_kw: Floats
    pay: Floats
    """For each lot's award, if it is available throughout."""
    dispatch: Dispatch
    hindsight_profit: float
    energy_alone_profit: float
    warnings: tuple[str, ...]


def actual_sample(plant: Plant) -> Samples:
    """The day as the histories and logs have it, and else as forecast. Raises `UnusableDay`."""
    forecast, past = plant.space.single(Sample()), plant.period.past
    real = past.actual(plant.period.timeline.day).arrays if past else {}
    return Samples({**forecast.arrays, **real})


def traded(plant: Plant, markup: Markup, settings: Settings) -> Traded:
    plant = settled(plant)
    settings, outcomes = with_sample_count(plant, settings), Outcomes.of(plant)
    warnings, bids = list[str](), [list[dict[str, Any]]() for _ in plant.lots]
    plan = offers = None
    if any(past.fault for past in past_auctions(plant.period.timeline, plant.lots)):
        warnings.append("no bid was made, as there were no recent results to learn prices from")
    else:
        bids, plan, offers = _bids(
            plant, markup, settings, bool(np.isfinite(outcomes.highest).any())
        )
        warnings = offers.warnings if offers else []
    bids_kw, awarded_kw, pay = np.zeros((3, len(bids)))
    for at, (lot, rungs, highest) in enumerate(
        zip(plant.lots, bids, outcomes.highest, strict=True)
    ):
        bids_kw[at] = max((rung["quantity_kw"] for rung in rungs), default=0.0)
        won = [rung for rung in rungs if rung["price_per_mw_h"] <= highest + 1e-9]
        # Of alternatives, the largest.
        won = won[-1:] if won and won[-1]["bid_kw"] == won[-1]["quantity_kw"] else won
        sizes_kw = np.array([rung["bid_kw"] for rung in won])
        asked = np.array([rung["price_per_mw_h"] for rung in won])
        prices = asked if lot.pricing == "pay-as-bid" else np.full(len(won), highest)
        awarded_kw[at] = sizes_kw.sum()
        pay[at] = sizes_kw @ prices * lot.hours / 1000 if np.isfinite(highest) else 0.0
    all_won = offers if bids_kw.any() and np.allclose(awarded_kw, bids_kw) else None
    dispatch = dispatch_of(plant, awarded_kw, settings, plan, all_won)
    best, alone = _in_hindsight(plant.without_baseline(), np.nan_to_num(outcomes.mean), settings)
    warnings = [text for text in (*warnings, *dispatch.warnings) if text != NO_ERROR_ACTS]
    return Traded(bids_kw, pay, dispatch, best, alone, tuple(dict.fromkeys(warnings)))


def _bids(
    plant: Plant, markup: Markup, settings: Settings, has_prices: bool
) -> tuple[list[list[dict[str, Any]]], Plan, DayOffers | None]:
    """Each lot's rungs, as `day` and `bid` make them, their plan, and the offers unless that
    proves itself."""
    planner = Planner(plant, Boundaries.of(plant), np.zeros(len(plant.lots)), settings.solving)
    planned, found = planner.planned(), None
    bids_kw = planned.bids_kw
    if not planned.proof:
        found = offers_of(planner, settings)
        planned = found.planned
        bids_kw = followed(planner, found, settings).bids_kw
    terms = [Terms.of(lot, preset_of(plant.case, lot.product)) for lot in plant.lots]
    rungs_kw = list(map(Terms.quantities_kw, terms, bids_kw.round(6).tolist()))
    ends_kw = np.array([lot_kw.max(initial=0.0) for lot_kw in rungs_kw])
    parts = [0 * lot_kw for lot_kw in rungs_kw]
    if has_prices and plant.case.market and ends_kw.any():
        if planned.proof and not (plant.has_errors or is_chosen(plant.case)):
            cost = planned.proof.cost - planner.cost_of(0 * ends_kw)
            costs = Costs(cost, np.array([cost]), 0.0, planner.statistics)
        else:
            costs = following_costs(
                planner, planned.plan, ends_kw, settings, settings.day.price_samples
            )
        parts = rung_costs(planner, rungs_kw, costs, settings)
    auctions: Sequence[Auction | None] = auctions_of(plant.period.timeline, plant.lots) or []
    auctions = auctions or [None] * len(terms)
    tenders = (
        Tender.of(lot, of_lot, auction, digits)
        for lot, of_lot, auction, digits in zip(
            plant.lots,
            terms,
            auctions,
            ladder_digits(plant.case.name, plant.lots, [0.0] * len(terms)),
            strict=True,
        )
    )
    ladders = map(ladder_of, rungs_kw, parts, terms)
    rows = [rows_of(*each, *markup) for each in zip(tenders, ladders, strict=True)]
    return rows, planned.plan, found


def _in_hindsight(day: Plant, prices_per_mw_h: Floats, settings: Settings) -> tuple[float, float]:
    """The profit of the best whole bids on the day as it was, and of energy alone."""
    hours, none_kw = np.array([lot.hours for lot in day.lots]), np.zeros(len(day.lots))
    pay_per_kw = prices_per_mw_h * hours / 1000
    for plant in (solved_whole(day), day):
        chooser = Chooser(
            plant, plant.program, plant.parameters(actual_sample(plant))[0], settings.solving
        )
        most_kw = np.where(pay_per_kw > 0, chooser.ceiling_kw, 0.0)
        best = chooser.holding(chooser.best(pay_per_kw, none_kw, most_kw, lattice_of(day.lots)))
        if best and (idle := chooser.holding(none_kw)):
            return float(pay_per_kw @ best.reserve_kw) - best.cost, -idle.cost
    raise no_schedule(day)
