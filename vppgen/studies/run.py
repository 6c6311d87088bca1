"""`run`: both steps of the paper's study, and its answer."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vppgen.arrays import DataFrame, Figure
from vppgen.case.baseline import is_chosen
from vppgen.case.fields import Case, case_hash
from vppgen.compiled import Model
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.readers.loading import CaseSource
from vppgen.report.results import Result, provenance
from vppgen.report.words import headline
from vppgen.runtime.running import with_workers
from vppgen.settings import (
    CapacitySettings,
    CurveSettings,
    Method,
    Pricing,
    RunSettings,
    SamplerName,
    Settings,
    SolverSettings,
)
from vppgen.solvers.statistics import Statistics
from vppgen.studies.capacity import Capacity, capacity_of, with_free_offer, with_sample_count
from vppgen.studies.compiling import plant_for
from vppgen.studies.curve import SupplyCurve, curve_of, expect_curve
from vppgen.studies.explain import capacity_explanation, cost_explanation
from vppgen.studies.fixed_baseline import baseline_costs

SUMMARY_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(Result):
    """The answer of `run`."""

    case: Case
    seed: int
    capacity: Capacity
    supply: SupplyCurve
    _provenance: dict[str, Any]

    @property
    def curve(self) -> DataFrame:
        return self.supply.table

    @property
    def statistics(self) -> Statistics:
        return self.capacity.statistics + self.supply.statistics

    @property
    def explanation(self) -> dict[str, Any]:
        """Why this number: `contributions`, `drivers`, `grid_limits`, `cost_split` and
        `constraints`."""
        return dict(self._provenance.get("explanation", {}))

    def plot(self) -> Figure:
        """The fan chart, with the offer marked."""
        from vppgen.report.charts import fan_chart

        curve, risk = self.supply.summary()["curve"], self.supply._risk
        hours = self.case.product.duration_hours
        return fan_chart(curve, self.case.currency, risk, self.capacity.offer_kw, hours=hours)

    def _gist(self) -> str:
        return f"{self.case.name!r}: {self._lead().removesuffix('.')}"

    def _lead(self) -> str:
        return headline(self.case, self.summary())

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds, but with infinite and missing numbers as they are."""
        both = self.capacity.summary() | self.supply._after(self.capacity).summary()
        # Past days may set the prices and leave the reserve alone.
        both["history"] = self.capacity.history
        return self._provenance | both

    def write(self, folder: PathLike) -> list[Path]:
        """Write `summary.json`, `supply_curve.csv`, `results.h5` and `report.html`."""
        from vppgen.report.page import report_html
        from vppgen.studies.results_file import write_results

        summary = self.summary()
        with staged(folder) as scratch:
            (scratch / "summary.json").write_text(json_text(summary), encoding="utf-8")
            (scratch / "supply_curve.csv").write_text(self.supply._csv(), encoding="utf-8")
            write_results(scratch / "results.h5", self.case, summary, self.capacity, self.supply)
            page = report_html(self.case, summary, self.plot(), self.capacity.plot())
            (scratch / "report.html").write_text(page, encoding="utf-8")
            return listed(scratch, folder)


def run(
    case: CaseSource | Model,
    *,
    method: Method | None = None,
    samples: int | None = None,
    sampler: SamplerName | None = None,
    max_quantity_kw: float | None = None,
    steps: int = CurveSettings.steps,
    risk: float = CurveSettings.risk,
    pricing: Pricing = "relaxed",
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Study:
    """`estimate_capacity`, then `supply_curve` up to that capacity. `samples` sets both."""
    options |= {"seed": seed, "workers": workers, "solver": solver}
    plant = plant_for(case, "`run`")
    # Whatever is wrong with step 2 should show before step 1 has taken its time.
    plant.require_market()
    first = CapacitySettings(method, samples, sampler)
    curve_samples = first.samples or CurveSettings.samples
    second = CurveSettings(max_quantity_kw, steps, curve_samples, risk, pricing)
    settings = with_sample_count(plant, Settings.of(first, second, gap=gap, **options))
    with with_workers(settings) as settings:
        expect_curve(plant, settings)
        capacity, first_route = capacity_of(plant, settings)
        capacity = with_free_offer(capacity, plant, settings)
        end_kw = capacity.capacity_kw if second.max_quantity_kw is None else second.max_quantity_kw
        settings = replace(settings, curve=replace(second, max_quantity_kw=end_kw))
        supply, second_route = curve_of(plant, settings, end_kw)
    case, seed = plant.case, settings.running.seed
    origin = provenance(
        SUMMARY_VERSION,
        name=case.name,
        currency=case.currency,
        reliability=case.product.reliability,
        case_hash=case_hash(case),
        seed=seed,
        settings=settings.stored(),
        explanation=capacity_explanation(plant, capacity, first_route)
        | cost_explanation(plant, capacity.offer_kw or capacity.capacity_kw, supply, second_route),
    )
    if is_chosen(case):
        origin["baseline_cost"] = float(baseline_costs(plant, supply._samples).mean())
    return Study(case=case, seed=seed, capacity=capacity, supply=supply, _provenance=origin)


def load_study(path: PathLike) -> Study:
    """Open a `results.h5`, or the folder that holds one."""
    from vppgen.studies.results_file import read_results

    file = Path(path, "results.h5") if Path(path).is_dir() else path
    case, summary, capacity, supply = read_results(file)
    results = capacity.summary() | supply.summary()
    origin = {key: value for key, value in summary.items() if key not in results}
    seed = summary["seed"]
    return Study(case=case, seed=seed, capacity=capacity, supply=supply, _provenance=origin)
