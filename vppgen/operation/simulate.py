"""`simulate`: day after day, bid, clear, schedule, deliver, restore and settle."""

import warnings
from datetime import date
from typing import Any

import numpy as np

from vppgen.arrays import Ints
from vppgen.bidding.asking import FLOOR, MARGIN
from vppgen.case.baseline import as_stated
from vppgen.case.dated import DAY_S, clock_seconds, date_of, instants, on_the_clock
from vppgen.case.fields import Case, case_hash, products_of
from vppgen.case.filling import rules_taken
from vppgen.case.operation import operation_terms
from vppgen.case.timeline import Timeline
from vppgen.compiled import Model
from vppgen.errors import CaseWarning, InputError, some_of
from vppgen.explanations.end_levels import with_reachable_ends
from vppgen.model.plant import compile_plant
from vppgen.operation.days import Calendar, traded_days
from vppgen.operation.delivery import operate
from vppgen.operation.ledger import Ledger
from vppgen.operation.simulation import SIMULATION_VERSION, Simulation, Trace
from vppgen.operation.trading import Markup
from vppgen.readers.inlining import WholeSeries
from vppgen.readers.loading import CaseSource, case_and_notes
from vppgen.readers.signals import Signal, read_signal
from vppgen.report.results import provenance
from vppgen.runtime.running import with_workers
from vppgen.settings import CapacitySettings, DaySettings, RunSettings, Settings, SolverSettings
from vppgen.studies.other_days import dated_series, days_between

_LONGEST_PERIOD_HOURS = 25


def simulate(
    case: CaseSource | Model,
    first_day: date | str,
    last_day: date | str,
    *,
    trace: bool = False,
    risk: float = DaySettings.risk,
    margin: float = 0.0,
    floor: float = 0.0,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Simulation:
    """Operate the plant on each day, both dates included, with only what was known at the time.

    `risk`, `margin` and `floor` are those of `bid`. `trace` keeps every value of the signal.
    Only a case's file or dict still has its stamped profiles' other days.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    source, whole = case.case if isinstance(case, Model) else case, WholeSeries()
    loaded, notes = case_and_notes(source, dated=whole)
    for note in () if isinstance(source, Case) else notes:
        warnings.warn(note, CaseWarning, stacklevel=2)
    return simulation_of(
        loaded, whole, first_day, last_day, trace, margin, floor, risk=risk, **options
    )


def simulation_of(
    case: Case,
    whole: WholeSeries,
    first_day: date | str,
    last_day: date | str,
    trace: bool,
    margin: float,
    floor: float,
    **options: Any,
) -> Simulation:
    chosen = CapacitySettings.among(options), DaySettings.among(options)
    others = {
        key: value for key, value in options.items() if not any(hasattr(of, key) for of in chosen)
    }
    settings, markup = (
        Settings.of(*chosen, **others),
        Markup(MARGIN("margin", margin), FLOOR("floor", floor)),
    )
    days = days_between(first_day, last_day, "simulation")
    if case.product.duration_hours > _LONGEST_PERIOD_HOURS:
        raise InputError("a simulation takes a period of a day at most, or its days would overlap")
    case, unreachable = with_reachable_ends(as_stated(case))
    series, repeated = dated_series(case, whole, days)
    signals, of_signals = _signals(case, days)
    calendar, carried = Calendar(compile_plant(case), series, int(days[0])), None
    ledger, kept = Ledger(), Trace(Timeline.of(case).local) if trace else None
    with with_workers(settings, case) as running:
        for day, found in traded_days(calendar, days, markup, running):
            if isinstance(found, str):
                ledger.skip(day, found)
                continue
            operated = operate(
                found.plant, found.traded.dispatch, found.actual, signals, carried, trace
            )
            ledger.enter(day, found, operated)
            carried = operated.carried
            if kept and operated.trace:
                kept.add(operated.trace)
    facts = provenance(
        SIMULATION_VERSION,
        name=case.name,
        currency=case.currency,
        reliability=case.product.reliability,
        rules=rules_taken(case),
        timezone=str(Timeline.of(case).local),
        case_hash=case_hash(case),
        seed=settings.running.seed,
        first_day=date_of(days[0]).isoformat(),
        last_day=date_of(days[-1]).isoformat(),
        is_called=bool(signals),
    )
    return ledger.closed(case, facts, [*unreachable, *repeated, *of_signals], kept)


def _signals(case: Case, days: Ints) -> tuple[dict[str, Signal], list[str]]:
    """What calls each product, by its name; and warnings."""
    timeline, notes = Timeline.of(case), []
    start_s = float(timeline.starts_s(days[:1].astype(float))[0])
    # By the clock, as the last day may have another length than the case's own.
    end_clock_s = clock_seconds(timeline.edge(timeline.steps)) + DAY_S * (days[-1:] - timeline.day)
    end_s = float(instants(end_clock_s.astype(np.float64), timeline.local)[0])
    signals, frequency = dict[str, Signal](), None
    for product in products_of(case):
        terms = operation_terms(case, product)
        if terms.called_by == "frequency":
            assert case.frequency is not None
            frequency = frequency or read_signal(case.frequency, case, "frequency", start_s, end_s)
            signals[product.name] = frequency
        elif terms.called_by == "signal":
            assert terms.signal is not None
            signals[product.name] = read_signal(terms.signal, case, "share", start_s, end_s)
    if not signals:
        notes.append("nothing was called, as the case has no `frequency` and no `signal` for it")
    elif idle := [product.name for product in products_of(case) if product.name not in signals]:
        notes.append(f"{some_of(idle)} was never called, as it has no `signal` or `frequency`")
    for signal in dict.fromkeys(signals.values()):
        notes += [*signal.notes, *_gap_warnings(signal, timeline)]
    return signals, notes


def _gap_warnings(signal: Signal, timeline: Timeline) -> list[str]:
    begins_s, ends_s = signal.gaps_s
    if not len(begins_s):
        return []
    lengths_s = ends_s - begins_s
    longest = ", ".join(
        f"{lengths_s[at]:,.0f} s from {on_the_clock(begins_s[at], timeline.local):%Y-%m-%d %H:%M}"
        for at in np.argsort(-lengths_s, kind="stable")[:3]
    )
    gaps = f"{len(begins_s):,} gap{'s' if begins_s[1:].size else ''} of {lengths_s.sum():,.0f} s"
    return [f"a signal has {gaps}, in which nothing is called; the longest: {longest}"]
