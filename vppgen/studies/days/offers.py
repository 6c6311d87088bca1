"""Each block's offers under the plan, and its baseline."""

import json
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.errors import InfeasibleError
from vppgen.execution.preparation import NO_ERROR_ACTS, built_in_session
from vppgen.execution.running import each_part
from vppgen.execution.task import packed, total_statistics
from vppgen.formats.batch import left_step_kw
from vppgen.model.block import Block, Edges, Plan, block_of
from vppgen.model.plant import Plant, compile_plant
from vppgen.program.program import Goal
from vppgen.settings import Settings
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity, capacity_of, solves_many_samples

_DIGITS_KW = 3


class Blocks:
    """Cuts blocks from a day. It travels to workers as the case alone, which is far smaller."""

    def __init__(self, day: Plant, edges: Edges) -> None:
        self._case: Case = day.case
        self._compiled: tuple[Plant, Edges] | None = day, edges

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_compiled": None}

    def __call__(self, plan: Plan, number: int) -> Block:
        if self._compiled is None:
            self._compiled = (day := compile_plant(self._case)), Edges.of(day)
        return block_of(*self._compiled, plan, number)


@dataclass(frozen=True)
class _Task:
    blocks: Blocks
    plan: Plan
    most_kw: Floats

    def __call__(self, settings: Settings, number: int) -> tuple[np.ndarray, ...]:
        """Its findings as JSON, and the solvers' statistics."""
        capacity, block = block_offer(self.blocks, self.plan, number, settings)
        offer_kw = capacity.offer_kw and min(capacity.offer_kw, float(self.most_kw[number]))
        found = capacity.summary() | {"offer_kw": offer_kw, "shares": block.shares.tolist()}
        found["baseline_kw"], work = _baseline_kw(block, offer_kw or 0.0, settings)
        return np.array(json.dumps(found)), packed(capacity.statistics + work)


def offers_of(
    day: Plant, edges: Edges, plan: Plan, most_kw: Floats, settings: Settings
) -> tuple[list[dict[str, Any]], Statistics]:
    """By block: the keys of `estimate_capacity` for the sum of its directions, their `shares`
    in that, and the `baseline_kw`. No block offers more than its `most_kw`."""
    task, is_many = _Task(Blocks(day, edges), plan, most_kw), solves_many_samples(day, settings)
    found = each_part(
        task, len(most_kw), settings, "offers", day.identity, solves_many_samples=is_many
    )
    return [json.loads(text.item()) for text, _ in found], total_statistics(found)


def block_offer(
    blocks: Blocks, plan: Plan, number: int, settings: Settings
) -> tuple[Capacity, Block]:
    """Where the plan's mix of directions offers nothing, one direction alone may."""
    alone = [own for own in np.eye(plan.shares.shape[1]) if (own != plan.shares[number]).any()]
    tried, statistics = [], Statistics()
    for shares in (plan.shares[number], *alone):
        mixed = np.where(np.arange(len(plan.shares))[:, None] == number, shares, plan.shares)
        block = blocks(replace(plan, shares=mixed), number)
        try:
            capacity, _ = capacity_of(block, settings)
        except InfeasibleError:
            raise InfeasibleError(
                f"no plan was found that {block.case.name} can follow at its forecast in the "
                f"block from {block.lots[0].start:%H:%M}; longer blocks leave it more room"
            ) from None
        statistics += capacity.statistics
        tried.append((capacity, block))
        if tried[0][0].offer_kw != 0:
            break
    capacity, block = max(tried, key=lambda own: own[0].offer_kw or 0.0)
    return replace(capacity, statistics=statistics), block


def merged_warnings(day: Plant, blocks: list[dict[str, Any]]) -> list[str]:
    """Each of the blocks' warnings once, with the blocks that it is about."""
    starts = {lot.block: f"{lot.start:%H:%M}" for lot in day.period.lots}
    where: dict[str, list[str]] = {}
    for number, own in enumerate(blocks):
        # In a block that the day's errors do not reach, the offer is simply certain.
        is_certain = day.errors_that_act and not own["errors_that_act"]
        for text in own["warnings"]:
            if not (is_certain and text == NO_ERROR_ACTS):
                where.setdefault(text, []).append(starts[number])
    return [
        text if len(own) == len(blocks) else f"from {', '.join(own)}: {text}"
        for text, own in where.items()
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
