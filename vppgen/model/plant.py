"""The recipe: devices, grid, product and market make one program."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.aggregation import coarsened
from vppgen.case.blocks import Lot
from vppgen.case.dated import date_of
from vppgen.case.fields import DEVICE_TABLES, Case
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS, Sample
from vppgen.errors import Fault, InputError
from vppgen.model.baseline import add_baseline
from vppgen.model.constraints import add_constraints
from vppgen.model.device_groups import DeviceGroup, Table
from vppgen.model.market import add_market
from vppgen.model.meters import MeterLimit, Meters, add_loads, add_meter_limits
from vppgen.model.network import add_network
from vppgen.model.period import Period
from vppgen.model.product import add_product
from vppgen.program.builder import Builder, Rule
from vppgen.program.names import Family
from vppgen.program.program import Affine, Goal, Program, Role
from vppgen.program.radial import reaches_shared_limits
from vppgen.program.transforms import in_dispatch, renumbered, sliced, steps_of
from vppgen.uncertainty.fleet_logs import STAYS
from vppgen.uncertainty.past import DAYS_BACK, HISTORY, Past
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import SampleSpace

SCARCE = {"load": 1, "generation": -1, "temperature": -1, "ev_no_show": -1, "offline": -1}
"""The side on which each error leaves a meter more to import."""


@dataclass(frozen=True)
class Plant:
    """A program, with the way into it from samples and the way back to devices."""

    case: Case
    program: Program
    rules: tuple[Rule, ...]
    period: Period
    groups: tuple[DeviceGroup, ...]
    export_kw: Ints
    cost_makers: dict[str, Callable[[], Affine]]
    meter_limits: tuple[MeterLimit, ...]
    day: int | None = None
    """Where a backtest has moved the period, if anywhere."""
    notes: tuple[str, ...] = ()
    """Warnings of what had to change in its case."""

    @property
    def steps(self) -> range:
        """Those that the program has."""
        return range(self.period.timeline.steps)

    @property
    def lots(self) -> list[Lot]:
        """Those that it has."""
        return self.period.lots

    @property
    def parameter_steps(self) -> Ints:
        return steps_of(self.program.parameter_families)

    def quantities_kw(self, quantity_kw: float) -> Floats:
        """Of each of the period's lots, where the program has only one quantity."""
        return np.full(1, quantity_kw)

    def swings_kw(self, quantity_kw: float) -> Floats:
        """What that quantity needs, as [activation, step of the period]."""
        return self.period.swings_kw(self.quantities_kw(quantity_kw))

    @property
    def survives_extreme_days(self) -> bool:
        """Whether it is known to have real schedules then, and at its forecast."""
        return False

    def bids_alike(self, low_kw: float, high_kw: float) -> bool:
        """Whether every capacity between these leads to the same bids."""
        return False

    def draws(self, count: int, *seed: int) -> list[Samples]:
        """Independent ones, in blocks."""
        return list(self.space.independent(count, *seed))

    @property
    def identity(self) -> str:
        """Tells its saved work from any other's."""
        return self.period.case_hash

    @cached_property
    def cost_parts(self) -> dict[str, Affine]:
        return {part: make() for part, make in self.cost_makers.items()}

    @cached_property
    def space(self) -> SampleSpace:
        return SampleSpace(self.case, self.period.past, self.day)

    @cached_property
    def restricting_parameters(self) -> Ints:
        return self.program.restricting_parameters(self.reaches_shared_limits)

    @cached_property
    def reaches_shared_limits(self) -> bool:
        """Whether any limit that joins meters can bind. Those that cannot are still checked in
        every solve, but have no say in the choice of a method."""
        if not self.program.has_shared_limits:
            return False
        # No few samples span the past days of every date, and a baseline always binds.
        if self.period.past or (self.program.rows("baseline") >= 0).any():
            return True
        far = [self.space.corner({k: side * to for k, to in SCARCE.items()}) for side in (-8, 8)]
        spanning = Samples.join([self.space.extremes(8.0), *far])
        return reaches_shared_limits(self.program, self.parameters(spanning))

    @cached_property
    def errors_that_act(self) -> tuple[str, ...]:
        """The kinds that vary, and patch something that can restrict the reserve."""
        restricts = self.restricting_parameters
        return tuple(
            kind
            for kind in self.space.sources
            if np.ptp(self.parameters(self.space.extremes(8.0, [kind])), axis=0)[restricts].any()
        )

    @cached_property
    def has_errors(self) -> bool:
        """Whether any varies, be it one that changes only costs."""
        return bool(np.ptp(self.parameters(self.space.extremes(8.0)), axis=0).any())

    @property
    def usual_sample(self) -> Sample:
        """The forecast, with the cars of a middling day: those of the last may be a freak."""
        if not self.case.fleets or (days := self.space.past_days) is None:
            return Sample()
        arrays = days.replays.samples.arrays
        ranked = np.argsort(arrays[STAYS[2]].sum(axis=1), kind="stable")
        back = arrays[DAYS_BACK][ranked[len(ranked) // 2]]
        return Sample(fleet_day=date_of(self.period.timeline.day - back))

    @property
    def learns(self) -> bool:
        """Whether errors from the past act on the reserve."""
        return HISTORY in self.errors_that_act

    def extreme_days(self, past_quantile: float = 1.5) -> list[Samples]:
        """With all errors so many deviations past the quantile at once, so that meters have the
        most to import, or to export."""
        if not self.errors_that_act:
            return []
        depth = max(-float(ndtri(1 - self.case.product.reliability)), 0) + past_quantile
        return [
            self.space.corner(
                {kind: side * sign for kind, sign in SCARCE.items()} | {HISTORY: past}
            )
            for past in ((-depth, depth) if self.learns else (0.0,))
            for side in (depth, -depth)
        ]

    def parameters(self, samples: Samples) -> Floats:
        """One row per sample, at quantity 0. All clipping happens here; the rest is linear."""
        return parameters_by(self.rules, self.program.parameter_families, samples)

    def taking(self, sample: Sample) -> "Plant":
        """With the same matrix, and parameters enough for the sample's lists and profiles."""
        period = _period(self.case, sample, self.period.past)
        is_enough = (
            period.per_step <= self.period.per_step and period.replaced <= self.period.replaced
        )
        return self if is_enough else replace(compile_plant(self.case, sample), notes=self.notes)

    def of_case(self, case: Case) -> "Plant":
        """The same part of another case's period."""
        return compile_plant(case)

    def patched(self, case: Case) -> "Plant":
        """For another day or state, with this very matrix. A day of another structure, such as
        one of 23 hours or with other cars, is compiled afresh."""
        builder = Builder(known_matrix=self.program.matrix)
        plant = _built(builder, case, Sample())
        return plant if builder.structure == self._structure else compile_plant(case)

    @cached_property
    def _structure(self) -> object:
        _built(builder := Builder(known_matrix=self.program.matrix), self.case, Sample())
        return builder.structure

    def parameters_of(self, sample: Sample, quantity_kw: float | Floats = 0.0) -> Floats:
        parameters: Floats = self.parameters(self.space.single(sample))[0]
        parameters[self.program.quantity_parameters] = quantity_kw
        return parameters

    def without_reserve(self, has_costs: bool = False) -> "Plant":
        """The dispatch alone."""
        program = self.program
        has_row, has_column = (
            ((roles != Role.ACCOUNTING) | has_costs) & in_dispatch(families)
            for roles, families in (
                (program.row_roles, program.row_families),
                (program.column_roles, program.column_families),
            )
        )
        for name in ("reserve_held", "reserve_symmetry"):
            has_row[program.rows(name)] = False
        has_row[program.quantity_rows] = has_column[program.reserve_columns] = True
        return self.sliced(has_row, has_column)

    def without_baseline(self) -> "Plant":
        """With the same samples, parameters and columns."""
        program = self.program
        has_row = ~np.isin(np.arange(len(program.sense)), program.rows("baseline"))
        if has_row.all():
            return self
        return replace(self, program=sliced(program, has_row, np.ones_like(program.integer)))

    def sliced(self, has_row: Flags, has_column: Flags) -> "Plant":
        return replace(
            self,
            program=sliced(self.program, has_row, has_column),
            groups=tuple(group.renumbered(has_column) for group in self.groups),
            export_kw=renumbered(self.export_kw, has_column),
            cost_makers={},
            meter_limits=tuple(
                replace(limit, rows=renumbered(limit.rows, has_row)) for limit in self.meter_limits
            ),
        )

    @cached_property
    def in_longer_steps(self) -> "Plant":
        return self if (case := coarsened(self.case)) is self.case else compile_plant(case)

    def warnings_in(self, samples: Samples) -> list[str]:
        """Of devices whose limits yield in these samples."""
        found = (group.warnings(samples) for group in self.groups if group.warnings)
        return [*self.notes, *(text for texts in found for text in texts)]

    def require_market(self) -> None:
        if self.case.market is None:
            message = "is missing; costs and prices need at least market.price_per_mwh"
            raise InputError([Fault(message, field="market")])


def parameters_by(rules: Sequence[Rule], families: Sequence[Family], samples: Samples) -> Floats:
    parts = []
    for rule, family in zip(rules, families, strict=True):
        values, present = rule(samples), family.present[..., 0]
        present = present.reshape(-1, present.shape[2])
        values = values[:, None] if values.ndim == 2 else values
        whole = np.broadcast_to(values, (len(samples), *present.shape))
        parts.append(
            whole.reshape(len(whole), present.size) if present.all() else whole[:, present]
        )
    return np.hstack(parts)


def _period(case: Case, sample: Sample, past: Past | None) -> Period:
    per_step = (
        kind
        for kind in ERROR_KINDS
        if getattr(getattr(case.uncertainty, kind), "correlation_hours", None) is not None
        or isinstance(getattr(sample, kind, None), tuple)
    )
    return Period(
        Timeline.of(case), frozenset(per_step), frozenset({*sample.profiles, *case.history}), past
    )


def compile_plant(case: Case, sample: Sample | None = None, has_open_inputs: bool = False) -> Plant:
    """Compile a case that has passed `load_case`. With open inputs, the stores' first and last
    levels and the forecasts of prices and temperatures are parameters too."""
    plant = _built(Builder(has_open_inputs), case, sample or Sample())
    logging.getLogger(__name__).info(
        "compiled %s: %d rows, %d columns", case.name, *plant.program.matrix.shape
    )
    return plant


def _built(builder: Builder, case: Case, sample: Sample) -> Plant:
    period = _period(case, sample, Past.of(case))
    demand = add_loads(builder, Table.of("loads", period))
    groups = tuple(
        import_module(f"vppgen.model.devices.{table}").add(builder, Table.of(table, period))
        for table in DEVICE_TABLES
    )
    meters = Meters.of(groups, demand)
    meter_limits = add_meter_limits(builder, meters)
    export_kw = (exports := add_network(builder, period, groups, demand)).total_kw
    add_constraints(builder, Table.of("constraints", period), groups, exports)
    add_baseline(builder, period, export_kw)
    quantity_rows, quantity_parameters = add_product(builder, period, export_kw)
    goals: list[Goal] = ["capacity"]
    if case.market is not None:
        add_market(builder, case.market, export_kw, meters)
        goals.append("cost")
    program = builder.program(goals, quantity_rows, quantity_parameters)
    rules, costs = tuple(builder.rules), builder.cost_parts()
    return Plant(case, program, rules, period, groups, export_kw, costs, meter_limits)
