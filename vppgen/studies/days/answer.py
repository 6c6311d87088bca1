"""The answer of `day`, and the folder that holds it."""

import json
from dataclasses import asdict, dataclass, field, replace
from datetime import tzinfo
from pathlib import Path
from typing import Any

from vppgen.arrays import DataFrame, Figure, Floats, data_frame, on_time_index
from vppgen.case.fields import Case, preset_of
from vppgen.case.timeline import Timeline
from vppgen.report.words import kilowatts, period_phrase
from vppgen.errors import InputError
from vppgen.execution.task import Solved
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.model.block import Edges, Plan
from vppgen.solvers.statistics import Statistics
from vppgen.studies.curve import SupplyCurve
from vppgen.tables.escaping import defused

KIND, DAY_VERSION = "vppgen-day", 1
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
    _supply: SupplyCurve | None
    """The prices of a single lot."""

    @property
    def offers(self) -> list[dict[str, Any]]:
        """One for each block and direction, with its `start`, `end`, `direction`, `offer_kw`."""
        return [dict(own) for own in self._facts["offers"]]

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
        """The export at the coupling point in each step, at the forecast. It is indicative."""
        return data_frame(self._facts["plan"]["baseline"])

    @property
    def levels(self) -> DataFrame:
        """Where the plan has each store at each edge between blocks, at the forecast."""
        columns = dict.fromkeys(
            ["time", "table", "id", *(key for own in self._levels for key in own)]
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
        """The offers through the day."""
        from vppgen.report.day_charts import offers_chart

        return offers_chart(self.summary(), preset_of(self.case))

    def write(self, folder: PathLike) -> list[Path]:
        """Write `summary.json`, `results.h5`, `report.html` and the four tables as CSV."""
        from vppgen.report.day_page import day_html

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
            file.attrs["statistics"] = json.dumps(asdict(replace(self.statistics, seconds=0.0)))
            group, plan = file.create_group("plan"), self._plan
            group["stores"], group.attrs["has_play"] = json.dumps(self._stores), plan.has_play
            put(group, offsets=plan.offsets, shares=plan.shares, reserve_kw=self._planned_kw)
            if self._supply is not None:
                put_curve(file, self._supply)

    def _plan_for(self, edges: Edges) -> Plan:
        """With its stores in their order there."""
        place = {label: at for at, label in enumerate(self._stores)}
        # A stored plan may also have levels for states that need no energy.
        if not place.keys() >= set(edges.stores.labels):
            raise InputError("the day's plan does not fit its case; run `vppgen day` again")
        order = [place[label] for label in edges.stores.labels]
        return replace(self._plan, offsets=self._plan.offsets[order])


def load_day(path: PathLike) -> Day:
    """Open the `results.h5` of a day, or the folder that holds one."""
    from vppgen.formats.hdf5 import get, opening
    from vppgen.studies.results_file import get_curve

    path = Path(path, "results.h5") if Path(path).is_dir() else path
    with opening(path, KIND, DAY_VERSION) as (file, case):
        facts, group = json.loads(file["summary"][()]), file["plan"]
        offsets, shares, planned_kw = get(group, "offsets", "shares", "reserve_kw")
        return Day(
            case=case,
            warnings=tuple(facts["warnings"]),
            statistics=Statistics(**json.loads(file.attrs["statistics"])),
            _facts=facts,
            _plan=Plan(offsets, shares, bool(group.attrs["has_play"])),
            _stores=list(map(tuple, json.loads(group["stores"][()]))),
            _levels=json.loads(file["levels"][()]),
            _planned_kw=planned_kw,
            _supply=get_curve(file, case, facts["settings"]["day"]["risk"])
            if "curve" in file
            else None,
        )
