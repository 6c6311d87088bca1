"""`verify`: try a quantity, or a day's offers, on fresh and independent samples."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, overload

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame, on_time_index
from vppgen.case.fields import case_hash
from vppgen.case.uncertainty import Sample
from vppgen.compiled import Model, case_of
from vppgen.errors import InputError
from vppgen.estimators.quantiles import TIE, is_consistent, least_share, wilks_count
from vppgen.files import RESULTS
from vppgen.model.block import Boundaries, Plan
from vppgen.model.plant import Plant
from vppgen.program.transforms import with_objective
from vppgen.readers.awards import AwardsSource
from vppgen.readers.loading import CaseSource
from vppgen.runtime.preparation import assumption_warnings, fallback_warnings, prepared_route
from vppgen.runtime.running import Counter, each_part, pool_for, with_workers
from vppgen.runtime.samples import Chunk, SampleSolver, Solved, naming_sample, total_statistics
from vppgen.settings import AC_SAMPLES, MOST_SAMPLES, RunSettings, Settings, SolverSettings
from vppgen.settings.checks import QUANTITY, Count
from vppgen.solvers.fast_path import FastSession
from vppgen.studies.ac_check import ac_check, margin_warnings, require_ac
from vppgen.studies.awarded import FILE, Awarded, awards_for, load_awarded
from vppgen.studies.compiling import plant_for
from vppgen.studies.day_answer import Day
from vppgen.studies.delivery import Delivery, foresight_worth
from vppgen.studies.fixed_baseline import settled
from vppgen.studies.folders import finished
from vppgen.studies.offers import Blocks, digest, merged_warnings, offers_of
from vppgen.studies.plan import Planner
from vppgen.studies.run import Study
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import check_sample_count

Trial: TypeAlias = Callable[[Plant, float, Settings], Solved]
_HOLDS, _FAILS, _UNDECIDED = range(3)
_EXPECTED_FAILURES = 20
_FEWEST_BY_DEFAULT, _MOST_BY_DEFAULT = 1000, 1_000_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DayVerification(Solved):
    """The answer of `verify` for a day."""

    _KEYS = ("rows", "consistent")

    rows: list[dict[str, Any]]
    """For each block its `start`, `end` and `offers_kw` by direction, and the keys of a
    `Verification` for their sum. A sample fails unless it holds them all, under the plan. Several
    products and any awards are added up."""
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
    plant: Plant,
    boundaries: Boundaries,
    plan: Plan,
    offers_kw: Floats,
    trial: Trial,
    settings: Settings,
    how: str,
) -> DayVerification:
    """`how` tells this trial's saved work from another's."""
    block = plant.period.block_of_lots
    totals_kw = np.bincount(block, offers_kw).tolist()
    task = partial(_tried_block, Blocks(plant, boundaries), plan, totals_kw, trial)
    decisive = plant.identity, digest(plan.offsets, offers_kw), how
    found = each_part(
        task,
        len(totals_kw),
        settings,
        "verification of blocks",
        *decisive,
        solves_many_samples=True,
    )
    rows, sales = [], plant.period.lot_of_sales
    directions = np.array([plant.lots[at].direction for at in sales[:, 0]])
    for number, tried in enumerate(found):
        lots, by_step = [lot for lot in plant.lots if lot.block == number], offers_kw[sales]
        by_direction = {
            way: float(by_step[directions == way].sum(axis=0)[block[sales[0]] == number].max())
            for way in dict.fromkeys(directions.tolist())
        }
        span = {"start": lots[0].start.isoformat(), "end": lots[-1].end.isoformat()}
        rows.append(span | {"offers_kw": by_direction} | tried.summary())
    warnings = _warnings(plant, rows)
    return DayVerification(
        rows=rows,
        warnings=warnings,
        statistics=total_statistics(found),
        _zone=plant.period.timeline.local,
    )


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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Verification(Solved):
    """The answer of `verify`."""

    _KEYS = (
        "quantity_kw",
        "samples",
        "failures",
        "reliability",
        "reliability_lower_bound",
        "required_reliability",
        "consistent",
        "ac",
        "errors_that_act",
        "history",
        "rolling",
    )

    quantity_kw: float
    required_reliability: float
    ac: dict[str, Any] | None
    """What an AC power flow makes of the tightest samples' schedules, if that was asked for."""
    errors_that_act: list[str]
    """With none, every sample is the forecast, and they say nothing of reliability."""
    history: dict[str, Any] | None = None
    """With learnt errors, the past days that the samples repeat."""
    rolling: dict[str, Any] | None = None
    """What foresight was worth, if the samples were decided step by step."""
    _failed: np.typing.NDArray[np.bool_]

    @property
    def samples(self) -> int:
        return len(self._failed)

    @property
    def failures(self) -> int:
        return int(self._failed.sum())

    @property
    def reliability(self) -> float:
        return 1 - self.failures / self.samples

    @property
    def reliability_lower_bound(self) -> float:
        """Clopper and Pearson's, with 95% confidence."""
        return float(least_share(self.samples, self.failures))

    @property
    def consistent(self) -> bool:
        """False if the required reliability would give this many failures in under 5% of tries."""
        return is_consistent(self.samples, self.failures, self.required_reliability)

    def plot(self) -> Figure:
        """The share of failures and its upper bound, as the samples came in."""
        from vppgen.report.decision_charts import verification_chart

        counts = np.unique(np.linspace(max(1, self.samples / 10), self.samples, 200).astype(int))
        failures = np.cumsum(self._failed)[counts - 1]
        bounds = 1 - least_share(counts, failures)
        return verification_chart(counts, failures / counts, bounds, 1 - self.required_reliability)


@overload
def verify(
    case: CaseSource | Model | Study, quantity_kw: float, **options: Any
) -> Verification: ...
@overload
def verify(case: Day, **options: Any) -> DayVerification: ...
@overload
def verify(case: Any, **options: Any) -> Verification | DayVerification: ...


def verify(
    case: CaseSource | Model | Study | Day,
    quantity_kw: float | None = None,
    *,
    awards: "AwardsSource | None" = None,
    samples: int | None = None,
    ac: bool = False,
    ac_samples: int = AC_SAMPLES,
    rolling: bool = False,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Verification | DayVerification:
    """How often a real schedule holds the quantity, on samples that no other study draws.

    Given a run, a day or the folder of one, it tries its offers. With `awards`, or given a schedule
    or its folder, it tries the awards under their schedule's plan. By default there are enough
    samples for 20 failures at the product's reliability. With `ac`, the schedules of the
    `ac_samples` tightest, as many roomiest, and those with the extreme errors go through
    pandapower. With `rolling`, each step is decided without knowing later errors.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    notes: list[str] = []
    source = to_verify(case, awards, notes)
    if isinstance(source, Study):
        quantity_kw = source.capacity.offer_kw if quantity_kw is None else quantity_kw
        source = source.case
    if isinstance(source, Day | Awarded) and quantity_kw is not None:
        raise InputError("a day has its own offers or awards to try, and takes no quantity")
    if isinstance(source, Awarded):
        plant, awarded_kw = source.rest()
        plant = settled(plant, awarded_kw, may_bid=False)
    elif isinstance(source, Day):
        plant = plant_for(source.case)
    else:
        plant = plant_for(source, "a quantity")
        if quantity_kw is None:
            raise InputError("give the quantity to try, or the folder of a run that has an offer")
    settings = Settings.of(**options)
    if samples is None:
        enough = round(_EXPECTED_FAILURES / (1 - plant.case.product.reliability))
        samples = min(max(enough, _FEWEST_BY_DEFAULT), _MOST_BY_DEFAULT)
    samples = Count(1, MOST_SAMPLES)("samples", samples)
    Count(1, 10_000)("ac-samples", ac_samples)
    if not settings.solving.is_built_in:
        raise InputError("verify uses the built-in solver only")
    if ac:
        require_ac(plant.case)
        check_sample_count(samples, plant.space.dimension)
    ac_samples = ac_samples if ac else 0
    trial = partial(_tried, samples, ac_samples, rolling)
    with with_workers(settings, plant.case) as settings:
        if not isinstance(source, Day | Awarded):
            return trial(plant, QUANTITY("quantity", quantity_kw), settings)
        boundaries = Boundaries.of(plant)
        if isinstance(source, Day):
            plan, offers = source._plan_for(boundaries), source.offers
            tried_kw = source._awarded_kw + [offer["offer_kw"] or 0.0 for offer in offers]
        else:
            planner = Planner(plant, boundaries, awarded_kw, settings.solving)
            plan, tried_kw = _along_awards(planner, source.plan, settings), awarded_kw
        how = f"{samples} {ac_samples} {rolling}"
        found = tried_day(plant, boundaries, plan, tried_kw, trial, settings, how)
        return replace(found, warnings=(*notes, *found.warnings))


def to_verify(
    given: Any, awards: "AwardsSource | None", notes: list[str]
) -> "CaseSource | Model | Study | Day | Awarded":
    """What a folder holds; with awards, those and any schedule that has been made for them."""
    folder = Path(given) if isinstance(given, str | os.PathLike) and Path(given).is_dir() else None
    source: CaseSource | Model | Study | Day | Awarded
    if folder and (folder / FILE).exists() and not (folder / RESULTS).exists():
        source = load_awarded(folder / FILE)
    else:
        source = finished(folder) if folder else getattr(given, "_awarded", given)
    if awards is None:
        return source
    study = source if isinstance(source, Day | Study) else None
    case = source.case if isinstance(source, Day | Study | Awarded) else case_of(source)[0]
    asked = Awarded(case, 0, awards_for(case, awards, study, folder, notes), case_hash(case))
    if study and folder and (folder / "schedule" / FILE).exists():
        stored = load_awarded(folder / "schedule" / FILE)
        is_its = stored.source_hash == asked.source_hash
        source = stored if is_its and np.array_equal(stored.awarded_kw, asked.awarded_kw) else asked
    if not isinstance(source, Awarded):
        return asked
    is_same = np.array_equal(source.awarded_kw, asked.awarded_kw)
    return source if is_same else replace(source, awarded_kw=asked.awarded_kw, plan=None)


def _along_awards(planner: Planner, plan: Plan | None, settings: Settings) -> Plan:
    """Their schedule's, in which each block has all its awards, even those that it cannot hold."""
    if plan is None:
        planned = planner.planned(may_bid=False)
        plan = (
            planned if planned.proof else offers_of(planner, settings, may_bid=False).planned
        ).plan
    block, awarded_kw = planner.day.period.block_of_lots, planner.awarded_kw
    totals_kw = np.bincount(block, awarded_kw)[block]
    shares = np.divide(awarded_kw, totals_kw, out=plan.shares.copy(), where=totals_kw > 0)
    return replace(plan, shares=shares)


def _tried(
    samples: int,
    ac_samples: int,
    rolling: bool,
    plant: Plant,
    quantity_kw: float,
    settings: Settings,
) -> Verification:
    reliability = plant.case.product.reliability
    held_kw = max(quantity_kw - TIE, 0.0)
    draws = partial(plant.space.independent, samples, settings.running.seed, 3)
    warnings, checked, foresight = assumption_warnings(plant), None, None
    if rolling:
        verdicts, foresight, solved = _rolled(plant, settings, draws(), samples, held_kw)
    else:
        # With no errors, all samples are the same.
        count = samples if plant.has_errors else 1
        with _holding_solver(plant, settings, count, held_kw) as solver:
            blocks = plant.space.independent(count, settings.running.seed, 3)
            verdicts = np.resize(
                np.concatenate([solver(each, held_kw) for each in blocks]), samples
            )
        solved = Solved(warnings=tuple(solver.warnings), statistics=solver.statistics)
    warnings += solved.warnings
    history = plant.space.past_days.facts if plant.space.past_days and plant.learns else None
    if history:
        warnings.append(
            f"the samples repeat the {history['days']:,} past days from which offers are "
            "learnt, so they are no fresh evidence; `backtest` tries offers on unseen days"
        )
    if samples < (needed := wilks_count(1 - reliability)):
        warnings.append(
            f"{samples:,} samples can refute this reliability but never confirm it; that "
            f"takes {needed:,}"
        )
    if undecided := int(np.sum(verdicts == _UNDECIDED)):
        warnings.append(
            f"{undecided:,} samples count as failures, as the search for a schedule ended "
            "undecided; a higher --node-limit searches longer"
        )
    if ac_samples and (verdicts == _HOLDS).any():
        holding = Samples.join(list(draws()))[np.flatnonzero(verdicts == _HOLDS)]
        checked, more = ac_check(plant, holding, held_kw, ac_samples, settings)
        warnings += more
    elif ac_samples:
        warnings.append("no sample holds the quantity, so there is no schedule for the AC check")
    return Verification(
        quantity_kw=quantity_kw,
        required_reliability=reliability,
        ac=checked,
        errors_that_act=list(plant.errors_that_act),
        history=history,
        rolling=foresight,
        statistics=solved.statistics,
        warnings=tuple(warnings),
        _failed=verdicts != _HOLDS,
    )


def _rolled(
    plant: Plant, settings: Settings, blocks: Iterable[Samples], samples: int, held_kw: float
) -> tuple[Floats, dict[str, Any], Solved]:
    """The verdicts, what foresight was worth, and how the solver fared."""
    route = prepared_route(plant, "capacity", settings, 1, samples)
    delivery = Delivery(plant, route, settings.solving, samples * len(plant.steps))
    task = partial(_both_ways, plant, delivery, plant.space.single(Sample()))
    counter = Counter(settings.running.progress, "verification", samples)
    with pool_for(task, settings, "rolling", plant.identity) as pool:
        chunks = [chunk for block in blocks for chunk in pool.map(block, held_kw, on_done=counter)]
    foreseen_kw, rolled_kw = np.concatenate([chunk.numbers for chunk in chunks]).T
    verdicts = np.where(rolled_kw >= held_kw, _HOLDS, _FAILS)
    worth = foresight_worth(foreseen_kw, rolled_kw, foreseen_kw < held_kw)
    statistics = total_statistics(chunks)
    warnings = fallback_warnings(statistics, delivery.route)
    return verdicts, worth, Solved(warnings=tuple(warnings), statistics=statistics)


def _both_ways(
    plant: Plant, delivery: Delivery, forecast: Samples, samples: Samples, held_kw: float
) -> Chunk:
    session, found = delivery.session(samples[:1]), []
    for at in range(len(samples)):
        sample = samples[at : at + 1]
        with naming_sample(plant, samples, at):
            levels = delivery.rolled_levels(session, sample, forecast)
            rolled_kw, foreseen_kw = (
                delivery.capacity_kw(session, sample, fixed, held_kw + TIE)
                for fixed in (levels, None)
            )
        found.append((max(foreseen_kw, rolled_kw), rolled_kw))
    return Chunk(np.array(found), session.statistics)


def _holding_solver(plant: Plant, settings: Settings, samples: int, held_kw: float) -> SampleSolver:
    # Any schedule will do, and with no objective the last one often needs little change.
    no_costs = np.zeros(plant.program.matrix.shape[1])
    plant = replace(plant, program=with_objective(plant.program, "capacity", no_costs))
    route = prepared_route(plant, "capacity", settings, 2 * samples, samples, [held_kw])
    return SampleSolver(plant, route, settings, _verdict, "verification", samples)


def _verdict(session: FastSession, _: int, quantity_kw: float) -> int:
    session.set_quantity(quantity_kw)
    return {True: _HOLDS, False: _FAILS, None: _UNDECIDED}[session.has_schedule()]
