"""Each block's offers under the plan, and its baseline."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.errors import InfeasibleError
from vppgen.formats.batch import left_step_kw
from vppgen.model.block import Block, Boundaries, Plan, block_of
from vppgen.model.plant import Plant, compile_plant
from vppgen.program.program import Goal
from vppgen.runtime.preparation import NO_ERROR_ACTS, built_in_session
from vppgen.runtime.running import each_part
from vppgen.runtime.samples import total_statistics
from vppgen.settings import Settings
from vppgen.solvers.answers import Route
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity, capacity_of, solves_many_samples
from vppgen.studies.explain import capacity_explanation
from vppgen.studies.plan import Planned, most_kw

_DIGITS_KW = 3
_OF_BLOCK = ("cov", "gap", "estimator", "evaluations", "infeasible_samples")
# With more, solving each block again for its meters' limits would take as long as its offer.
_MOST_METERS_EASED = 25


class Blocks:
    """Cuts blocks from a day. It travels to workers as the case alone, which is far smaller."""

    def __init__(self, day: Plant, boundaries: Boundaries) -> None:
        self._case: Case = day.case
        self._compiled: tuple[Plant, Boundaries] | None = day, boundaries

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def __call__(self, plan: Plan, number: int) -> Block:
        if self._compiled is None:
            self._compiled = (day := compile_plant(self._case)), Boundaries.of(day)
        return block_of(*self._compiled, plan, number)


class BlockOffer(NamedTuple):
    offer_kw: float | None
    """Of its directions together."""
    shares: Floats
    facts: dict[str, Any]
    """The keys of `estimate_capacity`."""
    baseline_kw: list[float]
    explanation: dict[str, Any]
    statistics: Statistics


class DayOffers(NamedTuple):
    planned: Planned
    """With the shares that the blocks took in the end."""
    blocks: list[BlockOffer]
    rows: list[dict[str, Any]]
    """One for each block and direction."""
    warnings: list[str]
    statistics: Statistics


def offers_of(
    day: Plant, boundaries: Boundaries, planned: Planned, settings: Settings, explains: bool = False
) -> DayOffers:
    """Under that plan. With `explains`, each block has its baseline and its explanation too."""
    task = partial(_offer, Blocks(day, boundaries), planned.plan, most_kw(day, planned), explains)
    count, is_many = len(planned.plan.shares), solves_many_samples(day, settings)
    identity = day.identity, str(explains)
    blocks = each_part(task, count, settings, "offers", *identity, solves_many_samples=is_many)
    plan = replace(planned.plan, shares=np.array([block.shares for block in blocks]))
    rows = []
    for lot, share in zip(day.period.lots, plan.shares.ravel().tolist(), strict=True):
        block = blocks[lot.block]
        sizes_kw = {"offer_kw": block.offer_kw, "capacity_kw": block.facts["capacity_kw"]}
        sizes_kw = {key: share_of(total_kw, share) for key, total_kw in sizes_kw.items()}
        rows.append(lot.labels() | sizes_kw | {key: block.facts[key] for key in _OF_BLOCK})
    warnings = merged_warnings(day, [block.facts for block in blocks])
    statistics = total_statistics([*blocks, planned])
    return DayOffers(replace(planned, plan=plan), blocks, rows, warnings, statistics)


def _offer(
    blocks: Blocks, plan: Plan, caps_kw: Floats, explains: bool, settings: Settings, number: int
) -> BlockOffer:
    capacity, block, route = block_offer(blocks, plan, number, settings)
    offer_kw = capacity.offer_kw and min(capacity.offer_kw, float(caps_kw[number]))
    found = BlockOffer(offer_kw, block.shares, capacity.summary(), [], {}, capacity.statistics)
    if not explains:
        return found
    baseline_kw, work = _baseline_kw(block, offer_kw or 0.0, settings)
    if len(plan.shares) > 1 and len(block.case.meters) > _MOST_METERS_EASED:
        block = replace(block, meter_limits=())
    explanation = capacity_explanation(block, capacity, route)
    statistics = found.statistics + work
    return found._replace(baseline_kw=baseline_kw, explanation=explanation, statistics=statistics)


def block_offer(
    blocks: Blocks, plan: Plan, number: int, settings: Settings
) -> tuple[Capacity, Block, Route]:
    """Where the plan's mix of directions offers nothing, one direction alone may."""
    alone = [mix for mix in np.eye(plan.shares.shape[1]) if (mix != plan.shares[number]).any()]
    tried, statistics = [], Statistics()
    for shares in (plan.shares[number], *alone):
        mixed = np.where(np.arange(len(plan.shares))[:, None] == number, shares, plan.shares)
        block = blocks(replace(plan, shares=mixed), number)
        try:
            capacity, route = capacity_of(block, settings)
        except InfeasibleError:
            raise InfeasibleError(
                f"no plan was found that {block.case.name} can follow at its forecast in the "
                f"block from {block.lots[0].start:%H:%M}; longer blocks leave it more room"
            ) from None
        statistics += capacity.statistics
        tried.append((capacity, block, route))
        if tried[0][0].offer_kw != 0:
            break
    capacity, block, route = max(tried, key=lambda attempt: attempt[0].offer_kw or 0.0)
    return replace(capacity, statistics=statistics), block, route


def merged_warnings(day: Plant, blocks: list[dict[str, Any]]) -> list[str]:
    """Each of the blocks' warnings once, with the blocks that it is about."""
    starts = {lot.block: f"{lot.start:%H:%M}" for lot in day.period.lots}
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


def share_of(total_kw: float | None, share: float) -> float | None:
    """Rounded down to the watt, but for the solver's noise."""
    scale = 10**_DIGITS_KW
    return total_kw and math.floor(total_kw * share * scale + 1e-3) / scale


def _baseline_kw(
    block: Block, held_kw: float, settings: Settings
) -> tuple[list[float], Statistics]:
    """The export of the forecast's cheapest schedule that holds the offers, if there is one."""
    program, parameters = block.program, block.parameters_of(block.usual_sample)
    goal: Goal = "cost" if block.case.market else "capacity"
    session = built_in_session(program, goal, settings.solving, parameters)
    session.set_quantity(held_kw - left_step_kw(held_kw))
    if (relaxed := session.solve_relaxed()) is None:
        session.set_quantity(0.0)
        relaxed = session.solve_relaxed()
    assert relaxed is not None
    x = session.whole_solution(session.dive(relaxed, math.inf) or relaxed, integer=False)
    return x[block.export_kw[0, 0, block.steps, 0]].round(_DIGITS_KW).tolist(), session.statistics
