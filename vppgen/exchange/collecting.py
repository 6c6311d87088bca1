"""From other solvers' solution files to capacities and a supply curve."""

import shutil
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case, products_of
from vppgen.case.filling import departures_from_rules
from vppgen.errors import InfeasibleError, InputError, listing
from vppgen.estimators.quantiles import Estimate, quantile_of_parts
from vppgen.exchange.auditing import Audit, Finding
from vppgen.exchange.days import compile_day
from vppgen.files import PathLike
from vppgen.formats.batch import Batch, Schedules
from vppgen.formats.batch_folder import DAY_FILE, read_batch, write_batch
from vppgen.formats.problem_file import write_problem
from vppgen.model.plant import Plant, compile_plant
from vppgen.runtime.chunks import Workers
from vppgen.runtime.running import Counter, with_workers
from vppgen.runtime.samples import Evaluations, Status, settled_kw
from vppgen.settings import CapacitySettings, CurveSettings, Progress, Settings
from vppgen.studies.capacity import Capacity, bound_alpha_of, capacity_from, learnt_capacity_from
from vppgen.studies.curve import SupplyCurve, curve_from
from vppgen.studies.offers import merged_warnings, share_of
from vppgen.uncertainty.past import DAYS_BACK
from vppgen.uncertainty.samples import Samples

_MOST_FAULTS_SHOWN = 100
NO_DUALS_IN_MILPS = (
    "no prices: MILP solutions have no duals. Compile the batch with --relax, or write a second "
    "batch with these solutions' integers fixed: vppgen collect DIR --fix-integers NEW_DIR"
)
_NO_DUALS_IN_FILES = (
    "no prices: {count:,} solutions have no duals, such as that of {name}. Use CBC's "
    "`-printingOptions all` or Gurobi's `JSONSolDetail=1 ResultFile=NAME.json`, or put SCIP's "
    "duals in NAME.dual"
)
_RELAXED_CAPACITY = (
    "no offer: this batch is relaxed, so its capacities are upper bounds, not real schedules; "
    "compile one without --relax"
)


class _SolutionFaults(InputError):
    def __str__(self) -> str:
        count = len(self.faults)
        problems, have = ("problem", "has") if count == 1 else ("problems", "have")
        heading = f"{count:,} {problems} in {self.source} {have} no usable solution:"
        return listing(heading, [fault.message for fault in self.faults], _MOST_FAULTS_SHOWN)


@dataclass(frozen=True, kw_only=True, eq=False)
class Collected:
    """The answer of `collect`."""

    case: Case = field(repr=False)
    capacity: Capacity | None
    """None for a day, and for a batch with fixed integers, which has cost problems only."""
    supply: SupplyCurve | None = field(repr=False)
    """None without cost problems, or without their duals."""
    warnings: tuple[str, ...]
    offers: list[dict[str, Any]] | None = field(default=None, repr=False)
    """Of a day: a row for each product, block and direction, with the `offer_kw` that these samples
    give under its plan, and its own `day_offer_kw`."""
    blocks: tuple[Capacity, ...] = field(default=(), repr=False)
    """Of a day: what each block holds of its lots and awards together."""
    _batches: list[Batch] = field(repr=False)
    _folder: Path = field(repr=False)
    _schedules: Schedules | None = field(repr=False)

    def summary(self) -> dict[str, Any]:
        problems = sum(len(batch.entries) for batch in self._batches)
        summary: dict[str, Any] = {"problems": problems, "integers": self._batches[0].integers}
        if self.capacity is not None:
            summary |= _with_samples(self.capacity)
        if self.offers is not None:
            summary |= {"offers": self.offers, "blocks": list(map(_with_samples, self.blocks))}
        curve = {"curve": None} if self.supply is None else self.supply.summary()
        return summary | curve | {"warnings": list(self.warnings)}

    def write_fixed_batch(self, folder: PathLike, *, expand: bool | None = None) -> list[Path]:
        """Write the cost problems as LPs with the integers found, whose duals are the prices.

        They are expanded if the first batch was, unless `expand` says otherwise.
        """
        if self._schedules is None:
            raise InputError("only a batch with integer cost problems has integers to fix")
        if np.isnan(self._schedules.gaps).all():
            raise InfeasibleError("no cost problem of this batch has a schedule to fix")
        if Path(folder).resolve() == self._folder.resolve():
            raise InputError("the second batch needs a folder of its own")
        (first,) = self._batches
        expand = first.expand if expand is None else expand
        batch = replace(first, fixed=self._schedules, expand=expand)

        def write_base(scratch: Path) -> None:
            problem = batch.program.problem("cost", batch.parameters[0], relax=True)
            write_problem(scratch / f"cost.{batch.format}", batch.program, problem)
            shutil.copyfile(self._folder / "model.h5", scratch / "model.h5")
            if (names := self._folder / "names.csv").is_file():
                shutil.copyfile(names, scratch / names.name)

        return write_batch([batch], folder, write_base)


def _with_samples(capacity: Capacity) -> dict[str, Any]:
    return capacity.summary() | {"capacities_kw": capacity._solved.capacity_kw.tolist()}


def collect(
    folder: PathLike,
    *,
    risk: float = CurveSettings.risk,
    gap: float = Settings.solving.gap,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Collected:
    """Read and check the solutions in a batch's folder `problems`.

    Raises `InputError` with a fault for each problem whose solution is missing, cut off, stale,
    stopped by a limit, or further than `gap` from the best.
    """
    settings = Settings.of(CurveSettings(risk=risk), gap=gap, workers=workers, progress=progress)
    batches = read_batch(folder)
    by_batch = _findings(batches, Path(folder, "problems").absolute(), settings)
    if faults := [found.fault for findings in by_batch for found in findings if found.fault]:
        raise _SolutionFaults(faults, str(folder))
    if batches[0].block:
        return _collected_day(Path(folder), batches, by_batch, settings)

    (batch,), (findings,) = batches, by_batch
    capacities = [found for found in findings if found.entry.quantity_kw is None]
    capacity = (
        _capacity(compile_plant(batch.case), batch, capacities, settings) if capacities else None
    )
    warnings = list(capacity.warnings) if capacity else []
    # A batch does not record which of its values came from the preset.
    (product,) = products_of(batch.case)
    warnings += [
        f"this batch has product.{name} = {getattr(product, name) or 0:g}, where its "
        f"preset now has {value:g}; unless the case sets that itself, compile it again"
        for name, value in departures_from_rules(batch.case, product).items()
    ]
    supply = schedules = None
    costs = findings[len(capacities) :]
    if batch.solved_kw and batch.has_integers:
        schedules = _schedules(batch, costs)
        warnings.append(NO_DUALS_IN_MILPS)
    elif unpriced := [found.entry.name for found in costs if np.isnan(found.price)]:
        warnings.append(_NO_DUALS_IN_FILES.format(count=len(unpriced), name=unpriced[0]))
    elif batch.solved_kw:
        supply = _supply(batch, costs, settings)
        warnings += supply.warnings
    return Collected(
        case=batch.case,
        capacity=capacity,
        supply=supply,
        warnings=tuple(warnings),
        _batches=batches,
        _folder=Path(folder).absolute(),
        _schedules=schedules,
    )


def _findings(batches: list[Batch], folder: Path, settings: Settings) -> list[list[Finding]]:
    counter = Counter(settings.running.progress, "batch", sum(len(b.entries) for b in batches))
    findings = []
    with with_workers(settings) as settings:
        for batch in batches:
            # Starting a worker takes as long as reading some million values.
            is_small = len(batch.entries) * sum(batch.program.matrix.shape) < 5_000_000
            executor = None if is_small else settings.running.executor
            with Workers(Audit(batch, folder, settings.solving.gap), executor) as pool:
                chunks = pool.map(batch.entries, on_done=counter)
                findings.append([finding for chunk in chunks for finding in chunk])
    return findings


def _collected_day(
    folder: Path, batches: list[Batch], findings: list[list[Finding]], settings: Settings
) -> Collected:
    model = compile_day(folder / DAY_FILE)
    blocks = [
        _capacity(*of_block, settings)
        for of_block in zip(model._blocks(), batches, findings, strict=True)
    ]
    day, offers = model._day, []
    for lot, share, award_kw, stated in zip(
        model._plant.lots,
        day._plan.shares.tolist(),
        day._awarded_kw.tolist(),
        day.offers,
        strict=True,
    ):
        block = blocks[lot.block]
        offers.append(
            lot.labels()
            | {
                "product": lot.product.name,
                "offer_kw": share_of(block.offer_kw, share, award_kw),
                "capacity_kw": share_of(block.capacity_kw, share, award_kw),
                "awarded_kw": award_kw,
                "day_offer_kw": stated["offer_kw"],
            }
        )
    return Collected(
        case=day.case,
        capacity=None,
        supply=None,
        warnings=tuple(merged_warnings(model._plant, [block.summary() for block in blocks])),
        offers=offers,
        blocks=tuple(blocks),
        _batches=batches,
        _folder=folder.absolute(),
        _schedules=None,
    )


def _capacity(plant: Plant, batch: Batch, findings: list[Finding], settings: Settings) -> Capacity:
    values = np.array([(-found.value, -found.bound) for found in findings])
    status = np.where(np.isinf(values[:, 0]), Status.INFEASIBLE, Status.PROVEN)
    capacity_kw, bound_kw = settled_kw(values).T
    solved = Evaluations(batch.samples, capacity_kw, bound_kw, status)
    settings = replace(settings, capacity=CapacitySettings("monte-carlo", len(findings)))
    gap, warnings = max(found.gap for found in findings), []
    if (status == Status.INFEASIBLE).all():
        warnings.append("no sample has a feasible schedule, even without reserve")
    if plant.learns:
        warnings += _leave_out_unsampled_gaps(plant, batch.samples)
        capacity = learnt_capacity_from(solved, gap, settings, plant)
    else:
        estimate, more = _declared_estimate(plant, capacity_kw)
        capacity, warnings = capacity_from(estimate, solved, gap, settings, plant), warnings + more
    if batch.relax and batch.program.integer.any():
        return replace(capacity, offer_kw=None, warnings=(_RELAXED_CAPACITY, *warnings))
    return replace(capacity, warnings=(*warnings, *capacity.warnings))


def _leave_out_unsampled_gaps(plant: Plant, samples: Samples) -> list[str]:
    """A stored batch may be from a release that skipped every day with a gap. The plant then does
    so too, and the warning is returned."""
    days = plant.space.past_days
    assert days is not None
    unsolved = np.setdiff1d(days.replays.samples.arrays[DAYS_BACK], samples.arrays[DAYS_BACK])
    if not len(unsolved) or not days.are_bridged(unsolved):
        return []
    days.leave_out(unsolved)
    return [f"the samples leave out {len(unsolved):,} past days that have short gaps"]


def _declared_estimate(plant: Plant, capacity_kw: Floats) -> tuple[Estimate, list[str]]:
    # One hypercube says nothing about its own error, so its samples count as independent.
    alpha, rng = 1 - plant.case.product.reliability, np.random.default_rng(0)
    parts = np.array_split(capacity_kw, min(len(capacity_kw), 1000))
    estimate = quantile_of_parts(parts, alpha, bound_alpha_of(plant), rng)
    if not plant.errors_that_act:
        return replace(estimate, lower_bound=estimate.value, standard_error=None), []
    if len(capacity_kw) * alpha >= 1 - 1e-9:
        return estimate, []
    return replace(estimate, standard_error=None), [
        f"capacity_kw is only the least of {len(capacity_kw):,} samples, "
        "and likely above the capacity at this reliability"
    ]


def _supply(batch: Batch, findings: list[Finding], settings: Settings) -> SupplyCurve:
    table: Floats = np.tile([np.inf, np.inf, 0.0], (len(batch.samples), len(batch.solved_kw), 1))
    for found in findings:
        table[batch.place_of(found.entry)] = found.value, found.price, 0.0
    if batch.fixed is not None:
        table[:, :, 2] = np.nan_to_num(batch.fixed.gaps)
    return curve_from(table, batch.quantities_kw, batch.samples, settings, batch.case)


def _schedules(batch: Batch, findings: list[Finding]) -> Schedules:
    shape = len(batch.samples), len(batch.solved_kw)
    binaries = np.zeros((*shape, len(batch.program.switches.column)), dtype=np.int8)
    gaps = np.full(shape, np.nan)
    for found in findings:
        if found.binaries is not None:
            place = batch.place_of(found.entry)
            binaries[place], gaps[place] = found.binaries, found.gap
    return Schedules(binaries, gaps)
