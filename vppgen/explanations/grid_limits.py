"""What easing the limits of the grid, the meters and the constraints gives, found by solving again.

A dual is only a promise: it holds until the next limit binds, which on a feeder may be at once.
So duals choose which limits to try, and which to try together, and real schedules give the gains.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.case.constraints import BOUNDS, COUPLINGS, Constraint
from vppgen.case.fields import Case, rows_of
from vppgen.case.grid import LIMITS
from vppgen.case.values import Record
from vppgen.errors import SolverError
from vppgen.model.constraints import FAMILIES
from vppgen.model.plant import Plant
from vppgen.program.program import Affine, Program
from vppgen.program.transforms import with_parameters
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.answers import Answer
from vppgen.solvers.fast_path import FastPath, FastSession
from vppgen.solvers.highs import StoppedError
from vppgen.solvers.integers import default_node_limit
from vppgen.solvers.presolve.reduction import Binaries
from vppgen.uncertainty.samples import Samples

_VOLTAGE_STEP_PU = 0.001
_VOLTAGE_FIELDS = ("v_min_pu", "v_max_pu")
_POWER_FIELDS = ("rating_kva", "import_limit_kw", "export_limit_kw", "inverter_kw")
_AS_STATED = ("network", COUPLINGS, "constraints")
_LEAST_GAIN_KW = 0.005
_MOST_METERS_APART, _MOST_TRIED, _MOST_ROUNDS = 5, 16, 40
# A gain of this share of another is as good as that.
_NEARLY = 0.9
# A limit is in the way if its dual rises by this share of the largest rise.
_IN_THE_WAY = 0.1

Group: TypeAlias = tuple[int, ...]
"""Limits that are eased together, by their ascending numbers."""
Limited = TypeVar("Limited", bound=Record)


class Limit(NamedTuple):
    table: str
    id: str
    field: str
    value: float
    """Of a series, the tightest."""
    step: float | None = None
    """By which a constraint is eased, with its sign. Those of other limits go by their unit."""

    def easing(self, step_kw: float) -> float:
        return self.step or _easing(self.field, step_kw)


def limit_gains(plant: Plant, path: FastPath, samples: Samples) -> list[dict[str, Any]]:
    """The mean gain of capacity in these samples, the largest first. `path` finds capacities."""
    limits = _Limits(plant)
    if not limits.all or not len(binding := _binding(limits, path, plant.parameters(samples))):
        return []
    step_kw = _power_step_kw([limits.all[at] for at in binding], limits.all)
    trials = _Trials(plant, path, samples, limits, step_kw)
    if not trials.outcomes:
        return []

    seeds = _seeds(
        limits.all, np.mean([outcome.promises_kw for outcome in trials.outcomes], axis=0)
    )
    gains_kw = trials.gains_kw(seeds)
    groups = set(map(trials.with_those_in_the_way, seeds)).difference(seeds)
    by_size = sorted(groups, key=lambda group: (len(group), group))
    for group, together_kw in trials.gains_kw(by_size).items():
        if _gain_of_parts_kw(group, gains_kw) < _NEARLY * together_kw.mean():
            gains_kw[group] = together_kw
    rows = [
        _row([limits.all[at] for at in group], step_kw, found_kw)
        for group, found_kw in sorted(gains_kw.items())
        if found_kw.mean() >= _LEAST_GAIN_KW
    ]
    return sorted(rows, key=lambda row: -round(row["gain_kw"], 6))


class _Limits:
    """The case's limits, and the entries of the program's `_bounds` that each one sets."""

    def __init__(self, plant: Plant) -> None:
        self._rows, self._columns = plant.program.matrix.shape
        numbers: dict[Limit, int] = {}
        owner = np.full(self._rows + 2 * self._columns, -1)
        for table, name, record, field, entries in self._places(plant):
            if len(entries) and (series := getattr(record, field)) is not None:
                values = plant.period.timeline.values(series)
                limit = Limit(
                    table, name, field, max(values) if field == "at_least" else min(values)
                )
                if isinstance(record, Constraint):
                    limit = limit._replace(step=BOUNDS[field] * _step_of(record, values))
                owner[entries] = numbers.setdefault(limit, len(numbers))
        self.all = list(numbers)
        self.entries = np.flatnonzero(owner >= 0)
        self.owners = owner[self.entries]

    def _places(self, plant: Plant) -> Iterator[tuple[str, str, Record, str, Ints]]:
        case, program = plant.case, plant.program
        lower, upper = self._rows, self._rows + self._columns
        for branch, rows in zip(rows_of(case, "branches"), program.rows("rating"), strict=True):
            yield "branches", branch.id, branch, "rating_kva", rows[rows >= 0]
        voltages = program.columns("voltage_squared")
        for bus, columns in zip(rows_of(case, "buses"), voltages, strict=True):
            yield "buses", bus.id, bus, "v_min_pu", lower + columns[columns >= 0]
            yield "buses", bus.id, bus, "v_max_pu", upper + columns[columns >= 0]
        if case.network is not None:
            export = plant.export_kw[plant.export_kw >= 0]
            yield "network", "pcc", case.network, "import_limit_kw", lower + export
            yield "network", "pcc", case.network, "export_limit_kw", upper + export
        exports = program.columns("coupling_p")
        for coupling, columns in zip(rows_of(case, COUPLINGS), exports, strict=True):
            for field, first in zip(LIMITS, (lower, upper), strict=True):
                yield COUPLINGS, coupling.id, coupling, field, first + columns[columns >= 0]
        for bound, family in FAMILIES.items():
            for constraint, rows in zip(case.constraints, program.rows(family), strict=True):
                yield "constraints", constraint.id, constraint, bound, rows[rows >= 0]
        meters = {meter.id: meter for meter in case.meters}
        for kind in plant.meter_limits:
            for name, rows in zip(kind.ids, kind.rows, strict=True):
                if name in meters:
                    yield "meters", name, meters[name], kind.field, rows[rows >= 0]

    def stated_shifts(self, step_kw: float) -> Floats:
        """By entry, how far easing moves a limit that the model takes as it is stated; else NaN."""
        shifts = [
            limit.easing(step_kw) if limit.table in _AS_STATED else np.nan for limit in self.all
        ]
        is_lower = (self.entries >= self._rows) & (self.entries < self._rows + self._columns)
        return np.asarray(np.where(is_lower, -1, 1) * np.take(shifts, self.owners))

    def duals(self, session: FastSession) -> Floats:
        """After `solve_relaxed`: their sizes, by entry."""
        sources, duals = session.relaxed_duals()
        is_upper = (sources >= self._rows) & (duals < 0)
        places = np.where(is_upper, sources + self._columns, sources)
        sizes = np.bincount(places, abs(duals), self._rows + 2 * self._columns)[self.entries]
        return np.where(sizes > TOLERANCES.answers.binding_dual, sizes, 0.0)


def _bounds(program: Program) -> Affine:
    return Affine.join([program.rhs, program.lower, program.upper])


def _binding(limits: _Limits, path: FastPath, drawn: Floats) -> Ints:
    session, has_dual = path.session(drawn[0]), np.zeros(len(limits.entries), dtype=bool)
    for parameters in drawn:
        session.load(parameters)
        if session.solve_relaxed() is not None:
            has_dual |= limits.duals(session) > 0
    return np.unique(limits.owners[has_dual])


def _power_step_kw(binding: Sequence[Limit], limits: Sequence[Limit]) -> float:
    """One step for all ratings and limits on power, so that their gains compare: a power of ten,
    up to a tenth of the smallest that binds."""
    for chosen in (binding, limits):
        if sizes_kw := [limit.value for limit in chosen if limit.field in _POWER_FIELDS]:
            return 10.0 ** math.floor(math.log10(max(min(sizes_kw) / 10, 1)))
    return 1.0


def _step_of(constraint: Constraint, bounds: Sequence[float]) -> float:
    """A power of ten, up to a tenth of its bound; for a bound of 0, of its largest factor."""
    size = max(map(abs, bounds)) / 10 or max(abs(term.factor) for term in constraint.terms) or 1.0
    return 10.0 ** math.floor(math.log10(size))


def _easing(field: str, step_kw: float) -> float:
    return {"v_min_pu": -_VOLTAGE_STEP_PU, "v_max_pu": _VOLTAGE_STEP_PU}.get(field, step_kw)


def _eased_value(limit: Limit, step_kw: float) -> float:
    eased = round(limit.value + limit.easing(step_kw), 12)
    return eased if limit.step else max(eased, 0.0)


def _with_all_eased(case: Case, step_kw: float) -> Case:
    """The buses, branches and meters."""

    def eased(record: Limited) -> Limited:
        changes = {
            field: _eased_value(Limit("", "", field, value), step_kw)
            for field in (*_VOLTAGE_FIELDS, *_POWER_FIELDS)
            if (value := getattr(record, field, None)) is not None
        }
        return record.model_copy(update=changes)

    if (network := case.network) is not None:
        buses, branches = tuple(map(eased, network.buses)), tuple(map(eased, network.branches))
        network = network.model_copy(update={"buses": buses, "branches": branches})
    return case.model_copy(update={"network": network, "meters": tuple(map(eased, case.meters))})


def _with_shifts(program: Program, entries: Ints) -> Program:
    """With a further parameter that adds to each of these entries of its `_bounds`."""
    program, shifts = with_parameters(program, "shift", len(entries))
    bounds, (rows, columns) = _bounds(program), program.matrix.shape
    bounds = bounds.replaced(entries, bounds[entries] + shifts)
    parts = np.split(np.arange(len(bounds.constant)), [rows, rows + columns])
    rhs, lower, upper = (bounds[part] for part in parts)
    return replace(program, rhs=rhs, lower=lower, upper=upper)


class _Outcome(NamedTuple):
    """A sample, as it fares with no limit eased."""

    parameters: Floats
    shifts: Floats
    """By entry, how far easing its limit moves it."""
    relaxed_kw: float
    promises_kw: Floats
    """By limit, what its duals promise. The relaxation gains no more."""
    schedule: Answer


class _Trials:
    """Solves the samples with any limits eased, each easing as a patch of one program."""

    def __init__(
        self, plant: Plant, path: FastPath, samples: Samples, limits: _Limits, step_kw: float
    ) -> None:
        self._limits, self._binaries = limits, Binaries.of(plant.program)
        # The model itself tells the shifts, with its margins and its meters' limits that yield.
        eased = plant.of_case(_with_all_eased(plant.case, step_kw))
        before, after = (_bounds(each.program)[limits.entries] for each in (plant, eased))
        drawn = plant.parameters(samples)
        pairs = zip(drawn, eased.parameters(samples), strict=True)
        shifts = np.array([after.at(wider) - before.at(given) for given, wider in pairs])
        shifts = np.where(np.isnan(stated := limits.stated_shifts(step_kw)), shifts, stated)

        program, settings = _with_shifts(plant.program, limits.entries), path.settings
        if settings.node_limit is None:
            settings = replace(settings, node_limit=default_node_limit(program))
        shifting = FastPath(program, "capacity", settings, tight=True)
        extremes = np.block([[drawn, np.zeros_like(shifts)], [drawn, shifts]])
        if path.is_in_blocks:
            shifting.use_blocks(extremes)
        self._session, self._gap = shifting.session(extremes[0]), settings.gap

        self.outcomes: list[_Outcome] = []
        for parameters, shift in zip(drawn, shifts, strict=True):
            self._session.load(np.append(parameters, np.zeros_like(shift)))
            if (relaxed := self._session.solve_relaxed()) is None:
                continue
            promises_kw = self._promises_kw(shift)
            if (schedule := self._schedule()) is not None:
                found = _Outcome(parameters, shift, -relaxed.value, promises_kw, schedule)
                self.outcomes.append(found)

    def gains_kw(self, groups: Sequence[Group]) -> dict[Group, Floats]:
        """Of a real schedule, in each outcome. One outcome's solves are close to each other."""
        found = [[self._gain_kw(outcome, group) for group in groups] for outcome in self.outcomes]
        return dict(zip(groups, np.transpose(found), strict=True))

    def with_those_in_the_way(self, seed: Group) -> Group:
        """Adds the limits that bind in its place, until the gain is what the duals promised."""
        outcome = max(self.outcomes, key=lambda each: each.promises_kw[list(seed)].sum())
        group, gains_kw = seed, {}
        for _ in range(_MOST_ROUNDS):
            gains_kw[group] = self._relaxed_gain_kw(outcome, group)
            rises_kw = self._promises_kw(outcome.shifts) - outcome.promises_kw
            rises_kw[list(group)] = 0.0
            is_kept = gains_kw[group] >= _NEARLY * outcome.promises_kw[list(group)].sum()
            if is_kept or rises_kw.max() < _LEAST_GAIN_KW:
                break
            in_the_way = np.flatnonzero(rises_kw >= _IN_THE_WAY * rises_kw.max())
            group = tuple(sorted([*group, *in_the_way.tolist()]))
        enough_kw = _NEARLY * max(gains_kw.values())
        return next((group for group, gain_kw in gains_kw.items() if gain_kw >= enough_kw), seed)

    def _gain_kw(self, outcome: _Outcome, group: Group) -> float:
        relaxed_gain_kw, before = self._relaxed_gain_kw(outcome, group), outcome.schedule
        after = self._with_binaries_of(before) or before
        is_short = before.value - after.value < relaxed_gain_kw - _LEAST_GAIN_KW
        if is_short and (searched := self._schedule()) and searched.value < after.value:
            # Binaries that are simply better are no gain of the limit's.
            self._load(outcome, ())
            before_value = min(before.value, (self._with_binaries_of(searched) or before).value)
            before, after = replace(before, value=before_value), searched
        # More than the relaxation gains may be the first search's gap, unless its bound says no.
        credible_kw = max(relaxed_gain_kw, before.bound - after.value)
        return max(min(before.value - after.value, credible_kw), 0.0)

    def _with_binaries_of(self, schedule: Answer) -> Answer | None:
        """So a difference is free of the luck of two searches."""
        return self._session.solve_fixed(self._binaries.nearest(schedule.x))

    def _load(self, outcome: _Outcome, group: Group) -> None:
        shifts = np.where(np.isin(self._limits.owners, group), outcome.shifts, 0.0)
        self._session.load(np.append(outcome.parameters, shifts))

    def _relaxed_gain_kw(self, outcome: _Outcome, group: Group) -> float:
        self._load(outcome, group)
        if (relaxed := self._session.solve_relaxed()) is None:
            raise SolverError("a sample lost its schedule when a limit was eased")
        return -relaxed.value - outcome.relaxed_kw

    def _promises_kw(self, shifts: Floats) -> Floats:
        by_entry_kw = self._limits.duals(self._session) * abs(shifts)
        return np.bincount(self._limits.owners, by_entry_kw, len(self._limits.all)).astype(float)

    def _schedule(self) -> Answer | None:
        """None too if the search ends at its limits with nothing; no gain then rests on it."""
        with suppress(StoppedError):
            return self._session.solve_integer(self._gap)
        return None


def _seeds(limits: Sequence[Limit], promises_kw: Floats) -> list[Group]:
    """The limits that promise most, each alone; but many meters that bind alike are one."""
    kinds: dict[tuple[str, str], list[int]] = {}
    for at in np.flatnonzero(promises_kw).tolist():
        kinds.setdefault((limits[at].table, limits[at].field), []).append(at)
    seeds: list[Group] = []
    for (table, _), alike in kinds.items():
        is_crowd = table in ("meters", "constraints") and len(alike) > _MOST_METERS_APART
        seeds += [tuple(alike)] if is_crowd else [(at,) for at in alike]
    return sorted(seeds, key=lambda seed: -promises_kw[list(seed)].sum())[:_MOST_TRIED]


def _gain_of_parts_kw(group: Group, gains_kw: Mapping[Group, Floats]) -> float:
    """The sum over known parts of it that do not overlap, taking the best first."""
    left, total_kw = set(group), 0.0
    for part in sorted(gains_kw, key=lambda part: -gains_kw[part].mean()):
        if left.issuperset(part):
            left.difference_update(part)
            total_kw += float(gains_kw[part].mean())
    return total_kw


def _row(group: Sequence[Limit], step_kw: float, gains_kw: Floats) -> dict[str, Any]:
    first, gain_kw = group[0], float(gains_kw.mean())
    alike = [
        limit.id for limit in group if (limit.table, limit.field) == (first.table, first.field)
    ]
    eased = [
        {"table": limit.table, "id": limit.id, "limit": limit.field, "value": limit.value}
        | {"eased_value": _eased_value(limit, step_kw)}
        for limit in group
    ]
    return {
        "table": first.table,
        "id": first.id,
        "together_with": alike[1:],
        "limit": first.field,
        "gain_kw": gain_kw,
        "gain_range_kw": [float(gains_kw.min()), float(gains_kw.max())],
        "samples": len(gains_kw),
        "kw_per_unit": gain_kw / abs(first.easing(step_kw)),
        "binding_share": float(np.mean(gains_kw >= _LEAST_GAIN_KW)),
        "eased": eased,
    }
