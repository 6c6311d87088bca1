"""Try the offers of a day, block by block under its plan."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from vppgen.arrays import DataFrame, data_frame
from vppgen.evidence.ac_check import margin_warnings
from vppgen.execution.running import each_part
from vppgen.execution.task import Solved, packed, total_statistics
from vppgen.model.block import Edges, Plan
from vppgen.model.plant import Plant
from vppgen.settings import Settings
from vppgen.studies.days.answer import Day
from vppgen.studies.days.offers import Blocks, merged_warnings

Trial: TypeAlias = Callable[[Plant, float, Settings], Solved]


@dataclass(frozen=True, kw_only=True, eq=False)
class DayVerification(Solved):
    """The answer of `verify` for a day."""

    _KEYS = ("rows", "consistent")

    rows: list[dict[str, Any]] = field(repr=False)
    """For each block its `start`, `end` and `offers_kw` by direction, and the keys of a
    `Verification` for their sum. A sample fails unless it holds them all, under the plan."""

    @property
    def consistent(self) -> bool:
        """Whether every block is."""
        return all(row["consistent"] for row in self.rows)

    @property
    def table(self) -> DataFrame:
        return data_frame(self.rows).drop(columns=["statistics", "warnings"])


def tried_day(
    day: Day, plant: Plant, trial: Trial, settings: Settings, how: str
) -> DayVerification:
    """`how` tells this trial's saved work from another's."""
    edges, offers = Edges.of(plant), day.offers
    plan = day._plan_for(edges)
    task = partial(_tried_block, Blocks(plant, edges), plan, offers, trial)
    decisive = plant.identity, json.dumps(offers), how
    found = each_part(
        task,
        len(plan.shares),
        settings,
        "verification of blocks",
        *decisive,
        solves_many_samples=True,
    )
    rows = [json.loads(text.item()) for text, _ in found]
    warnings = _warnings(plant, rows)
    return DayVerification(rows=rows, warnings=warnings, statistics=total_statistics(found))


def _warnings(plant: Plant, rows: list[dict[str, Any]]) -> tuple[str, ...]:
    """A margin holds for the whole day, so the widest stand for those of the blocks."""
    checks = [row["ac"] for row in rows if row["ac"]]
    of_blocks = {text for check in checks for text in margin_warnings(plant.case, [check])}
    others = [
        row | {"warnings": [text for text in row["warnings"] if text not in of_blocks]}
        for row in rows
    ]
    return (*merged_warnings(plant, others), *margin_warnings(plant.case, checks))


def _tried_block(
    blocks: Blocks,
    plan: Plan,
    offers: list[dict[str, Any]],
    trial: Trial,
    settings: Settings,
    number: int,
) -> tuple[np.ndarray, ...]:
    block, count = blocks(plan, number), plan.shares.shape[1]
    own = offers[number * count :][:count]
    offers_kw = {offer["direction"]: offer["offer_kw"] or 0.0 for offer in own}
    found = trial(block, sum(offers_kw.values()), settings)
    row = {"start": own[0]["start"], "end": own[0]["end"], "offers_kw": offers_kw} | found.summary()
    return np.array(json.dumps(row)), packed(found.statistics)
