"""Step 1: the reserve that is there at the product's reliability."""

import math
from dataclasses import asdict, astuple, dataclass, field, replace
from enum import IntEnum
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, Unpack

import numpy as np

from vppgen import settings
from vppgen.arrays import Floats, Ints
from vppgen.case.reading import CaseSource
from vppgen.compiled import Model, plant_of
from vppgen.errors import InputError
from vppgen.estimators.chains import SamplerName
from vppgen.estimators.monte_carlo import default_count, monte_carlo_quantile
from vppgen.estimators.quantiles import TIE, Estimate, Level, wilks_count, wilks_rank
from vppgen.estimators.screening import SCREENING_CONFIDENCE, below, screened_quantile
from vppgen.estimators.subset import LEVEL_SHARE, subset_quantile
from vppgen.execution.preparation import (
    assumption_warnings,
    fallback_warnings,
    gap_warnings,
    naming,
    prepared_route,
)
from vppgen.execution.running import Counter, Running, Runtime, runtime
from vppgen.model.plant import Plant
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import SolverChoice
from vppgen.solvers.fast_path import FastPath
from vppgen.studies.scouting import CutSurrogate
from vppgen.uncertainty.samples import Samples, check_sample_count, supported_alpha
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
    "estimator",
    "errors_that_act",
)
_MOST_SAMPLES = 10_000_000
_FEWEST_CALIBRATED_SAMPLES = 100
# Screening draws so many that this share of `samples` is expected below the quantile.
_SCREENED_SHARE, _FEWEST_SCREENED, _MOST_DRAWS = 0.05, 20, 5_000_000
_LEARNT_SAMPLES = 20
_UNSCREENED = (
    "the check for failures that come all at once {}, so the offer may be too high if the plant "
    "has such; --method monte-carlo has no blind spot"
)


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
        plant: Plant,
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
            samples = default_count(bound_alpha_of(plant))
            if samples > _MOST_SAMPLES:
                raise InputError(f"monte-carlo would need {samples:,} samples; use subset")
        samples = settings.SAMPLES if samples is None else samples
        settings.check_count(
            "samples", samples, settings.FEWEST_SAMPLES if method == "subset" else 1, _MOST_SAMPLES
        )
        check_sample_count(samples, plant.space.dimension)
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
    estimator: str
    """The method asked for, or `screening` where that corrected subset simulation."""
    errors_that_act: list[str]
    """With none, the offer holds only if the forecast does."""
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
        chosen = CapacitySettings.checked(plant, method, samples, sampler, gap, how.choice)
        return capacity_of(plant, chosen, how)[0]


def bound_alpha_of(plant: Plant) -> float:
    return supported_alpha(plant.case, plant.errors_that_act) or 1 - plant.case.product.reliability


def capacity_of(plant: Plant, chosen: CapacitySettings, how: Runtime) -> tuple[Capacity, Route]:
    alphas = 1 - plant.case.product.reliability, bound_alpha_of(plant)
    normals, certain = plant.space.normals(how.seed, 1), not plant.errors_that_act
    expected = 1 if certain else _expected(chosen, alphas[1])
    route = prepared_route(plant, "capacity", how, 3 * expected, 1 if certain else chosen.samples)
    estimator: str = chosen.method
    warnings: list[str] = []
    with how.pool(_CapacityTask(plant, route, chosen.gap), plant.case, asdict(chosen)) as pool:
        g = _Recorder(plant, pool, how.counter("capacity", expected))
        if certain:
            only = g(np.zeros((1, normals.dimension)), math.inf)
            level = Level(1.0, only, np.arange(1), only.item())
            estimate = Estimate(only.item(), only.item(), None, (level,))
        elif chosen.method == "subset":
            estimate = subset_quantile(g, normals, *alphas, chosen.samples, chosen.sampler, 0.0)
            screened, warnings = _screened(plant, route, g, estimate, chosen.samples, how.seed)
            if screened is not None:
                estimate, estimator = screened, "screening"
        else:
            estimate = monte_carlo_quantile(g, normals, *alphas, chosen.samples)

    found = capacity_from(estimate, *g.finish(), chosen, plant)
    warnings = [*found.warnings, *warnings, *fallback_warnings(route, g.doubts)]
    return replace(
        found, estimator=estimator, warnings=tuple(warnings), cold_resolves=g.doubts
    ), route


def _screened(
    plant: Plant, route: Route, g: "_Recorder", chains: Estimate, samples: int, seed: int
) -> tuple[Estimate | None, list[str]]:
    """A second estimate where it corrects that of the chains, and warnings.

    Chains see no slope towards a failure that comes all at once. They either miss it, or meet it
    by chance and take it for more likely than it is.
    """
    if len(chains.levels) == 1 or chains.lower_bound is None:
        return None, []
    alpha = 1 - plant.case.product.reliability
    draws = min(math.ceil(max(_SCREENED_SHARE * samples, _FEWEST_SCREENED) / alpha), _MOST_DRAWS)
    if not wilks_rank(draws, bound_alpha_of(plant), SCREENING_CONFIDENCE):
        return None, [_UNSCREENED.format("cannot reach this reliability")]
    path = route if isinstance(route, FastPath) else FastPath(plant.program, "capacity")
    surrogate, earlier = CutSurrogate(plant, path), g.count
    surrogate.learn(g.last_points[:_LEARNT_SAMPLES])
    surrogate.scout(alpha, chains.value or chains.levels[0].threshold)
    normals, cutoff_kw = plant.space.normals(seed, 5), chains.levels[0].threshold
    screened, is_complete = screened_quantile(
        g, surrogate, normals, alpha, bound_alpha_of(plant), draws, cutoff_kw
    )
    is_sure = is_complete and surrogate.is_complete
    warnings = [] if is_sure else [_UNSCREENED.format("did not come to an end")]
    if (screened.lower_bound or 0.0) < chains.lower_bound - TIE or (
        is_sure and not chains.lower_bound
    ):
        return below(chains.levels[0], screened, earlier), warnings
    g.forget_after(earlier)
    return None, warnings


def capacity_from(
    estimate: Estimate,
    solved: Evaluations,
    proven_gap: float,
    chosen: CapacitySettings,
    plant: Plant,
) -> Capacity:
    error, offer_kw = estimate.standard_error, estimate.lower_bound
    if supported_alpha(plant.case, plant.errors_that_act):
        warnings = _warnings(estimate, chosen, bound_alpha_of(plant))
    else:
        offer_kw, warnings = None, []
    return Capacity(
        capacity_kw=estimate.value,
        offer_kw=0.0 if estimate.value == 0 else offer_kw,
        cov=error / estimate.value if error and estimate.value > 0 else None,
        gap=proven_gap,
        estimator=chosen.method,
        errors_that_act=list(plant.errors_that_act),
        warnings=(*warnings, *assumption_warnings(plant), *gap_warnings(proven_gap, chosen.gap)),
        _settings=chosen,
        _levels=estimate.levels,
        _solved=solved,
    )


def _expected(chosen: CapacitySettings, alpha: float) -> int:
    if chosen.method != "subset":
        return chosen.samples
    further_levels = max(0, math.ceil(math.log(2 * alpha / LEVEL_SHARE, LEVEL_SHARE) - 1e-9))
    return round(chosen.samples * (1 + (1 - LEVEL_SHARE) * further_levels))


def _warnings(estimate: Estimate, chosen: CapacitySettings, alpha: float) -> list[str]:
    if estimate.value == 0:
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
        for at, (row, parameters) in enumerate(zip(found, all_parameters, strict=True)):
            with naming(self.plant, samples, at):
                session.load(parameters)
                answer = session.solve_integer(self.gap, enough=-enough_kw)
            if answer is not None:
                is_loose = answer.gap > self.gap and -answer.value > enough_kw
                status, gap = (Status.BOUND_ONLY, 0.0) if is_loose else (Status.PROVEN, answer.gap)
                row[:] = -answer.value, -answer.bound, status, gap
        # Rounded, so that 90 kW is not bid as 89.
        found[:, :2] = np.where(found[:, :2] > TIE, found[:, :2].round(9), 0.0)
        return found, np.array(session.doubts)


class _Recorder:
    """g as the estimators call it, keeping every sample and answer."""

    def __init__(self, plant: Plant, pool: Workers[tuple[Floats, Ints]], counter: Counter) -> None:
        self._space, self._pool, self._counter = plant.space, pool, counter
        self._samples: list[Samples] = []
        self._answers: list[Floats] = []
        self.last_points = np.zeros((0, plant.space.dimension))
        self.count = self.doubts = 0

    def __call__(self, normals: Floats, enough_kw: float) -> Floats:
        samples = self._space.at(normals)
        chunks = self._pool.map(samples, enough_kw, on_done=self._counter)
        self.doubts += sum(int(doubts) for _, doubts in chunks)
        self._samples.append(samples)
        self._answers.append(np.concatenate([np.zeros((0, 4)), *(found for found, _ in chunks)]))
        self.last_points, self.count = normals, self.count + len(normals)
        return self._answers[-1][:, 0].copy()

    def forget_after(self, count: int) -> None:
        self.count = count

    def finish(self) -> tuple[Evaluations, float]:
        """All evaluations, and the largest gap among the proven ones."""
        self._counter.expected = self._counter.done
        self._counter(0)
        capacity_kw, bound_kw, status, gap = np.concatenate(self._answers)[: self.count].T
        samples = Samples.join(self._samples)[: self.count]
        return Evaluations(samples, capacity_kw, bound_kw, status.astype(int)), float(gap.max())
