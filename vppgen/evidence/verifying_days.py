"""Try the offers of a day, block by block under its plan."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from vppgen.arrays import DataFrame, data_frame, on_time_index
from vppgen.evidence.ac_check import margin_warnings
from vppgen.execution.running import each_part
from vppgen.execution.task import Solved, total_statistics
from vppgen.model.block import Edges, Plan
from vppgen.model.plant import Plant
from vppgen.settings import Settings
from vppgen.studies.days.answer import Day
from vppgen.studies.days.offers import Blocks, merged_warnings

Trial: TypeAlias = Callable[[Plant, float, Settings], Solved]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DayVerification(Solved):
    """The answer of `verify` for a day."""

    _KEYS = ("rows", "consistent")

    rows: list[dict[str, Any]]
    """For each block its `start`, `end` and `offers_kw` by direction, and the keys of a
    `Verification` for their sum. A sample fails unless it holds them all, under the plan."""
    _zone: tzinfo

    @property
    def consistent(self) -> bool:
        """Whether every block is."""
        return all(row["consistent"] for row in self.rows)

    @property
    def table(self) -> DataFrame:
        return data_frame(self.rows).drop(columns=["statistics", "warnings"])

    @property
    def by_time(self) -> DataFrame:
        """`table`, indexed by each block's start."""
        return on_time_index(self.table, "start", self._zone)

    def _gist(self) -> str:
        count = sum(row["consistent"] for row in self.rows)
        return f"{count} of {len(self.rows)} blocks are consistent with their reliability"


def tried_day(
    day: Day, plant: Plant, trial: Trial, settings: Settings, how: str
) -> DayVerification:
    """`how` tells this trial's saved work from another's."""
    edges, offers = Edges.of(plant), day.offers
    plan = day._plan_for(edges)
    offers_kw = np.array([offer["offer_kw"] or 0.0 for offer in offers])
    totals_kw = offers_kw.reshape(plan.shares.shape).sum(axis=1).tolist()
    task = partial(_tried_block, Blocks(plant, edges), plan, totals_kw, trial)
    decisive = plant.identity, repr(totals_kw), how
    found = each_part(
        task,
        len(plan.shares),
        settings,
        "verification of blocks",
        *decisive,
        solves_many_samples=True,
    )
    count, rows = plan.shares.shape[1], []
    for number, tried in enumerate(found):
        lots = offers[number * count :][:count]
        by_direction = {lot["direction"]: lot["offer_kw"] or 0.0 for lot in lots}
        span = {"start": lots[0]["start"], "end": lots[0]["end"]}
        rows.append(span | {"offers_kw": by_direction} | tried.summary())
    warnings = _warnings(plant, rows)
    return DayVerification(rows=rows, warnings=warnings, statistics=total_statistics(found), _zone=plant.period.timeline.local)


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
    totals_kw: list[float],
    trial: Trial,
    settings: Settings,
    number: int,
) -> Solved:
    return trial(blocks(plan, number), totals_kw[number], settings)
