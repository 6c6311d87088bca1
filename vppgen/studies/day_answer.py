"""The answer of `day`, and its folder."""

import json
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame, on_time_index
from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.cells import defused
from vppgen.errors import InputError
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.model.block import Boundaries, Plan
from vppgen.report.words import kilowatts, period_phrase
from vppgen.runtime.samples import Solved
from vppgen.solvers.statistics import Statistics
from vppgen.studies.bid_costs import Costs
from vppgen.studies.curve import SupplyCurve

KIND, DAY_VERSION = "vppgen-day", 2
# So that a file with no prices still has a header.
_OF_CURVES = ("start", "end", "direction", "quantity_kw", "price_mean", "price_risk")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Day(Solved):
    """The answer of `day`."""

    case: Case
    _facts: dict[str, Any]
    _plan: Plan
    _stores: list[tuple[str, str, str]]
    """Whose offsets the plan's are."""
    _levels: list[dict[str, Any]]
    _planned_kw: Floats
    """The bids for which the plan is written, of any size if no whole one can be made."""
    _awarded_kw: Floats
    _costs: Costs | None
    """Of the bids, if prices are expected."""
    _supply: SupplyCurve | None
    """The prices of a single lot."""

    @property
    def offers(self) -> list[dict[str, Any]]:
        """One for each product, block and direction, with its `start`, `end`, `direction`,
        `product`, the `offer_kw` that it can hold, and the `bid_kw` of that."""
        return [dict(offer) for offer in self._facts["offers"]]

    @property
    def expected_profit(self) -> float | None:
        """The bids' expected pay less their cost; None if no prices are expected."""
        return self._facts.get("expected_profit")

    @property
    def table(self) -> DataFrame:
        """The offers."""
        return data_frame(self.offers)

    @property
    def curves(self) -> DataFrame:
        """The price of each further part of each offer, while all rise together."""
        return data_frame(self._facts["curves"] or dict.fromkeys(_OF_CURVES, ()))

    @property
    def baseline(self) -> DataFrame:
        """The export at the coupling point in each step, at the forecast. It is indicative,
        unless the case has a `baseline`."""
        return data_frame(self._facts["plan"]["baseline"])

    @property
    def levels(self) -> DataFrame:
        """Where the plan has each store at each edge between blocks, at the forecast."""
        columns = dict.fromkeys(
            ["time", "table", "id", *(key for row in self._levels for key in row)]
        )
        return data_frame(self._levels, columns=list(columns))

    @property
    def offers_by_time(self) -> DataFrame:
        """`table`, indexed by each block's start."""
        return on_time_index(self.table, "start", self._zone)

    @property
    def curves_by_time(self) -> DataFrame:
        return on_time_index(self.curves, "start", self._zone)

    @property
    def baseline_by_time(self) -> DataFrame:
        return on_time_index(self.baseline, "time", self._zone)

    @property
    def levels_by_time(self) -> DataFrame:
        return on_time_index(self.levels, "time", self._zone)

    @property
    def _zone(self) -> tzinfo:
        return Timeline.of(self.case).local

    def _gist(self) -> str:
        sizes_kw = [offer["offer_kw"] or 0.0 for offer in self.offers]
        span = f"{kilowatts(min(sizes_kw), down=True)} to {kilowatts(max(sizes_kw), down=True)}"
        return f"{self.case.name!r}, {period_phrase(self.case)}: {len(sizes_kw)} offers of {span}"

    @property
    def explanation(self) -> dict[str, Any]:
        """Why these numbers, with the keys of a run's."""
        return dict(self._facts.get("explanation", {}))

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return self._facts | super().summary()

    def plot(self) -> Figure:
        """Each product's bids, offers and awards through the day."""
        from vppgen.report.day_bids import markets_of
        from vppgen.report.day_charts import bids_chart

        summary = self.summary()
        return bids_chart(markets_of(self.case, summary), summary)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `summary.json`, `results.h5`, `report.html` and the four tables as CSV."""
        from vppgen.report.day import day_html

        summary, levels = self.summary(), self.levels
        tables = {"offers": self.table, "supply_curve": self.curves, "baseline": self.baseline}
        tables["levels"] = levels.assign(id=levels["id"].map(defused))
        with staged(folder) as scratch:
            (scratch / "summary.json").write_text(json_text(summary), encoding="utf-8")
            for name, table in tables.items():
                table.to_csv(scratch / f"{name}.csv", index=False)
            self._write_results(scratch / "results.h5")
            (scratch / "report.html").write_text(day_html(self.case, summary), encoding="utf-8")
            return listed(scratch, folder)

    def _write_results(self, path: Path) -> None:
        from vppgen.formats.hdf5 import creating, put
        from vppgen.studies.results_file import put_curve

        with creating(path, KIND, DAY_VERSION, self.case) as file:
            file["summary"], file["levels"] = json_text(self.summary()), json.dumps(self._levels)
            file.attrs["statistics"] = self.statistics.stored()
            group, plan = file.create_group("plan"), self._plan
            group["stores"], group.attrs["has_play"] = json.dumps(self._stores), plan.has_bands
            put(group, offsets=plan.offsets, shares=plan.shares)
            put(group, planned_kw=self._planned_kw, awarded_kw=self._awarded_kw)
            if costs := self._costs:
                put(group, costs=costs.samples, cost=costs.forecast, short_share=costs.short_share)
            if self._supply is not None:
                put_curve(file, self._supply)

    def _plan_for(self, boundaries: Boundaries) -> Plan:
        """With its stores in their order there."""
        place = {label: at for at, label in enumerate(self._stores)}
        # A stored plan may also have levels for states that need no energy.
        if not place.keys() >= set(boundaries.stores.labels):
            raise InputError("the day's plan does not fit its case; run `vppgen day` again")
        order = [place[label] for label in boundaries.stores.labels]
        return replace(self._plan, offsets=self._plan.offsets[order])


def load_day(path: PathLike) -> Day:
    """Open the `results.h5` of a day, or the folder that holds one."""
    from vppgen.formats.hdf5 import get, opening
    from vppgen.studies.results_file import get_curve

    path = Path(path, "results.h5") if Path(path).is_dir() else path
    with opening(path, KIND, DAY_VERSION) as (file, case):
        facts, group = json.loads(file["summary"][()]), file["plan"]
        offsets, shares = get(group, "offsets", "shares")
        # In version 1, the offers were all that a plan aimed at.
        planned_kw = np.array([offer["offer_kw"] or 0.0 for offer in facts["offers"]])
        awarded_kw, costs = 0 * planned_kw, None
        if "planned_kw" in group:
            planned_kw, awarded_kw = get(group, "planned_kw", "awarded_kw")
        if "costs" in group:
            cost, samples, short_share = get(group, "cost", "costs", "short_share")
            costs = Costs(cost, samples, short_share, Statistics())
        return Day(
            case=case,
            warnings=tuple(facts["warnings"]),
            statistics=Statistics(**json.loads(file.attrs["statistics"])),
            _facts=facts,
            _plan=Plan(offsets, shares.ravel(), bool(group.attrs["has_play"])),
            _stores=list(map(tuple, json.loads(group["stores"][()]))),
            _levels=json.loads(file["levels"][()]),
            _planned_kw=planned_kw,
            _awarded_kw=awarded_kw,
            _costs=costs,
            _supply=get_curve(file, case, facts["settings"]["day"]["risk"])
            if "curve" in file
            else None,
        )
