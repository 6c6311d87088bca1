"""Awards with the case that is to hold them, from some step on, and the file that keeps both."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.blocks import from_step, lots_of
from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.errors import InputError
from vppgen.explanations.end_levels import with_reachable_ends
from vppgen.files import PathLike
from vppgen.model.block import Plan
from vppgen.model.plant import Plant, compile_plant
from vppgen.readers.awards import ALL, AwardsSource, read_awards
from vppgen.report.words import kilowatts
from vppgen.studies.day_answer import Day
from vppgen.studies.run import Study

FILE, KIND, SCHEDULE_VERSION = "schedule.h5", "vppgen-schedule", 1


@dataclass(frozen=True)
class Awarded:
    case: Case
    """With the whole period, and the levels that its stores have at `first_step`."""
    first_step: int
    awarded_kw: Floats
    """For each lot of the whole period."""
    source_hash: str = ""
    """Of the case before any state."""
    plan: Plan | None = None
    """For the rest of the period, once a schedule has been made."""

    def rest(self) -> tuple[Plant, Floats]:
        """The plant from the first step on, and the awards of its lots."""
        case, notes = with_reachable_ends(from_step(self.case, self.first_step))
        plant, lots = replace(compile_plant(case), notes=notes), lots_of(Timeline.of(self.case))
        place = {
            (lot.product.name, lot.direction, lot.end.timestamp()): at
            for at, lot in enumerate(lots)
        }
        kept = [place[lot.product.name, lot.direction, lot.end.timestamp()] for lot in plant.lots]
        return plant, self.awarded_kw[kept]

    def write(self, path: Path) -> None:
        from vppgen.formats.hdf5 import creating, put

        assert self.plan is not None
        with creating(path, KIND, SCHEDULE_VERSION, self.case) as file:
            file.attrs.update(first_step=self.first_step, source_hash=self.source_hash)
            file.attrs["has_bands"] = self.plan.has_bands
            put(
                file, awarded_kw=self.awarded_kw, offsets=self.plan.offsets, shares=self.plan.shares
            )


def load_awarded(path: PathLike) -> Awarded:
    from vppgen.formats.hdf5 import get, opening

    with opening(path, KIND, SCHEDULE_VERSION) as (file, case):
        awarded_kw, offsets, shares = get(file, "awarded_kw", "offsets", "shares")
        plan = Plan(offsets, shares, bool(file.attrs["has_bands"]))
        return Awarded(
            case, int(file.attrs["first_step"]), awarded_kw, file.attrs["source_hash"], plan
        )


def awards_for(
    case: Case,
    awards: AwardsSource,
    study: Day | Study | None,
    folder: Path | None,
    notes: list[str],
) -> Floats:
    """By lot. `all` is every bid of the folder or the day, with the awards that the day held."""
    timeline, bids = Timeline.of(case), None
    if folder and (folder / "bids.json").exists():
        try:
            filed = json.loads((folder / "bids.json").read_bytes())
            bids = (
                filed["bids"]
                if study and filed["case_hash"] == study.summary()["case_hash"]
                else None
            )
        except (ValueError, KeyError, TypeError):
            raise InputError(
                "is damaged; run `vppgen bid` again", str(folder / "bids.json")
            ) from None
    sources: list[Any] = list(awards) if isinstance(awards, list | tuple) else [awards]
    has_all = any(isinstance(source, str | Path) and str(source) == ALL for source in sources)
    if not isinstance(study, Day):
        return read_awards(sources, timeline, bids, notes)
    if has_all and bids is None and folder is None:
        return np.asarray(study._awarded_kw + [offer.get("bid_kw", 0.0) for offer in study.offers])
    awarded_kw = read_awards(sources, timeline, bids, notes) + study._awarded_kw * has_all
    if (missing_kw := float((study._awarded_kw - awarded_kw).max())) > 0:
        notes.append(
            f"these awards lack up to {kilowatts(missing_kw)} of those with which the day was "
            "made; give the files of all auctions, each with its own --awards"
        )
    return awarded_kw
