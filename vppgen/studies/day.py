"""`day`: a plan, the offers of every block and direction under it, their prices, and its folder."""

import json
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame, on_time_index
from vppgen.case.blocks import block_clock, is_day
from vppgen.case.fields import Case, preset_of
from vppgen.case.filling import rules_taken
from vppgen.case.timeline import Timeline
from vppgen.cells import defused
from vppgen.compiled import Model, case_of
from vppgen.errors import InputError
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.model.block import Boundaries, Plan
from vppgen.model.plant import Plant, compile_plant
from vppgen.readers.loading import CaseSource
from vppgen.report.results import provenance
from vppgen.report.words import basis_phrase, kilowatts, period_phrase
from vppgen.runtime.running import with_workers
from vppgen.runtime.samples import Solved, total_statistics
from vppgen.settings import (
    SAMPLES,
    CapacitySettings,
    CurveSettings,
    DaySettings,
    Method,
    RunSettings,
    SamplerName,
    Settings,
    SolverSettings,
)
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import with_sample_count
from vppgen.studies.curve import SupplyCurve, curve_of
from vppgen.studies.day_prices import (
    SharingPath,
    covering,
    path_of_curve,
    path_points,
    rising_prices,
    sharing_path,
    without_noise,
)
from vppgen.studies.explain import cost_explanation, joined_explanation
from vppgen.studies.learnt import history_of_blocks
from vppgen.studies.offers import offers_of
from vppgen.studies.plan import plan_of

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
        return [dict(offer) for offer in self._facts["offers"]]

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
        """The offers through the day."""
        from vppgen.report.day import offers_chart

        return offers_chart(self.summary(), preset_of(self.case))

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
            put(group, offsets=plan.offsets, shares=plan.shares, reserve_kw=self._planned_kw)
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


class _UsualSteps(int):
    """The default, which yields to the curve's where there is one lot. A caller's 10 does not."""


_STEPS = _UsualSteps(DaySettings.steps)


def day(
    case: CaseSource | Model,
    *,
    method: Method | None = None,
    samples: int | None = None,
    sampler: SamplerName | None = None,
    steps: int | None = _STEPS,
    price_samples: int | None = None,
    risk: float = DaySettings.risk,
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Day:
    """Offers for every block and direction that can be delivered together, each at the product's
    reliability; the plan under which they can; and, if the case has a market, their prices.

    `method`, `samples` and `sampler` are those of `estimate_capacity`, for each block.
    One block in one direction is priced as by `run`, and so gives the same bids.
    Raises `InfeasibleError` if the forecast has no schedule.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    loaded, notes = case_of(case)
    if steps is None or steps is _STEPS:
        steps = DaySettings.steps if is_day(loaded) else CurveSettings.steps
    chosen = CapacitySettings(method, samples, sampler), DaySettings(steps, price_samples, risk)
    settings = Settings.of(*chosen, gap=gap, **options)

    @cache
    def compiled() -> tuple[Plant, Boundaries]:
        plant = case._plant if isinstance(case, Model) else compile_plant(loaded)
        # Too many samples should show before the plan has taken its time.
        with_sample_count(plant, settings)
        return plant, Boundaries.of(plant)

    with with_workers(settings, loaded) as running:
        planned = plan_of(loaded, compiled, running)
        plant, boundaries = compiled()
        settings, running = (with_sample_count(plant, given) for given in (settings, running))
        found = offers_of(plant, boundaries, planned, running, explains=True)
        why = joined_explanation(plant.period.lots, [block.explanation for block in found.blocks])
        ends_kw = np.array([row["offer_kw"] or 0.0 for row in found.rows])
        sharing = supply = None
        if plant.case.market is not None and is_day(plant.case):
            shares = path_points(steps)
            sharing = sharing_path(
                plant.case, plant.identity, planned.reserve_kw, ends_kw, shares, running
            )
        elif plant.case.market is not None:
            curve = CurveSettings(None, steps, price_samples or samples or SAMPLES, risk)
            end_kw = found.blocks[0].facts["capacity_kw"]
            supply, route = curve_of(plant, replace(running, curve=curve), end_kw)
            sharing = path_of_curve(plant.case, supply, float(ends_kw[0]))
            why |= cost_explanation(plant, float(ends_kw[0]), supply, route)

    plan, offers = found.planned.plan, found.rows
    acting, levels = list(plant.errors_that_act), _forecast_levels(plant, boundaries, plan)
    history = history_of_blocks([block.facts["history"] for block in found.blocks])
    facts = provenance(
        DAY_VERSION,
        name=plant.case.name,
        currency=plant.case.currency,
        reliability=plant.case.product.reliability,
        preset=plant.case.product.preset,
        rules=rules_taken(plant.case),
        timezone=str(plant.period.timeline.local),
        block_clock=str(block_clock(plant.period.timeline)),
        case_hash=plant.identity,
        seed=settings.running.seed,
        settings=settings.stored() | {"day": vars(settings.day)},
        offers=offers,
        curves=_curves(plant, sharing, settings.day.risk) if sharing else [],
        pricing=sharing and sharing.basis,
        plan=_plan(plant, levels, [kw for block in found.blocks for kw in block.baseline_kw]),
        explanation=why,
        errors_that_act=acting,
        history=history,
        basis=basis_phrase(acting, history),
    )
    statistics = total_statistics([found, sharing] if sharing else [found])
    warnings = [*notes, *found.warnings, *(supply.warnings if supply else ()), *statistics.warnings]
    return Day(
        case=plant.case,
        warnings=tuple(dict.fromkeys(warnings)),
        statistics=statistics,
        _facts=facts,
        _plan=plan,
        _stores=boundaries.stores.labels,
        _levels=levels,
        _planned_kw=planned.reserve_kw,
        _supply=supply,
    )


def _curves(plant: Plant, sharing: SharingPath, risk: float) -> list[dict[str, Any]]:
    """Each price is that of the stretch which ends at the row's quantity."""
    covered = zip(sharing.ends_kw, sharing.covering_costs(risk)[1:].T, strict=True)
    prices = {
        "price_mean": sharing.prices_per_kw.mean(axis=0),
        "price_p05": covering(sharing.prices_per_kw, 0.05),
        "price_p50": np.median(sharing.prices_per_kw, axis=0),
        "price_risk": np.column_stack(
            [rising_prices(sharing.shares[1:] * (kw or 1), lot_costs) for kw, lot_costs in covered]
        ),
    }
    hours = np.array([lot.hours for lot in plant.period.lots])
    prices = {key: without_noise(by_stretch, hours) for key, by_stretch in prices.items()}
    costs, short = sharing.costs().mean(axis=0), 1 - sharing.is_held.mean(axis=0)
    return [
        lot.labels()
        | {"quantity_kw": float(share * sharing.ends_kw[at])}
        | {key: float(by_stretch[stretch, at]) for key, by_stretch in prices.items()}
        | {
            "price_risk_per_mw_h": float(1000 * prices["price_risk"][stretch, at] / lot.hours),
            "total_cost_mean": float(costs[stretch + 1, at]),
            "shortfall_share": float(short[stretch]),
        }
        for at, lot in enumerate(plant.period.lots)
        for stretch, share in enumerate(sharing.shares[1:])
        if sharing.ends_kw[at]
    ]


def _forecast_levels(plant: Plant, boundaries: Boundaries, plan: Plan) -> list[dict[str, Any]]:
    """Each store in dispatch, at each edge between blocks."""
    forecast, stores = plant.space.single(plant.usual_sample), boundaries.stores
    levels = boundaries.levels(plan, forecast, plant.parameters(forecast), len(boundaries.steps))[0]
    times = [plant.period.timeline.edge(step + 1).isoformat() for step in boundaries.steps.tolist()]
    return [
        {"time": time, "table": table, "id": name, unit: round(level, 6)}
        for time, at_edge in zip(times, levels.T.tolist(), strict=True)
        for (table, name, state), unit, level in zip(
            stores.labels, stores.units, at_edge, strict=True
        )
        if state == "disp"
    ]


def _plan(plant: Plant, levels: list[dict[str, Any]], baseline_kw: list[float]) -> dict[str, Any]:
    timeline, market = plant.period.timeline, plant.case.market
    prices = timeline.values(market.price_per_mwh) if market else [None] * timeline.steps
    by_edge: dict[tuple[str, str, str], list[float]] = {}
    for row in levels:
        (_, time), (_, table), _, (unit, level) = row.items()
        by_edge.setdefault((time, table, unit), []).append(level)
    return {
        "baseline": [
            {"time": timeline.edge(step).isoformat(), "export_kw": kw, "price_per_mwh": price}
            for step, (kw, price) in enumerate(zip(baseline_kw, prices, strict=True))
        ],
        # Energy adds up, and temperatures are averaged.
        "levels": [
            {"time": time, "table": table, "count": len(of_stores)}
            | {unit: round(sum(of_stores) / (1 if unit.endswith("kwh") else len(of_stores)), 6)}
            for (time, table, unit), of_stores in by_edge.items()
        ],
    }
