"""Step 1: the reserve that is there at the product's reliability."""

import math
from dataclasses import asdict, astuple, dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack

import numpy as np

from vppgen import settings
from vppgen.arrays import Floats, Ints
from vppgen.case.fields import Case
from vppgen.case.reading import CaseSource
from vppgen.case.slips import history_warnings
from vppgen.compiled import Model, plant_of
from vppgen.errors import InputError
from vppgen.model.plant import Plant
from vppgen.sampling.chains import SamplerName
from vppgen.sampling.errors import Samples, check_sample_count, dimension, is_certain, samples_at
from vppgen.sampling.monte_carlo import default_count, monte_carlo_quantile
from vppgen.sampling.quantiles import TIE, Estimate, Level, wilks_count
from vppgen.sampling.subset import LEVEL_SHARE, subset_quantile
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import SolverChoice
from vppgen.studies.preparation import gap_warnings, prepared_route
from vppgen.studies.running import Counter, Running, Runtime, runtime
from vppgen.workers.chunks import Workers

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Method: TypeAlias = Literal["subset", "monte-carlo"]
CAPACITY_KEYS = (
    "capacity_kw",
    "offer_kw",
    "cov",
    "evaluations",
    "levels_kw",
    "infeasible_samples",
    "gap",
    "cold_resolves",
)
_MOST_SAMPLES = 10_000_000
_FEWEST_CALIBRATED_SAMPLES = 100


class Status(IntEnum):
    PROVEN = 0
    BOUND_ONLY = 1
    """A real schedule, too good to matter for the quantile, so not proven within the gap."""
    INFEASIBLE = 2


@dataclass(frozen=True)
class CapacitySettings:
    method: Method
    samples: int
    sampler: SamplerName
    gap: float
    solver: str = "highs"
    time_limit_s: float | None = None
    node_limit: int | None = None

    @classmethod
    def checked(
        cls,
        case: Case,
        method: Method,
        samples: int | None,
        sampler: SamplerName,
        gap: float,
        solver: SolverChoice,
    ) -> "CapacitySettings":
        settings.check_choice("method", method, settings.METHODS)
        settings.check_choice("sampler", sampler, settings.SAMPLERS)
        settings.check_gap(gap)
        if samples is None and method == "monte-carlo":
            samples = default_count(1 - case.product.reliability)
            if samples > _MOST_SAMPLES:
                raise InputError(f"monte-carlo would need {samples:,} samples; use subset")
        samples = settings.SAMPLES if samples is None else samples
        settings.check_count("samples", samples, 10 if method == "subset" else 1, _MOST_SAMPLES)
        check_sample_count(samples, dimension(case))
        return cls(method, int(samples), sampler, float(gap), *astuple(solver))


@dataclass(frozen=True)
class Evaluations:
    """Every sample that was solved, in order."""

    samples: Samples
    capacity_kw: Floats
    bound_kw: Floats
    status: Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Capacity:
    """The answer of `estimate_capacity`."""

    capacity_kw: float
    """The best estimate, which is too high half of the time."""
    offer_kw: float | None
    """Its 95% lower confidence bound: what to bid."""
    cov: float | None
    """Standard error over `capacity_kw`; None at zero capacity or on a plateau."""
    gap: float
    """The largest proven, over the samples that decide the estimate."""
    warnings: tuple[str, ...]
    cold_resolves: int = 0
    """Warm answers that failed their check, and were solved again from cold."""
    _settings: CapacitySettings = field(repr=False)
    _levels: tuple[Level, ...] = field(repr=False)
    _solved: Evaluations = field(repr=False)

    @property
    def evaluations(self) -> int:
        return len(self._solved.status)

    @property
    def infeasible_samples(self) -> int:
        """Samples with no schedule at all. They count as zero capacity."""
        return int(np.sum(self._solved.status == Status.INFEASIBLE))

    @property
    def levels_kw(self) -> list[float]:
        """The threshold of each level; the last is `capacity_kw`."""
        # A level that was drawn only for the offer's sake lies below the estimate.
        *upper, last = (float(level.threshold) for level in self._levels)
        return [*(threshold for threshold in upper if threshold >= last), last]

    @property
    def samples(self) -> "pd.DataFrame":
        """Each solved sample's errors and answer. Deeper levels favour bad samples."""
        import pandas as pd

        solved = self._solved
        errors = asdict(solved.samples)
        errors["absent_ev_count"] = errors.pop("absent").sum(axis=1)
        status = np.array([status.name.lower() for status in Status])[solved.status]
        answers = {"capacity_kw": solved.capacity_kw, "bound_kw": solved.bound_kw, "status": status}
        return pd.DataFrame(errors | answers)

    def plot(self) -> "Figure":
        """The histogram of each level."""
        from vppgen.report.charts import level_histograms

        return level_histograms(self._levels)

    def _repr_html_(self) -> str:
        from vppgen.report.notebook import card

        return card(self.summary(), figure=self.plot())

    def summary(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in CAPACITY_KEYS} | {
            "warnings": list(self.warnings)
        }


def estimate_capacity(
    case: CaseSource | Model,
    *,
    method: Method = "subset",
    samples: int | None = None,
    sampler: SamplerName = "adaptive",
    gap: float = settings.GAP,
    **running: Unpack[Running],
) -> Capacity:
    """The (1 − reliability) quantile of the reserve that the plant can deliver.

    `samples` is per level for `subset` (1000), and in all for `monte-carlo` (9 over the
    probability of failure). Raises `InfeasibleError` if the forecast has no schedule.
    """
    plant = plant_of(case)
    with runtime(**running) as how:
        chosen = CapacitySettings.checked(plant.case, method, samples, sampler, gap, how.choice)
        return capacity_of(plant, chosen, how)[0]


def capacity_of(plant: Plant, chosen: CapacitySettings, how: Runtime) -> tuple[Capacity, Route]:
    alpha, size = 1 - plant.case.product.reliability, dimension(plant.case)
    rng = np.random.default_rng([how.seed, 1])
    certain = is_certain(plant.case)
    expected = 1 if certain else _expected(chosen, alpha)
    route = prepared_route(plant, "capacity", how, 3 * expected, 1 if certain else chosen.samples)
    with how.pool(_CapacityTask(plant, route, chosen.gap), plant.case, asdict(chosen)) as pool:
        g = _Recorder(plant.case, pool, how.counter("capacity", expected))
        if certain:
            only = g(np.zeros((1, size)), math.inf)
            level = Level(1.0, only, np.arange(1), only.item())
            estimate = Estimate(only.item(), only.item(), None, (level,))
        elif chosen.method == "subset":
            estimate = subset_quantile(
                g, size, alpha, chosen.samples, rng, chosen.sampler, floor=0.0
            )
        else:
            estimate = monte_carlo_quantile(g, size, alpha, chosen.samples, rng)

    found = capacity_from(estimate, *g.finish(), chosen, plant.case)
    return replace(found, cold_resolves=g.doubts), route


def capacity_from(
    estimate: Estimate, solved: Evaluations, proven_gap: float, chosen: CapacitySettings, case: Case
) -> Capacity:
    error = estimate.standard_error
    warnings = _warnings(estimate, chosen, 1 - case.product.reliability, is_certain(case))
    return Capacity(
        capacity_kw=estimate.value,
        offer_kw=0.0 if estimate.value == 0 else estimate.lower_bound,
        cov=error / estimate.value if error and estimate.value > 0 else None,
        gap=proven_gap,
        warnings=(*warnings, *history_warnings(case), *gap_warnings(proven_gap, chosen.gap)),
        _settings=chosen,
        _levels=estimate.levels,
        _solved=solved,
    )


def _expected(chosen: CapacitySettings, alpha: float) -> int:
    if chosen.method != "subset":
        return chosen.samples
    further_levels = max(0, math.ceil(math.log(2 * alpha / LEVEL_SHARE, LEVEL_SHARE) - 1e-9))
    return round(chosen.samples * (1 + (1 - LEVEL_SHARE) * further_levels))


def _warnings(
    estimate: Estimate, chosen: CapacitySettings, alpha: float, certain: bool
) -> list[str]:
    if certain or estimate.value == 0:
        return []
    if estimate.lower_bound is None and chosen.method == "subset":
        return [
            "no offer: the capacity is the same in all the worst samples, and there were too few "
            "to rule out a rare lower one at this reliability; raise --samples"
        ]
    if estimate.lower_bound is None:
        return [
            f"no offer: {len(estimate.levels[-1].values):,} samples cannot show this reliability "
            f"with 95% confidence; monte-carlo needs at least {wilks_count(alpha):,}"
        ]
    if len(estimate.levels) > 1 and chosen.samples < _FEWEST_CALIBRATED_SAMPLES:
        return [
            f"with under {_FEWEST_CALIBRATED_SAMPLES} samples per level, "
            "the offer may hold with less than 95% confidence"
        ]
    return []


@dataclass(frozen=True)
class _CapacityTask:
    plant: Plant
    route: Route
    gap: float

    def __call__(self, samples: Samples, enough_kw: float) -> tuple[Floats, Ints]:
        """Indexed [sample, (capacity, bound, status, gap)]; and the solver's doubts."""
        all_parameters = self.plant.parameters(samples)
        session = self.route.session(all_parameters[0])
        found = np.tile([0.0, 0.0, Status.INFEASIBLE, 0.0], (len(samples), 1))
        for row, parameters in zip(found, all_parameters, strict=True):
            session.load(parameters)
            if (answer := session.solve_integer(self.gap, enough=-enough_kw)) is not None:
                is_loose = answer.gap > self.gap and -answer.value > enough_kw
                status, gap = (Status.BOUND_ONLY, 0.0) if is_loose else (Status.PROVEN, answer.gap)
                row[:] = -answer.value, -answer.bound, status, gap
        # Rounded, so that 90 kW is not bid as 89.
        found[:, :2] = np.where(found[:, :2] > TIE, found[:, :2].round(9), 0.0)
        return found, np.array(session.doubts)


class _Recorder:
    """g as the estimators call it, keeping every sample and answer."""

    def __init__(self, case: Case, pool: Workers[tuple[Floats, Ints]], counter: Counter) -> None:
        self._case, self._pool, self._counter = case, pool, counter
        self._samples: list[Samples] = []
        self._answers: list[Floats] = []
        self.doubts = 0

    def __call__(self, normals: Floats, enough_kw: float) -> Floats:
        samples = samples_at(normals, self._case)
        chunks = self._pool.map(samples, enough_kw, on_done=self._counter)
        self.doubts += sum(int(doubts) for _, doubts in chunks)
        self._samples.append(samples)
        self._answers.append(np.concatenate([np.zeros((0, 4)), *(found for found, _ in chunks)]))
        return self._answers[-1][:, 0].copy()

    def finish(self) -> tuple[Evaluations, float]:
        """All evaluations, and the largest gap among the proven ones."""
        self._counter.expected = self._counter.done
        self._counter(0)
        capacity_kw, bound_kw, status, gap = np.concatenate(self._answers).T
        samples = Samples.join(self._samples)
        return Evaluations(samples, capacity_kw, bound_kw, status.astype(int)), float(gap.max())
