"""Both steps, and the folder that holds their results."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from vppgen import settings
from vppgen.case.fields import Case
from vppgen.case.reading import CaseSource, case_hash
from vppgen.compiled import Model, plant_of
from vppgen.estimators.chains import SamplerName
from vppgen.execution.running import Running, runtime
from vppgen.explanations.explaining import explanation
from vppgen.files import PathLike, json_text, listed, staged
from vppgen.studies.capacity import Capacity, CapacitySettings, Method, capacity_of
from vppgen.studies.curve import CurveSettings, SupplyCurve, curve_of
from vppgen.studies.pricing import Pricing
from vppgen.version import __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SUMMARY_VERSION = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Study:
    """The answer of `run`."""

    case: Case = field(repr=False)
    seed: int
    capacity: Capacity
    supply: SupplyCurve = field(repr=False)
    _provenance: dict[str, Any] = field(repr=False)

    @property
    def curve(self) -> "pd.DataFrame":
        return self.supply.table

    @property
    def explanation(self) -> dict[str, Any]:
        """Why this number: `contributions`, `drivers`, `grid_limits` and `cost_split`."""
        return dict(self._provenance.get("explanation", {}))

    def plot(self) -> "Figure":
        """The fan chart, with the offer marked."""
        from vppgen.report.charts import fan_chart

        curve, risk = self.supply.summary()["curve"], self.supply._settings.risk
        return fan_chart(curve, self.case.currency, risk, self.capacity.offer_kw)

    def _repr_html_(self) -> str:
        from vppgen.report.notebook import card
        from vppgen.report.words import headline

        return card(
            self.capacity.summary(), figure=self.plot(), lead=headline(self.case, self.summary())
        )

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds, but with infinite and missing numbers as they are."""
        warnings = list(dict.fromkeys(self.capacity.warnings + self.supply.warnings))
        cold_resolves = self.capacity.cold_resolves + self.supply.cold_resolves
        steps = self.capacity.summary() | self.supply.summary()
        return self._provenance | steps | {"cold_resolves": cold_resolves, "warnings": warnings}

    def write(self, folder: PathLike) -> list[Path]:
        """Write `summary.json`, `supply_curve.csv`, `results.h5` and `report.html`."""
        from vppgen.report.page import report_html
        from vppgen.studies.results_file import write_results

        summary = self.summary()
        with staged(folder) as scratch:
            (scratch / "summary.json").write_text(json_text(summary), encoding="utf-8")
            self.curve.to_csv(scratch / "supply_curve.csv", index=False)
            write_results(scratch / "results.h5", self.case, summary, self.capacity, self.supply)
            page = report_html(self.case, summary, self.plot(), self.capacity.plot())
            (scratch / "report.html").write_text(page, encoding="utf-8")
            return listed(scratch, folder)


def run(
    case: CaseSource | Model,
    *,
    method: Method = "subset",
    samples: int | None = None,
    sampler: SamplerName = "adaptive",
    max_quantity_kw: float | None = None,
    steps: int = settings.STEPS,
    risk: float = settings.RISK,
    pricing: Pricing = "relaxed",
    gap: float = settings.GAP,
    **running: Unpack[Running],
) -> Study:
    """`estimate_capacity`, then `supply_curve` up to that capacity. `samples` sets both."""
    plant = plant_of(case)
    # Whatever is wrong with step 2 should show before step 1 has taken its time.
    plant.require_market()
    curve_samples = settings.SAMPLES if samples is None else samples
    with runtime(**running) as how:
        choice = how.choice
        first = CapacitySettings.checked(plant, method, samples, sampler, gap, choice)
        second = CurveSettings.checked(
            max_quantity_kw, steps, curve_samples, risk, pricing, gap, choice
        )
        capacity, first_route = capacity_of(plant, first, how)
        end_kw = capacity.capacity_kw if max_quantity_kw is None else float(max_quantity_kw)
        supply, second_route = curve_of(plant, replace(second, max_quantity_kw=end_kw), end_kw, how)
    provenance = {
        "format_version": SUMMARY_VERSION,
        "version": __version__,
        "name": plant.case.name,
        "currency": plant.case.currency,
        "reliability": plant.case.product.reliability,
        "case_hash": case_hash(plant.case),
        "seed": how.seed,
        "settings": {"capacity": asdict(capacity._settings), "curve": asdict(supply._settings)},
        "explanation": explanation(plant, capacity, supply, first_route, second_route),
    }
    return Study(
        case=plant.case, seed=how.seed, capacity=capacity, supply=supply, _provenance=provenance
    )


def load_study(path: PathLike) -> Study:
    """Open a `results.h5`, or the folder that holds one."""
    from vppgen.studies.results_file import read_results

    file = Path(path, "results.h5") if Path(path).is_dir() else path
    case, summary, capacity, supply = read_results(file)
    results = capacity.summary() | supply.summary()
    provenance = {key: value for key, value in summary.items() if key not in results}
    return Study(
        case=case, seed=summary["seed"], capacity=capacity, supply=supply, _provenance=provenance
    )
