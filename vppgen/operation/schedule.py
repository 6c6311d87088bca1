"""`schedule`: from awards and a measured state to a baseline, schedules and set-points."""

import os
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vppgen.arrays import DataFrame, Figure, Floats, data_frame, on_time_index
from vppgen.case.baseline import baseline_of, has_baseline, with_baseline
from vppgen.case.blocks import block_clock, from_step
from vppgen.case.constraints import BOUNDS, Constraint
from vppgen.case.fields import Case, case_hash
from vppgen.case.filling import rules_taken
from vppgen.case.products import FIXED
from vppgen.case.timeline import Timeline, to_utc
from vppgen.cells import defused
from vppgen.compiled import Model
from vppgen.errors import InputError, some_of
from vppgen.explanations.baseline_misses import baseline_misses
from vppgen.files import PathLike, json_text, listed, require_own_folder, staged
from vppgen.model.block import Boundaries
from vppgen.model.plant import Plant, compile_plant
from vppgen.operation.dispatch import Dispatch, dispatch_of
from vppgen.operation.split import Splitter
from vppgen.readers.awards import AwardsSource
from vppgen.readers.loading import CaseSource, load_case
from vppgen.readers.state import StateSource, levels_in, state_table, with_state
from vppgen.report.results import provenance
from vppgen.report.words import kilowatts, period_phrase
from vppgen.runtime.running import with_workers
from vppgen.runtime.samples import Solved
from vppgen.settings import CapacitySettings, Method, RunSettings, Settings, SolverSettings
from vppgen.studies.awarded import FILE, SCHEDULE_VERSION, Awarded, awards_for
from vppgen.studies.capacity import with_sample_count
from vppgen.studies.day_answer import Day
from vppgen.studies.explain import constraints_of_day
from vppgen.studies.fixed_baseline import settled
from vppgen.studies.folders import finished
from vppgen.studies.run import Study

if TYPE_CHECKING:
    import pandas as pd

_DIGITS = 6


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Schedule(Solved):
    """The answer of `schedule`."""

    cost: float | None
    """Of the dispatch at the forecast, from its first step on; None without a market."""
    awards: list[dict[str, Any]]
    """Each with its `product`, `start`, `end`, `direction`, `awarded_kw` and `shortfall_kw`."""
    _plant: Plant
    _dispatch: Dispatch
    _awarded: Awarded
    _splitter: Splitter
    _facts: dict[str, Any]

    @property
    def case(self) -> Case:
        """From the first step on, with the measured state."""
        return self._plant.case

    @property
    def holds(self) -> bool:
        """Whether every award does, at the reliability."""
        return not any(award["shortfall_kw"] for award in self.awards)

    @property
    def table(self) -> DataFrame:
        """The export, and each device's own power and its level at the step's end, by time."""
        return on_time_index(self._rows, "time", self._timeline.local)

    @property
    def baseline(self) -> DataFrame:
        """The export to declare, by time."""
        return on_time_index(data_frame(self._baseline()), "time", self._timeline.local)

    @property
    def setpoints(self) -> DataFrame:
        """Each device's power, and how far and at what cost it may move each way, by time."""
        return self._splitter.setpoints().set_index("time")

    @property
    def end_state(self) -> DataFrame:
        """Where the batteries, rooms and buffers are planned to end, in the form of `--state`."""
        last = self._rows[self._rows["step"] == self._rows["step"].max()]
        levels = last["energy_kwh"].fillna(last["temperature_c"])
        return state_table(
            self.case, dict(zip(last["table"] + "/" + last["id"], levels, strict=True))
        )

    def split(
        self, time: datetime | str, call_kw: float, state: "StateSource | None" = None
    ) -> "pd.Series[float]":
        """The devices' own powers, by table and id, that export the baseline and this call.

        A call is positive upward. `state` has the levels as they are now, in the form of `--state`;
        by default they are the schedule's. Where a grid carries the call only with other reactive
        powers than the schedule's, those are in `attrs["q_kvar"]`.
        """
        step = int(np.floor(_steps_to(self._timeline, time, "the time") + 1e-9))
        if not 0 <= step < self._timeline.steps:
            raise InputError(f"{time} is outside the schedule, {period_phrase(self.case)}")
        levels = None if state is None else levels_in(self.case, state)
        return self._splitter.split(step, call_kw, levels)

    def summary(self) -> dict[str, Any]:
        found = {"cost": self.cost, "holds": self.holds, "awards": self.awards}
        return self._facts | found | {"baseline": self._baseline()} | super().summary()

    def _gist(self) -> str:
        short = sum(bool(award["shortfall_kw"]) for award in self.awards)
        verdict = f"{short} of {len(self.awards)} awards fall short" if short else "all awards hold"
        return f"{self.case.name!r}, {period_phrase(self.case)}: {verdict}"

    def plot(self) -> Figure:
        """The baseline, the band that the awards may call around it, and the stores' levels."""
        from vppgen.report.schedule import schedule_chart

        return schedule_chart(self.case, self.summary(), self.table)

    def write(self, folder: PathLike) -> list[Path]:
        """Write `schedule.csv`, `baseline.csv`, `setpoints.csv`, `end_state.csv`, `summary.json`,
        `schedule.h5` and `report.html`."""
        from vppgen.report.schedule import schedule_html

        require_own_folder(Path(folder), "schedule")
        summary, setpoints = self.summary(), self._splitter.setpoints().round(_DIGITS)
        setpoints["time"] = [moment.isoformat() for moment in setpoints["time"]]
        with staged(folder) as scratch:
            for name, table in (("schedule", self._rows), ("setpoints", setpoints)):
                table.assign(id=table["id"].map(defused)).to_csv(
                    scratch / f"{name}.csv", index=False
                )
            data_frame(summary["baseline"]).to_csv(scratch / "baseline.csv", index=False)
            self.end_state.to_csv(scratch / "end_state.csv", index=False)
            (scratch / "summary.json").write_text(json_text(summary), encoding="utf-8")
            self._awarded.write(scratch / FILE)
            page = schedule_html(self.case, summary, self.table)
            (scratch / "report.html").write_text(page, encoding="utf-8")
            return listed(scratch, folder)

    @property
    def _timeline(self) -> Timeline:
        return self._plant.period.timeline

    @cached_property
    def _rows(self) -> DataFrame:
        from vppgen.model.schedule import schedule_table

        rows = schedule_table(self._plant, self._dispatch.x)
        rows = rows[rows["state"] == "disp"].reset_index(drop=True)
        return rows.assign(step=rows["step"] + self._awarded.first_step)

    def _baseline(self) -> list[dict[str, Any]]:
        timeline, market = self._timeline, self.case.market
        export_kw = self._dispatch.x[self._plant.export_kw[0, 0, :, 0]].round(_DIGITS) + 0.0
        prices = timeline.values(market.price_per_mwh) if market else [None] * timeline.steps
        return [
            {"time": timeline.edge(step).isoformat(), "export_kw": kw, "price_per_mwh": price}
            for step, (kw, price) in enumerate(zip(export_kw.tolist(), prices, strict=True))
        ]


def schedule(
    case: CaseSource | Model | Day | Study,
    awards: AwardsSource,
    *,
    start: datetime | str | None = None,
    state: "StateSource | None" = None,
    method: Method | None = None,
    samples: int | None = None,
    gap: float = Settings.solving.gap,
    seed: int = RunSettings.seed,
    workers: int | None = None,
    solver: str = SolverSettings.solver,
    **options: Any,
) -> Schedule:
    """The cheapest dispatch at the forecast under which the awards hold at the reliability, or else
    the one that misses least of them.

    `case` may be a day, a run or the folder of one, for which `awards` may be `"all"`. `start` is a
    later step from which to plan again, and `state` has the stores' levels at the start.
    """
    options |= {"seed": seed, "workers": workers, "solver": solver}
    capacity = CapacitySettings(method, samples, options.pop("sampler", None))
    folder = Path(case) if isinstance(case, str | os.PathLike) and Path(case).is_dir() else None
    source = finished(folder) if folder else case
    study = source if isinstance(source, Day | Study) else None
    loaded = source.case if isinstance(source, Day | Study | Model) else load_case(source)
    return schedule_of(
        loaded, study, folder, awards, start, state, Settings.of(capacity, gap=gap, **options)
    )


def schedule_of(
    case: Case,
    study: Day | Study | None,
    folder: Path | None,
    awards: AwardsSource,
    start: datetime | str | None,
    state: "StateSource | None",
    settings: Settings,
) -> Schedule:
    notes: list[str] = []
    awarded_kw, first = awards_for(case, awards, study, folder, notes), _first_step(case, start)
    rest = from_step(case, first)
    if state is not None:
        rest, _, lacking = with_state(rest, state)
        notes += lacking
    elif first and (case.batteries or case.heat_pumps or case.buffers):
        notes.append(
            "no state is given, so the stores start at this step as the case has them at its first"
        )
    constraints = _for_the_rest(case, rest, notes) if first else rest.constraints
    measured = rest.model_copy(update={"product": case.product, "constraints": constraints})
    measured._blocks_start = None
    awarded = Awarded(measured, first, awarded_kw, case_hash(case))
    plant, rest_kw = awarded.rest()
    if has_baseline(case):
        plant = settled(plant, rest_kw, may_bid=False)
        if state is not None or first:
            plant = _departing(plant, rest_kw, notes)
        product = plant.case.product
        declared = with_baseline(measured, product.baseline, product.baseline_chosen)
        awarded = replace(awarded, case=declared)
    plan = study._plan_for(Boundaries.of(plant)) if isinstance(study, Day) and not first else None
    with with_workers(with_sample_count(plant, settings), plant.case) as running:
        dispatch = dispatch_of(plant, rest_kw, running, plan)

    shortfall_kw = dispatch.shortfall_kw.round(3)
    rows = [
        {"product": lot.product.name} | lot.labels() | {"awarded_kw": kw, "shortfall_kw": short_kw}
        for lot, kw, short_kw in zip(
            plant.lots, rest_kw.tolist(), shortfall_kw.tolist(), strict=True
        )
        if kw
    ]
    if shortfall_kw.any():
        short = (
            f"{plant.lots[at]} by {kilowatts(shortfall_kw[at])}"
            for at in np.flatnonzero(shortfall_kw)
        )
        notes.append(f"this schedule misses least, but its awards fall short: {some_of(short)}")
    costs, forecast = plant.program.objectives.get("cost"), plant.parameters_of(plant.usual_sample)
    timeline = plant.period.timeline
    facts = provenance(
        SCHEDULE_VERSION,
        name=case.name,
        currency=case.currency,
        reliability=case.product.reliability,
        rules=rules_taken(case),
        timezone=str(timeline.local),
        block_clock=str(block_clock(timeline)),
        start=timeline.edge(0).isoformat(),
        end=timeline.edge(timeline.steps).isoformat(),
        case_hash=awarded.source_hash,
        seed=settings.running.seed,
        errors_that_act=list(plant.errors_that_act),
        constraints=constraints_of_day(plant, rest_kw - dispatch.shortfall_kw, settings),
    )
    if has_baseline(case):
        facts["baseline_kw"] = baseline_of(plant.case)
    return Schedule(
        cost=None if costs is None else float(costs.at(forecast) @ dispatch.x),
        awards=rows,
        warnings=tuple(dict.fromkeys([*plant.notes, *dispatch.warnings, *notes])),
        statistics=dispatch.statistics,
        _plant=plant,
        _dispatch=dispatch,
        _awarded=replace(awarded, plan=dispatch.plan),
        _splitter=Splitter(plant, dispatch),
        _facts=facts,
    )


def _for_the_rest(case: Case, rest: Case, notes: list[str]) -> tuple[Constraint, ...]:
    """A bound over the period is cut to the share of it that is left, unless the state has
    replaced its constraint by one for what is left."""
    share, found = rest.product.duration_hours / case.product.duration_hours, {}
    for stated, row in zip(case.constraints, rest.constraints, strict=True):
        if row is stated and row.over == "period":
            bounds = {name: bound for name in BOUNDS if (bound := getattr(row, name)) is not None}
            found[row.id] = row.model_copy(update={name: share * bounds[name] for name in bounds})
    if found:
        notes.append(
            f"the constraints {some_of(found)} get {share:.0%} of their bounds, as that much of "
            "the period is left; for what is really left, give what each has used as its "
            "energy_kwh in the state"
        )
    return tuple(found.get(row.id, row) for row in rest.constraints)


def _departing(plant: Plant, awarded_kw: Floats, notes: list[str]) -> Plant:
    """From a state that the baseline was not made for, the operator still needs a schedule."""
    for cause in baseline_misses(plant, plant.parameters_of(plant.usual_sample)):
        notes.append(
            "the case's baseline cannot be followed from this state, so this schedule has a new "
            f"one for the awards, which must be declared. At best {cause}"
        )
        again = replace(compile_plant(with_baseline(plant.case, FIXED)), notes=plant.notes)
        return settled(again, awarded_kw, may_bid=False)
    return plant


def _first_step(case: Case, start: datetime | str | None) -> int:
    if start is None:
        return 0
    steps = _steps_to(timeline := Timeline.of(case), start, "--from")
    if not 0 <= steps < timeline.steps:
        raise InputError(f"--from {start} is outside the period, {period_phrase(case)}")
    if abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"--from {start} falls within a step of {case.time.step_minutes:g} minutes; the next "
            f"begins at {timeline.edge(int(steps) + 1):%H:%M}"
        )
    return round(steps)


def _steps_to(timeline: Timeline, given: datetime | str, what: str) -> float:
    """A time of day is the first such in the period, and a time with no offset is local."""
    first = timeline.edge(0)
    try:
        if isinstance(given, str) and len(given) <= len("00:00:00") and ":" in given:
            moment = datetime.combine(first.date(), time.fromisoformat(given.zfill(5)))
            is_next_day = (
                moment.time() < first.time() and timeline.edge(timeline.steps).date() > first.date()
            )
            is_next_day &= moment.time() < timeline.edge(timeline.steps).time()
            moment += timedelta(days=is_next_day)
        else:
            moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)
    except (TypeError, ValueError):
        raise InputError(
            f"{what} must be a time such as 14:00 or {first:%Y-%m-%dT14:00}, not {given!r}"
        ) from None
    if moment.tzinfo is None and timeline.case.time.timezone is None:
        moment = moment.replace(tzinfo=first.tzinfo)
    try:
        return timeline.steps_after_start(to_utc(moment, timeline.case.time))
    except ValueError as error:
        raise InputError(f"{what}: {error}") from None
