"""Each block's offers under a plan, which is made again with more room if they miss its bids."""

import hashlib
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.errors import InfeasibleError
from vppgen.estimators.quantiles import TIE
from vppgen.heap import release_freed_memory
from vppgen.model.block import Block, Boundaries, Plan, block_of
from vppgen.model.plant import Plant, compile_plant
from vppgen.report.words import kilowatts, percent
from vppgen.runtime.preparation import NO_ERROR_ACTS
from vppgen.runtime.running import Counter, each_part
from vppgen.runtime.samples import total_statistics
from vppgen.settings import Settings
from vppgen.solvers.answers import Route
from vppgen.solvers.lattice import Lattice
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity, capacity_of, solves_many_samples
from vppgen.studies.choosing import lattice_of
from vppgen.studies.plan import Planned, Planner

Inquiry: TypeAlias = Callable[[Block, Capacity, Route], Any]
"""What else is asked of a block, while its solver is at hand."""
DIGITS_KW = 3
_OF_BLOCK = ("cov", "gap", "estimator", "evaluations", "infeasible_samples")
_ROUNDS, _MORE_MARGIN = 3, 1.01
# Of the plan's pay.
_BEARABLE_LOSS = 0.015
_CLOSE_GAP = 1e-6


class Blocks:
    """Cuts blocks from a day. It travels to workers as the case alone, which is far smaller. Each
    compiles that once, for all steps of a study."""

    _on_workers: ClassVar[dict[str, tuple[Plant, Boundaries]]] = {}

    def __init__(self, day: Plant, boundaries: Boundaries) -> None:
        self._case: Case = day.case
        self._identity = day.identity
        self._compiled: tuple[Plant, Boundaries] | None = day, boundaries

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def __call__(self, plan: Plan, number: int, keeps_lots: bool = False) -> Block:
        return block_of(*self.compiled, plan, number, keeps_lots)

    @property
    def compiled(self) -> tuple[Plant, Boundaries]:
        kept = self._on_workers
        if (found := self._compiled or kept.get(self._identity)) is None:
            kept.clear()
            found = kept[self._identity] = (day := compile_plant(self._case)), Boundaries.of(day)
        return found


class BlockOffer(NamedTuple):
    offer_kw: float | None
    """Of its lots together, with their awards."""
    shares: Floats
    facts: dict[str, Any]
    """The keys of `estimate_capacity`."""
    answer: Any
    """To the inquiry."""
    statistics: Statistics


class DayOffers(NamedTuple):
    planned: Planned
    """With the shares that the blocks took in the end."""
    margins: Floats
    blocks: list[BlockOffer]
    held_kw: Floats
    """What each lot can hold, with its award."""
    rows: list[dict[str, Any]]
    """One for each lot, without its award."""
    warnings: list[str]
    statistics: Statistics


def offers_of(
    planner: Planner,
    settings: Settings,
    inquiry: Inquiry | None = None,
    may_bid: bool = True,
    bid_under: Plan | None = None,
) -> DayOffers:
    """Under the best of up to three plans. The poor day is no quantile, so a block may fall just
    short of an award or a whole bid. The next plan then holds that much more. If all miss the
    awards, the levels are tried that they were `bid_under`."""
    day, awarded_kw, pay_per_kw = planner.day, planner.awarded_kw, planner.pay_per_kw
    block, sizes = day.period.block_of_lots, lattice_of(day.lots)
    margins, tried = np.ones(len(block)), list[tuple[tuple[float, float], DayOffers]]()
    for _ in range(_ROUNDS):
        (counter := Counter(settings.running.progress, "plan", 1))(0)
        planned = planner.planned(margins, may_bid)
        counter(1)
        bearable = _BEARABLE_LOSS * float(pay_per_kw @ planned.bids_kw)
        if any(
            _is_same(planned, earlier.planned) or merit >= (0.0, planned.worth - bearable)
            for merit, earlier in tried
        ):
            break
        found = _under_plan(planner, planned, margins, settings, inquiry)
        short_kw = (awarded_kw - found.held_kw).clip(min=0)
        offered_kw = (found.held_kw - awarded_kw).clip(0, planned.bids_kw)
        kept_kw = sizes.floor(offered_kw) if planned.is_whole else offered_kw
        worth = planned.worth - float(pay_per_kw @ (planned.bids_kw - kept_kw))
        tried.append(((-float(short_kw.sum()), worth), found))
        lost = pay_per_kw @ (offered_kw - kept_kw)
        if not short_kw.any() and lost <= bearable:
            break
        aimed, held = (np.bincount(block, kw) for kw in (planned.aimed_kw, found.held_kw))
        is_missed = (np.bincount(block, short_kw + offered_kw - kept_kw) > 0) & (held < aimed)
        if not is_missed.any():
            break
        more = np.where(is_missed, _MORE_MARGIN * aimed / np.maximum(held, aimed / 2 + 1e-9), 1.0)
        margins = margins * np.maximum(more, 1.0)[block]
    (least_short_kw, _), best = max(tried, key=lambda attempt: attempt[0])
    if least_short_kw and bid_under:
        plan = replace(best.planned.plan, offsets=bid_under.offsets, is_followable=False)
        planned = replace(best.planned, plan=plan)
        with suppress(InfeasibleError):
            found = _under_plan(planner, planned, best.margins, settings, inquiry)
            tried.append(
                ((-float((awarded_kw - found.held_kw).clip(min=0).sum()), -math.inf), found)
            )
            best = max(tried, key=lambda attempt: attempt[0])[1]
    planner.boundaries.last_draws.clear()
    release_freed_memory()
    return best._replace(statistics=total_statistics(found for _, found in tried))


def require_awards(planner: Planner, offers: DayOffers) -> None:
    short = [
        f"{lot}: {kilowatts(award_kw)} are awarded, and {kilowatts(held_kw, down=True)} can be held"
        for lot, award_kw, held_kw in zip(
            planner.day.lots, planner.awarded_kw.tolist(), offers.held_kw.tolist(), strict=True
        )
        if held_kw < award_kw
    ]
    if short:
        name, reliability = planner.day.case.name, percent(planner.day.case.product.reliability)
        heading = f"{name} cannot hold its awards at {reliability} reliability:"
        raise InfeasibleError("\n  ".join([heading, *short]))


def _is_same(one: Planned, other: Planned) -> bool:
    return np.allclose(one.bids_kw, other.bids_kw) and np.allclose(
        one.plan.offsets, other.plan.offsets
    )


def _under_plan(
    planner: Planner, planned: Planned, margins: Floats, settings: Settings, inquiry: Inquiry | None
) -> DayOffers:
    day, awarded_kw, block = planner.day, planner.awarded_kw, planner.day.period.block_of_lots
    whole_kw = planned.bids_kw * (planned.is_whole & (lattice_of(day.lots).least > 0))
    task = partial(_offer, Blocks(day, planner.boundaries), planned, awarded_kw, whole_kw, inquiry)
    decisive = (
        day.identity,
        digest(planned.plan.offsets, planned.aimed_kw, awarded_kw),
        str(not inquiry),
    )
    is_many = solves_many_samples(day, settings)
    blocks = each_part(
        task, block[-1] + 1, settings, "offers", *decisive, solves_many_samples=is_many
    )
    plan = replace(planned.plan, shares=np.concatenate([offer.shares for offer in blocks]))
    rows, held_kw = [], []
    for lot, share, award_kw in zip(
        day.lots, plan.shares.tolist(), awarded_kw.tolist(), strict=True
    ):
        offer = blocks[lot.block]
        held_kw.append(share_of(offer.offer_kw, share) or 0.0)
        sizes_kw = {"offer_kw": offer.offer_kw, "capacity_kw": offer.facts["capacity_kw"]}
        sizes_kw = {key: share_of(kw, share, award_kw) for key, kw in sizes_kw.items()}
        of_block = {key: offer.facts[key] for key in _OF_BLOCK}
        open_kw = round(share * offer.facts["open_kw"], DIGITS_KW)
        rows.append(lot.labels() | sizes_kw | of_block | {"open_kw": open_kw})
    warnings = merged_warnings(day, [offer.facts for offer in blocks])
    # An award need not be a whole number of watts.
    is_held = np.array(held_kw) > awarded_kw - 10.0**-DIGITS_KW
    can_hold_kw = np.where(is_held, np.maximum(held_kw, awarded_kw), held_kw)
    planned = replace(planned, plan=plan)
    return DayOffers(
        planned, margins, blocks, can_hold_kw, rows, warnings, total_statistics(blocks)
    )


def digest(*arrays: Floats) -> str:
    """Tells work on these numbers from that on others."""
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _offer(
    blocks: Blocks,
    planned: Planned,
    awarded_kw: Floats,
    whole_kw: Floats,
    inquiry: Inquiry | None,
    settings: Settings,
    number: int,
) -> BlockOffer:
    """If the plan's mix misses the awards, they are tried alone. If it offers nothing, each
    product and direction is."""
    period, plan, work = blocks.compiled[0].period, planned.plan, list[Capacity]()
    is_own, whole_bids = period.block_of_lots == number, None
    # A block that aims at no whole bid is to tell what it could offer.
    if (awarded_kw + whole_kw)[is_own].any():
        sizes = lattice_of([lot for lot in period.lots if lot.block == number])
        whole_bids = partial(_whole_bids, sizes, awarded_kw[is_own])

    def tried(mix: Floats, chosen: Settings = settings) -> tuple[Block, Capacity, Route]:
        shares = np.where(is_own, mix / mix[is_own].sum(), plan.shares)
        block = replace(blocks(replace(plan, shares=shares), number), whole_bids=whole_bids)
        try:
            capacity, route = capacity_of(block, chosen)
        except InfeasibleError:
            raise InfeasibleError(
                f"no plan was found that {block.case.name} can follow at its forecast in the "
                f"block from {block.lots[0].start:%H:%M}; longer blocks leave it more room"
            ) from None
        work.append(capacity)
        return block, capacity, route

    def offer_kw(attempt: tuple[Block, Capacity, Route]) -> float:
        return attempt[1].offer_kw or 0.0

    def missing_kw(attempt: tuple[Block, Capacity, Route]) -> float:
        return float((awarded_kw[is_own] - offer_kw(attempt) * attempt[0].shares).clip(min=0).sum())

    best, aimed_kw = tried(plan.shares), planned.aimed_kw[is_own].sum() - TIE
    # The solver's gap is not to cost an award or a whole bid.
    is_within_gap = aimed_kw * (1 - best[1].gap) <= offer_kw(best) < aimed_kw
    if is_within_gap and whole_bids:
        # Branch and bound to so small a gap would take minutes over many samples.
        nodes = 0 if best[0].errors_that_act else settings.solving.node_limit
        closer = replace(settings.solving, gap=_CLOSE_GAP, node_limit=nodes)
        block, capacity, route = tried(plan.shares, replace(settings, solving=closer))
        if (capacity.offer_kw or 0.0) >= aimed_kw:
            best = block, replace(capacity, warnings=best[1].warnings), route
    if awarded_kw[is_own].any():
        if missing_kw(best) > TIE and (planned.aimed_kw != awarded_kw)[is_own].any():
            best = min(best, tried(awarded_kw), key=missing_kw)
    elif best[1].offer_kw == 0:
        alone = (
            np.bincount(lots, minlength=len(is_own)).astype(float).clip(0, 1)
            for lots in period.lot_of_sales
        )
        others = (mix for mix in alone if ((mix > 0) != (plan.shares > 0))[is_own].any())
        best = max([best, *map(tried, others)], key=offer_kw)
    block, capacity, _ = best
    answer = inquiry(*best) if inquiry else None
    facts = capacity.summary() | {"open_kw": capacity._open_kw}
    return BlockOffer(capacity.offer_kw, block.shares, facts, answer, total_statistics(work))


def _whole_bids(sizes: Lattice, awarded_kw: Floats, held_kw: Floats) -> Floats:
    return np.where(held_kw < awarded_kw, np.nan, sizes.floor(held_kw - awarded_kw))


def merged_warnings(day: Plant, blocks: list[dict[str, Any]]) -> list[str]:
    """Each of the blocks' warnings once, with the blocks that it is about."""
    starts = {lot.block: f"{lot.start:%H:%M}" for lot in day.lots[::-1]}
    where: dict[str, list[str]] = {}
    for number, facts in enumerate(blocks):
        # In a block that the day's errors do not reach, the offer is simply certain.
        is_certain = day.errors_that_act and not facts["errors_that_act"]
        for text in facts["warnings"]:
            if not (is_certain and text == NO_ERROR_ACTS):
                where.setdefault(text, []).append(starts[number])
    return [
        text if len(block_starts) == len(blocks) else f"from {', '.join(block_starts)}: {text}"
        for text, block_starts in where.items()
    ]


def share_of(total_kw: float | None, share: float, less_kw: float = 0.0) -> float | None:
    """Rounded down to the watt, but for the solver's noise."""
    scale = 10**DIGITS_KW
    return total_kw and max(math.floor((total_kw * share - less_kw) * scale + 1e-3) / scale, 0.0)
