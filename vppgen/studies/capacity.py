"""Step 1: the reserve that is there at the product's reliability."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, data_frame
from vppgen.case.baseline import baseline_of, has_baseline
from vppgen.case.filling import rules_taken
from vppgen.compiled import Model
from vppgen.errors import InputError
from vppgen.estimators.quantiles import (
    TIE,
    Estimate,
    Level,
    default_count,
    monte_carlo_quantile,
    wilks_count,
)
from vppgen.estimators.subset import LEVEL_SHARE, subset_quantile
from vppgen.model.plant import Plant
from vppgen.readers.loading import CaseSource
from vppgen.report.words import basis_phrase
from vppgen.runtime.preparation import assumption_warnings, gap_warnings, prepared_route
from vppgen.runtime.running import with_workers
from vppgen.runtime.samples import (
    Evaluations,
    Recorder,
    SampleSolver,
    Solved,
    Status,
    sample_capacity,
)
from vppgen.screening.screener import Screener, Unscreenable
from vppgen.screening.settings import CHECK_OF_CHAINS, SCREENING
from vppgen.settings import (
    MOST_SAMPLES,
    SAMPLES,
    CapacitySettings,
    Method,
    RunSettings,
    SamplerName,
    Settings,
    SolverSettings,
)
from vppgen.solvers.answers import Route
from vppgen.solvers.choice import built_in
from vppgen.studies.compiling import plant_for
from vppgen.studies.fixed_baseline import unfixed
from vppgen.studies.learnt import learnt_estimate, learnt_samples
from vppgen.uncertainty.past import HISTORY
from vppgen.uncertainty.space import SampleSpace, check_sample_count, supported_alpha

_FEWEST_CALIBRATED_SAMPLES = 100
# The chains' last samples give the check its first cuts.
_SUSPECTS = 20
# One real schedule from cold is worth about this many warm solves.
_SOLVES_FROM_COLD = 100
_log = logging.getLogger(__name__)
_UNSCREENED = (
    "the check for failures that come all at once {}, so the offer may be too high if the plant "
    "has such; --method monte-carlo has no blind spot"
)
_NEAR_THE_CLIFF = (
    "the samples are too few to show that enough outcomes can follow the baseline; raise --samples"
)
_NOT_FOLLOWED = (
    "too many outcomes cannot follow the baseline, and so give no reserve. Their errors must be "
    "taken up in every step, and as stores end at their final levels, some device must make up "
    "the energy, such as a generator with power to spare"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Capacity(Solved):
    """The answer of `estimate_capacity`."""

    _KEYS = (
        "capacity_kw",
        "offer_kw",
        "cov",
        "evaluations",
        "levels_kw",
        "infeasible_samples",
        "gap",
        "estimator",
        "errors_that_act",
        "history",
        "rules",
        "basis",
    )

    capacity_kw: float
    """The best estimate, which is too high half of the time."""
    offer_kw: float | None
    """What to bid: its 95% lower confidence bound or, with learnt errors, what fails in at most
    1 − reliability of periods in the long run."""
    cov: float | None
    """Standard error over `capacity_kw`; None at zero capacity or on a plateau."""
    gap: float
    """The largest proven, over the samples that decide the estimate."""
    estimator: str
    """`screening`, `subset`, `monte-carlo` or `history`: the one that gave the answer."""
    errors_that_act: list[str]
    """With none, the offer holds only if the forecast does."""
    history: dict[str, Any] | None = None
    """With learnt errors: the `days` that it rests on, the `shown_reliability` of so many, and
    whether the offer is `extrapolated` beyond that."""
    rules: dict[str, Any] | None = None
    """Those that the product's preset took for this plant."""
    baseline_kw: list[float] | None = None
    """The export in each step around which the offer holds, if the case fixes one."""
    free_offer_kw: float | None = None
    """With a baseline: the offer if each outcome could have its own."""
    _open_kw: float = 0.0
    """By how much solving all of screening's draws might raise the offer."""
    _space: SampleSpace
    _levels: tuple[Level, ...]
    _solved: Evaluations

    @property
    def basis(self) -> str:
        """What the reliability rests on, in a sentence."""
        return basis_phrase(self.errors_that_act, self.history)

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
    def samples(self) -> DataFrame:
        """Each solved sample's errors and answer. Deeper levels favour bad samples."""
        solved = self._solved
        status = np.array([status.name.lower() for status in Status])[solved.status]
        answers = {"capacity_kw": solved.capacity_kw, "bound_kw": solved.bound_kw, "status": status}
        return data_frame(self._space.columns(solved.samples) | answers)

    def summary(self) -> dict[str, Any]:
        fixed = {"baseline_kw": self.baseline_kw, "free_offer_kw": self.free_offer_kw}
        return super().summary() | (fixed if self.baseline_kw else {})

    def plot(self) -> Figure:
        """The histogram of each level."""
        from vppgen.report.charts import level_histograms

        return level_histograms(self._levels)


def estimate_capacity(
    case: CaseSource | Model,
    *,
    method: Method | None = None,
    samples: int | None = None,
    sampler: SamplerName | None = None,
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Capacity:
    """The (1 − reliability) quantile of the reserve that the plant can deliver.

    The default is `screening`, or `subset` if a sampler is given. `samples` is per level for
    `subset` (1000), and in all for `monte-carlo` (9 over the probability of failure); screening
    draws so many that 0.4 times as many lie below the quantile.
    Raises `InfeasibleError` if the forecast has no schedule.
    With learnt errors every usable past day is solved, whatever the method, and `samples` is
    how many are drawn in all where declared errors act on top.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    plant = plant_for(case, "`capacity`")
    settings = Settings.of(CapacitySettings(method, samples, sampler), gap=gap, **options)
    with with_workers(settings) as settings:
        return with_free_offer(capacity_of(plant, settings)[0], plant, settings)


def with_free_offer(found: Capacity, plant: Plant, settings: Settings) -> Capacity:
    if not has_baseline(plant.case):
        return found
    return replace(found, free_offer_kw=capacity_of(unfixed(plant), settings)[0].offer_kw)


def with_sample_count(plant: Plant, settings: Settings) -> Settings:
    """The settings with `samples` filled in, whose default depends on the method and the case."""
    if plant.learns:
        return settings
    chosen = settings.capacity
    is_direct = chosen.method_used == "monte-carlo"
    samples = chosen.samples or (default_count(bound_alpha_of(plant)) if is_direct else SAMPLES)
    if samples > MOST_SAMPLES:
        raise InputError(f"monte-carlo would need {samples:,} samples; use subset")
    check_sample_count(samples, plant.space.dimension)
    return replace(settings, capacity=replace(chosen, samples=samples))


def bound_alpha_of(plant: Plant) -> float:
    return supported_alpha(plant.case, plant.errors_that_act) or 1 - plant.case.product.reliability


def solves_many_samples(plant: Plant, settings: Settings) -> bool:
    """Whether workers would speed `capacity_of` up."""
    return settings.capacity.method_used != "screening" or plant.learns


def capacity_of(plant: Plant, settings: Settings) -> tuple[Capacity, Route]:
    found, route = (_learnt_capacity if plant.learns else _drawn_capacity)(plant, settings)
    notes = (*found.warnings, *_unused_options(settings.capacity, found.estimator))
    return replace(found, warnings=notes), route


def _unused_options(chosen: CapacitySettings, estimator: str) -> list[str]:
    if estimator == HISTORY:
        unused = {"method": chosen.method, "sampler": chosen.sampler}
        cause = "with learnt errors every usable past day is solved"
    elif "subset" not in (chosen.method_used, estimator):
        unused = {"sampler": chosen.sampler}
        cause = f"it moves the chains of --method subset, and {estimator} has none"
    else:
        return []
    return [f"--{flag} {value} had no effect: {cause}" for flag, value in unused.items() if value]


def _drawn_capacity(plant: Plant, settings: Settings) -> tuple[Capacity, Route]:
    settings = with_sample_count(plant, settings)
    chosen, certain = settings.capacity, not plant.errors_that_act
    if chosen.method_used == "screening" and not certain:
        return _screened_capacity(plant, settings)
    alphas = 1 - plant.case.product.reliability, bound_alpha_of(plant)
    normals = plant.space.normals(settings.running.seed, 1)
    samples = 1 if certain else chosen.samples or 0
    has_levels = chosen.method_used == "subset" and not certain
    expected = _expected(samples, alphas[1]) if has_levels else samples
    solves = _SOLVES_FROM_COLD if certain else 3 * expected
    route = prepared_route(plant, "capacity", settings, solves, samples, has_pilots=not certain)
    estimator, check = chosen.method_used, Solved()
    with SampleSolver(plant, route, settings, sample_capacity, "capacity", expected) as solver:
        g = Recorder(plant.space, solver, settings.solving.gap)
        if certain:
            only = g(np.zeros((1, normals.dimension)), math.inf)
            level = Level(1.0, only, np.arange(1), only.item())
            estimate = Estimate(only.item(), only.item(), None, (level,))
        elif chosen.method_used == "subset":
            estimate = subset_quantile(g, normals, *alphas, samples, chosen.sampler_used, 0.0)
            screened, check = _check_of_chains(plant, settings, route, g, estimate)
            solver.statistics += check.statistics
            if screened is not None:
                estimate, estimator = screened, "screening"
        else:
            estimate = monte_carlo_quantile(g, normals, *alphas, samples)

    found = capacity_from(estimate, *g.finish(), settings, plant)
    notes = (*found.warnings, *check.warnings, *solver.warnings)
    return replace(found, estimator=estimator, warnings=notes, statistics=solver.statistics), route


def _screened_capacity(plant: Plant, settings: Settings) -> tuple[Capacity, Route]:
    try:
        screener = Screener(plant, settings, bound_alpha_of(plant), SCREENING)
    except Unscreenable as cause:
        return _handed_over(plant, settings, str(cause))
    # Its searches take as many solves with fewer samples.
    solves = 2 * max(screener.most_solves, round(SCREENING.solves * SAMPLES))
    route = prepared_route(plant, "capacity", settings, solves, 1, has_pilots=False)
    with SampleSolver(plant, route, settings, sample_capacity, "capacity", 0) as solver:
        g = Recorder(plant.space, solver, settings.solving.gap)
        screened = screener.run(built_in(route), g)
        solver.statistics += screened.statistics
    if screened.doubt:
        return _handed_over(plant, settings, screened.doubt)
    found = capacity_from(screened.estimate, *g.finish(), settings, plant)
    notes, work = (*found.warnings, *solver.warnings), solver.statistics
    return replace(found, warnings=notes, statistics=work, _open_kw=screened.width_kw), route


def _handed_over(plant: Plant, settings: Settings, cause: str) -> tuple[Capacity, Route]:
    chains = replace(settings, capacity=replace(settings.capacity, method="subset"))
    found, route = _drawn_capacity(plant, chains)
    note = f"screening handed over to subset simulation, as {cause}"
    return replace(found, warnings=(note, *found.warnings)), route


def _learnt_capacity(plant: Plant, settings: Settings) -> tuple[Capacity, Route]:
    assert plant.space.past_days is not None
    days, seed = plant.space.past_days.replays.samples, settings.running.seed
    samples = learnt_samples(plant, days, settings.capacity.samples, seed)
    route = prepared_route(plant, "capacity", settings, 3 * len(samples), len(samples))
    with SampleSolver(plant, route, settings, sample_capacity, "capacity", len(samples)) as solver:
        g = Recorder(plant.space, solver, settings.solving.gap)
        g.of(samples)
    found = learnt_capacity_from(*g.finish(), settings, plant)
    notes = (*found.warnings, *solver.warnings)
    return replace(found, warnings=notes, statistics=solver.statistics), route


def learnt_capacity_from(
    solved: Evaluations, proven_gap: float, settings: Settings, plant: Plant
) -> Capacity:
    alpha = bound_alpha_of(plant)
    estimate, history, warnings = learnt_estimate(plant, solved.capacity_kw, solved.samples, alpha)
    found = capacity_from(estimate, solved, proven_gap, settings, plant)
    return replace(found, estimator=HISTORY, history=history, warnings=(*warnings, *found.warnings))


def _check_of_chains(
    plant: Plant, settings: Settings, route: Route, g: Recorder, chains: Estimate
) -> tuple[Estimate | None, Solved]:
    """Screening's estimate where it corrects that of the chains, and how the check went.

    Chains see no slope towards a failure that comes all at once. They either miss it, or meet it
    by chance and take it for more likely than it is.
    """
    if len(chains.levels) == 1 or chains.lower_bound is None:
        return None, Solved()
    try:
        screener = Screener(plant, settings, bound_alpha_of(plant), CHECK_OF_CHAINS)
    except Unscreenable:
        return None, Solved(warnings=(_UNSCREENED.format("cannot reach this reliability"),))
    earlier, suspects = g.count, g.finish()[0].samples[-_SUSPECTS:]
    screened, statistics, doubt, open_kw, _ = screener.run(built_in(route), g, suspects)
    offers_kw = chains.lower_bound, screened.lower_bound
    _log.info("offer by the chains: %s kW; by screening: %s kW", *offers_kw)
    # An open bracket refutes only an offer that lies above all of it.
    is_lower = (screened.lower_bound or 0.0) + open_kw < chains.lower_bound - TIE
    # An offer of 0 cannot be too high.
    offer_kw = screened.lower_bound if is_lower else chains.lower_bound
    warnings = (_UNSCREENED.format("did not come to an end"),) if doubt and offer_kw else ()
    check = Solved(warnings=warnings, statistics=statistics)
    if is_lower or not (doubt or chains.lower_bound):
        audit, tail = screened.levels
        first = replace(chains.levels[0], threshold=audit.threshold)
        return replace(screened, levels=(first, tail)), check
    g.count = earlier
    return None, check


def capacity_from(
    estimate: Estimate, solved: Evaluations, proven_gap: float, settings: Settings, plant: Plant
) -> Capacity:
    chosen = settings.capacity
    error, offer_kw = estimate.standard_error, estimate.lower_bound
    if supported_alpha(plant.case, plant.errors_that_act):
        warnings = [] if plant.learns else _warnings(estimate, chosen, bound_alpha_of(plant))
    else:
        offer_kw, warnings = None, []
    warnings += assumption_warnings(plant) + gap_warnings(proven_gap, settings.solving.gap)
    if has_baseline(plant.case) and not offer_kw and (solved.status == Status.INFEASIBLE).any():
        warnings.append(_NEAR_THE_CLIFF if estimate.value else _NOT_FOLLOWED)
    return Capacity(
        capacity_kw=estimate.value,
        offer_kw=0.0 if estimate.value == 0 else offer_kw,
        cov=error / estimate.value if error and estimate.value > 0 else None,
        gap=proven_gap,
        estimator=chosen.method_used,
        errors_that_act=list(plant.errors_that_act),
        warnings=tuple(warnings),
        rules=rules_taken(plant.case),
        baseline_kw=baseline_of(plant.case),
        _space=plant.space,
        _levels=estimate.levels,
        _solved=solved,
    )


def _expected(per_level: int, alpha: float) -> int:
    further_levels = max(0, math.ceil(math.log(2 * alpha / LEVEL_SHARE, LEVEL_SHARE) - 1e-9))
    return round(per_level * (1 + (1 - LEVEL_SHARE) * further_levels))


def _warnings(estimate: Estimate, chosen: CapacitySettings, alpha: float) -> list[str]:
    if estimate.value == 0:
        return []
    if estimate.lower_bound is None and chosen.method_used == "subset":
        return [
            "no offer: the capacity is the same in all the worst samples, and there were too few "
            "to rule out a rare lower one at this reliability; raise --samples"
        ]
    if estimate.lower_bound is None:
        return [
            f"no offer: {len(estimate.levels[-1].values):,} samples cannot show this reliability "
            f"with 95% confidence; monte-carlo needs at least {wilks_count(alpha):,}"
        ]
    if (
        chosen.method_used == "subset"
        and len(estimate.levels) > 1
        and (chosen.samples or 0) < _FEWEST_CALIBRATED_SAMPLES
    ):
        return [
            f"with under {_FEWEST_CALIBRATED_SAMPLES} samples per level, "
            "the offer may hold with less than 95% confidence"
        ]
    return []
