"""Make each past day's offer from what was known then, and hold it against what was there."""

import hashlib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.baseline import as_stated, has_baseline
from vppgen.case.blocks import is_day
from vppgen.case.dated import DAY_S, Dated, date_of
from vppgen.case.fields import Case, case_hash, products_of
from vppgen.case.filling import rules_taken
from vppgen.case.products import results_of
from vppgen.case.slips import history_doubts, unit_faults
from vppgen.case.timeline import Timeline, dated
from vppgen.case.uncertainty import Sample
from vppgen.compiled import Model
from vppgen.errors import CaseWarning, InputError, some_of
from vppgen.explanations.end_levels import with_reachable_ends
from vppgen.files import PathLike
from vppgen.model.plant import Plant, compile_plant
from vppgen.readers.auction_results import reserve_prices
from vppgen.readers.inlining import WholeSeries
from vppgen.readers.loading import CaseSource, case_and_notes
from vppgen.report.results import provenance
from vppgen.runtime.chunks import CHUNK_SAMPLES
from vppgen.runtime.preparation import fallback_warnings, gap_warnings, prepared_route
from vppgen.runtime.running import Counter, pool_for, with_workers
from vppgen.runtime.samples import total_statistics
from vppgen.settings import CapacitySettings, Method, RunSettings, Settings, SolverSettings
from vppgen.solvers.bunching import Bunches
from vppgen.studies.backtest_answer import Backtest, answer_from
from vppgen.studies.backtest_days import (
    Bidder,
    BlockBidder,
    Calendar,
    DayOutcome,
    LotBidder,
    replayed,
)
from vppgen.studies.delivery import Delivery
from vppgen.studies.other_days import (
    changes_its_forecasts,
    dated_profiles,
    dated_series,
    days_between,
)
from vppgen.uncertainty.past import UnusableDay
from vppgen.uncertainty.space import supported_alpha

_VERSION = 1
_OTHER_RELIABILITIES = (0.5, 0.8, 0.9, 0.95, 0.99, 0.999)


def backtest(
    case: CaseSource | Model,
    first_day: date | str,
    last_day: date | str,
    *,
    rolling: bool = False,
    results: PathLike | None = None,
    samples: int | None = None,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Backtest:
    """Move the period to each day by the local clock, both dates included. Make the offer as
    `estimate_capacity` or `day` would have, and solve the day as it really was.

    With `rolling`, that day is decided step by step. `results` is a file of auction results,
    which adds revenue, as the product's own do.
    Only a case's file or dict still has its stamped profiles' other days.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    source, whole = case.case if isinstance(case, Model) else case, WholeSeries()
    loaded, notes = case_and_notes(source, dated=whole)
    for note in () if isinstance(source, Case) else notes:
        warnings.warn(note, CaseWarning, stacklevel=2)
    return backtest_of(loaded, whole, first_day, last_day, rolling, results, samples, **options)


def backtest_of(
    case: Case,
    whole: WholeSeries,
    first_day: date | str,
    last_day: date | str,
    rolling: bool,
    results: PathLike | None,
    samples: int | None,
    **options: Any,
) -> Backtest:
    days, reliability = days_between(first_day, last_day, "backtest"), case.product.reliability
    series, notes = dated_series(case := as_stated(case), whole, days)
    is_planned = is_day(case) or has_baseline(case) or changes_its_forecasts(case, series)
    method: Method | None = None if is_planned else "monte-carlo"
    settings = Settings.of(CapacitySettings(method, samples), **options)
    case, unreachable = with_reachable_ends(case)
    if faults := unit_faults(case, days[-1]):
        raise InputError(faults)
    of_prices: list[str] = []
    prices = _own_prices(case) if results is None else _prices(results, case, days, of_prices)
    by_day: Mapping[Any, Floats]
    if is_planned:
        plant = _learning(compile_plant(case))
        by_day = {place: whole_series.values for place, whole_series in series.items()}
    else:
        calendar, notes, day_samples = _calendar(case, whole, days)
        plant, by_day = calendar.plant, calendar.profiles
    if not (alpha := supported_alpha(case, plant.errors_that_act)):
        raise InputError("a declared empirical error has too few values to make any offer")
    others = [level for level in _OTHER_RELIABILITIES if level != reliability]
    alphas = [alpha, *(alpha * (1 - level) / (1 - reliability) for level in others)]
    own_hash, seed, gap = case_hash(case), settings.running.seed, settings.solving.gap
    with with_workers(settings) as running:
        bidder: Bidder
        if is_planned:
            alone = replace(settings, running=RunSettings(seed))
            bidder, routes, size = BlockBidder(plant, series, alphas, alone, rolling), [], 1
        else:
            route = prepared_route(plant, "capacity", running, len(days) * day_samples, len(days))
            solves = len(days) * (plant.period.timeline.steps if rolling else 1)
            delivery = Delivery(plant, route, settings.solving, solves)
            # Another solver, if one is asked for, gets every sample.
            examples = calendar.examples(days)[: None if settings.solving.is_built_in else 0]
            bunches = Bunches(plant.program, examples)
            bidder = LotBidder(
                calendar, route, bunches, delivery, alphas, samples, seed, gap, rolling
            )
            routes, size = [route, delivery.route], CHUNK_SAMPLES
        values = hashlib.sha256(
            b"".join(numbers.tobytes() for numbers in by_day.values())
        ).hexdigest()
        counter = Counter(running.running.progress, "backtest", len(days))
        with pool_for(
            partial(replayed, bidder), running, f"backtest {days[0]} {rolling}", own_hash, values
        ) as pool:
            chunks = pool.map(days, on_done=counter, size=size)
    outcomes = (outcome for chunk in chunks for outcome in chunk.days)
    found = dict(zip(days.tolist(), outcomes, strict=True))
    if not any(outcome.lots for outcome in found.values()):
        reasons = [f"{date_of(day)}: {outcome.skipped_because}" for day, outcome in found.items()]
        raise _none_usable(reasons)
    statistics = total_statistics(chunks)
    assert plant.period.past is not None
    notes += (
        of_prices
        + history_doubts(case, days[-1])
        + _day_warnings(found, gap)
        + plant.period.past.gap_warnings(days[0], days[-1])
        + fallback_warnings(statistics, *routes)
    )
    origin = provenance(
        _VERSION, name=case.name, case_hash=own_hash, seed=seed, rules=rules_taken(case)
    )
    answer = answer_from(case, found, [reliability, *others], rolling, prices, origin)
    return replace(answer, warnings=(*unreachable, *notes, *answer.warnings), statistics=statistics)


def _own_prices(case: Case) -> dict[str, tuple[Dated, str]] | None:
    """What the `results` of its one product paid, by direction."""
    product, *others = products_of(case)
    found: dict[str, tuple[Dated, str]] = {}
    for direction in () if others else product.directions:
        if results := results_of(product, direction):
            paid = results.model_copy(update={"values": results.mean_values or results.values})
            found[direction] = dated(paid, case.time), "results"
    return found or None


def _prices(
    results: PathLike, case: Case, days: Ints, notes: list[str]
) -> dict[str, tuple[Dated, str]]:
    """By direction, with the column's header."""
    product, *others = products_of(case)
    if others:
        raise InputError("--results has the prices of one product, and the case has several")
    found: dict[str, tuple[Dated, str]] = {}
    for direction in product.directions:
        paid, header = reserve_prices(results, case, product, direction, notes)
        found[direction] = dated(paid, case.time), header
    for series, _ in found.values():
        if np.isnan(Timeline.of(case).on_days(series, days.astype(float))).all():
            span = " to ".join(
                str(date_of(end_s // DAY_S)) for end_s in (series.start_s, series.end_s)
            )
            raise InputError(
                f"has no price for any of these days; it runs from {span}", str(results)
            )
    return found


def _learning(plant: Plant) -> Plant:
    if not plant.learns:
        message = (
            "a backtest needs to know what really happened: give `history` for a profile that "
            "acts on the reserve, or `fleets`"
        )
        if plant.case.history:
            message += ". This history changes nothing: is its profile unused, or always above 1?"
        raise InputError(message)
    return plant


def _calendar(case: Case, whole: WholeSeries, days: Ints) -> tuple[Calendar, list[str], int]:
    """Compiled once, and set on the first usable day. With warnings, and that day's samples."""
    case, profiles, notes = dated_profiles(case, whole, days)
    plant = compile_plant(case, Sample(profiles={name: case.profiles[name] for name in profiles}))
    past = _learning(plant).period.past
    assert past is not None
    calendar, reasons = Calendar(plant, past, days[0], profiles), []
    for day in days.tolist():
        try:
            replays, _ = calendar.open(day)
            return replace(calendar, plant=replace(plant, day=day)), notes, len(replays.samples)
        except UnusableDay as error:
            reasons.append(f"{date_of(day)}: {error.reason}")
    raise _none_usable(reasons)


def _none_usable(reasons: list[str]) -> InputError:
    return InputError(
        "none of these days can be used. " + "; ".join(dict.fromkeys([reasons[0], reasons[-1]]))
    )


def _day_warnings(found: Mapping[int, DayOutcome], gap: float) -> list[str]:
    by_reason: dict[str, list[date]] = {}
    for day, outcome in found.items():
        if reason := outcome.skipped_because:
            by_reason.setdefault(reason.partition(", with ")[0], []).append(date_of(day))
    notes = [
        f"skipped {len(days):,} day{'s' if days[1:] else ''} ({reason}): {some_of(days)}"
        for reason, days in by_reason.items()
    ]
    if stale := sum(outcome.is_stale for outcome in found.values()):
        notes.append(f"on {stale:,} days, the history or a log had had nothing new for over a week")
    return notes + gap_warnings(max(outcome.gap for outcome in found.values()), gap)
