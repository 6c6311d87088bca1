"""A case's tables as plain arrays, and the rules that all kinds of device share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.fields import TABLES, is_declared, meter_ids, rows_of
from vppgen.model.period import Period, SampledSeries, across_states, along
from vppgen.program.builder import (
    Builder,
    Numbers,
    Patched,
    Rule,
    Terms,
    Value,
    always,
    scaled,
    times,
)
from vppgen.program.names import Axes
from vppgen.program.program import Role
from vppgen.program.transforms import renumbering
from vppgen.uncertainty.samples import Samples

MWH_PER_KWH = 1e-3


def positions(names: Sequence[str], position_of: Mapping[str, int]) -> Ints:
    return np.array([position_of[name] for name in names], dtype=np.int64)


def earlier(columns: Ints) -> Ints:
    """The same columns one step before; nothing precedes the first."""
    return np.concatenate([np.full_like(columns[:, :, :1], -1), columns[:, :, :-1]], axis=2)


@dataclass(frozen=True)
class Table:
    """One table of the case. `table["p_kw"]` is a column, with NaN for none."""

    name: str
    rows: Sequence[Any]
    period: Period

    @classmethod
    def of(cls, name: str, period: Period) -> "Table":
        """Those rows that have a part in the period."""
        timeline = period.timeline
        return cls(
            name, [row for row in rows_of(timeline.case, name) if row.is_in(timeline)], period
        )

    @property
    def prefix(self) -> str:
        return TABLES[self.name].kind.prefix

    @property
    def places_in_case(self) -> Ints:
        place = {row.id: at for at, row in enumerate(rows_of(self.period.timeline.case, self.name))}
        return positions(self.texts("id"), place)

    @property
    def axes(self) -> Axes:
        return replace(self.period.axes, table=self.name, owners=tuple(self.texts("id")))

    @property
    def per_step(self) -> Axes:
        return replace(self.axes, states=None)

    @property
    def per_owner(self) -> Axes:
        return replace(self.axes, states=None, steps=None)

    def __getitem__(self, name: str) -> Floats:
        return along(0, np.array([getattr(row, name) for row in self.rows], dtype=float))

    def texts(self, name: str) -> list[str]:
        return [getattr(row, name) for row in self.rows]

    def meters(self) -> list[str]:
        named = zip(self.texts("meter"), self.texts("bus"), strict=True)
        return [meter or bus for meter, bus in named]

    def series(self, name: str) -> SampledSeries:
        return self.period.series([getattr(row, name) for row in self.rows])

    def forecast(self, name: str) -> Floats:
        """Of a series that no sample changes. If all are numbers, one step stands for all."""
        is_constant = all(isinstance(getattr(row, name), float) for row in self.rows)
        return self[name] if is_constant else self.series(name).forecast


@dataclass(frozen=True)
class Course:
    """What it takes, beside its balance, to follow a level outside the matrix."""

    initial: Value
    limits: Sequence[tuple[Value | Rule, Value | Rule]]
    """At each step's start and at its end, without the conditions at the period's end."""
    retention: Numbers = 1.0


@dataclass(frozen=True)
class Level:
    """Stored energy or heat, which one block of a day hands on to the next."""

    columns: Ints
    idle: Rule
    """At each step's end if left alone, which no meter's limit forbids: [sample, owner, step]."""
    is_planned: bool = True
    """Else it is at its idle level at every edge between blocks."""
    band: Numbers = 0.0
    """By how much a device that is switched may have to miss a level."""
    on_real_courses: Callable[[Samples, Ints, Floats, Ints], Floats] | None = None
    """Given owners, levels as [sample, owner, step] and those steps, moves the levels that on/off
    choices cannot follow even with that band."""
    course: Course | None = None
    """A budget has none."""
    widening: Rule | None = None
    """By how much its limits yield in a sample, so that on/off choices can keep them."""


class Budget(NamedTuple):
    """What is left of an allowance for the whole period. Blocks hand it on as they do a level, so
    that none is granted all of it."""

    left: Level
    spill: Ints | None = None
    """What a block leaves unused of its share, unless that is the slack of a row."""


@dataclass(frozen=True)
class DeviceGroup:
    """Devices of one kind, as the rest of the model sees them."""

    table: Table
    injection_kw: Terms
    injection_kvar: Terms
    readings: dict[str, Terms]
    """What a schedule shows of them."""
    levels: dict[str, Level] = field(default_factory=dict)
    """Likewise, but these are not followed in every state."""
    warnings: Callable[[Samples], list[str]] | None = None
    """Of limits that yield in these samples."""
    is_on_inverter: bool = False
    """Whether a meter's `inverter_kw` limits them."""
    need_kw: Rule | None = None
    """What they may draw whatever their meter's import limit, as [sample, owner, step]."""
    budgets: dict[str, Budget] = field(default_factory=dict)
    is_load: Flags | bool = False
    """Whether a device's own power is what it draws."""

    def injecting_in(self, steps: range) -> "DeviceGroup":
        """With only these steps of its injections, which are then numbered from 0."""
        active, reactive = (
            [(factor, columns[:, :, steps]) for factor, columns in terms]
            for terms in (self.injection_kw, self.injection_kvar)
        )
        return DeviceGroup(self.table, active, reactive, {})

    def renumbered(self, is_kept: Flags) -> "DeviceGroup":
        """For a program that has only some of the columns."""
        new = renumbering(is_kept)

        def moved(terms: Terms) -> Terms:
            return [(factor, new[columns]) for factor, columns in terms]

        def moved_level(level: Level) -> Level:
            return replace(level, columns=new[level.columns])

        levels = {name: moved_level(level) for name, level in self.levels.items()}
        budgets = {
            name: Budget(moved_level(left), None if spill is None else new[spill])
            for name, (left, spill) in self.budgets.items()
        }
        active, reactive = moved(self.injection_kw), moved(self.injection_kvar)
        return DeviceGroup(self.table, active, reactive, {}, levels, self.warnings, budgets=budgets)


def presence(array: str, places: Ints, samples: Samples) -> Floats:
    """1 for each of these rows that the samples do not flag as absent."""
    return (~samples.arrays[array][:, places, None]).astype(np.float64)


def _all(rules: Sequence[Rule], samples: Samples) -> Floats:
    return reduce(np.multiply, (rule(samples) for rule in rules))


def add_ramps(
    builder: Builder,
    table: Table,
    own_power: Terms,
    range_kw: Floats,
    is_held: Flags = np.False_,  # type: ignore[assignment]
    answers: Rule | None = None,
    is_load: Flags | bool = False,
) -> None:
    """Activation moves each device's own power by no more than it can ramp: (8c), (9f), (10i).

    It does not move it at all where it `is_held`, where `answers` gives 0 for a sample, or behind
    a meter that is offline. Otherwise it can move by `range_kw` at most.

    Where calls are stacked, those that are due as soon share the ramp, and no device moves against
    any of them. So each can be answered without the others.
    """
    case = table.period.timeline.case
    rules, online = [answers] if answers else [], None
    if is_declared(case, "offline"):
        places = positions(table.meters(), {name: at for at, name in enumerate(meter_ids(case))})
        rules.append(partial(presence, "meter_offline", places))
    if rules:
        axes = table.per_step if answers else table.per_owner
        online = Patched(builder.parameters(f"{table.prefix}_online", axes, partial(_all, rules)))
    period = table.period
    minutes = np.array([0.0, *(activation.ramp_minutes for activation in period.activations)])
    signs, is_stacked = period.signs.ravel(), period.stacked.ravel()
    due_as_soon = is_stacked[:, None] & (signs == signs[:, None]) & (minutes <= minutes[:, None])
    for way, sign in (("up", 1.0), ("down", -1.0)):
        change, is_against = list[tuple[Numbers, Ints]](), np.zeros((1, 1, 1, 1), dtype=bool)
        for as_load in np.unique(is_load):
            is_alike = np.equal(is_load, as_load)
            against = is_stacked & (signs == (sign if as_load else -sign))
            together = (due_as_soon & ~against[:, None]) | np.eye(len(signs), dtype=bool)
            change += scaled(across_states(own_power, together @ period.moves), 1.0 * is_alike)
            is_against = is_against | (along(1, against) & is_alike)
        reach_kw = table[f"ramp_{way}_kw_per_min"] * along(1, minutes)
        reach_kw = np.where(is_held | (is_against & (range_kw > 0)), 0, reach_kw)
        if online:
            reach_kw = np.where(range_kw > 0, np.fmin(reach_kw, range_kw), np.nan)
        builder.rows(
            f"{table.prefix}_ramp_{way}",
            table.axes,
            scaled(change, sign),
            "<=",
            when_available(reach_kw, online),
            where=~table.period.dispatch & ~np.isnan(reach_kw),
            role=Role.LIMIT,
        )


def add_switch(
    builder: Builder, table: Table, power: Ints, least_kw: Floats, most_kw: Floats
) -> None:
    """A device with a minimum power is off, or runs at that or more."""
    name, switched = table.prefix, least_kw > 0
    on = builder.columns(f"{name}_on", table.axes, upper=1.0, where=switched)
    below_most: Terms = [(1.0, power), (-most_kw, on)]
    above_least: Terms = [(-1.0, power), (least_kw, on)]
    builder.mark_binary(
        on,
        builder.rows(f"{name}_p_max", table.axes, below_most, "<=", 0.0, where=switched),
        builder.rows(f"{name}_p_min", table.axes, above_least, "<=", 0.0, where=switched),
    )


@dataclass(frozen=True)
class Balance:
    """Of any store: level_t = retention × level_{t−1} + inflow_t + gain_t."""

    initial: Value
    gain: Terms
    """A step's change of level by the device's power."""
    bounds: tuple[Value, Value]
    sustain: Sequence[tuple[Value, Value]]
    """The limits under the energy rule, at each step's start and at its end."""
    retention: Numbers = 1.0
    inflow: Value = 0.0
    answers: Flags | bool = True
    """Whether it can answer a call in a step."""
    is_filled_by_calls: Flags | bool = False
    """Whether an upward call raises the level, as it does a CHP unit's or a cooled room's."""


def add_level(builder: Builder, table: Table, name: str, balance: Balance) -> Ints:
    """Its columns, in the states in which it is followed."""
    prefix, period = table.prefix, table.period
    level = builder.columns(
        f"{prefix}_{name}", table.axes, *balance.bounds, where=period.tracked, role=Role.LEVEL
    )
    builder.rows(
        f"{prefix}_balance",
        table.axes,
        [(1.0, level), (-balance.retention, earlier(level)), *scaled(balance.gain, -1.0)],
        "==",
        [balance.inflow, times(balance.initial, balance.retention * period.first)],
        where=period.tracked,
        role=Role.LEVEL,
    )
    if period.has_energy_rule:
        _add_sustain(builder, table, level, balance)
    return level


def _add_sustain(builder: Builder, table: Table, level: Ints, balance: Balance) -> None:
    """The markets' energy rule: from either edge of a step, activation can last τ minutes."""
    period = table.period
    is_timed = np.isfinite(period.minutes)
    shares = np.where(is_timed, period.minutes, 0.0) / (60 * period.hours)
    extra = across_states(balance.gain, (period.lineage * shares) @ period.moves)
    edges = {"start": earlier(level[:, period.under]), "end": level[:, period.under]}
    # Stacked calls all move a level one way, so the limit on that side of the last will do.
    is_last = along(1, (period.lineage[is_timed].sum(axis=0) == 1) & is_timed)
    rises = period.signs * np.where(balance.is_filled_by_calls, 1, -1)
    checked = {
        "low": is_last & ~(period.stacked & (rises > 0)),
        "high": is_last & ~(period.stacked & (rises < 0)),
    }
    for (edge, columns), (lowest, highest) in zip(edges.items(), balance.sustain, strict=True):
        known = times(balance.initial, -period.first) if edge == "start" else 0.0
        for side, limit in (("low", lowest), ("high", highest)):
            builder.rows(
                f"{table.prefix}_sustain_{edge}_{side}",
                table.axes,
                [(1.0, columns), *extra],
                ">=" if side == "low" else "<=",
                [limit, known],
                where=checked[side] & balance.answers,
                role=Role.LIMIT,
            )


def add_budget(
    builder: Builder, table: Table, name: str, spent: Terms, allowed: Floats, where: Flags
) -> Budget:
    """In dispatch, what is `spent` in all steps together is at most what is `allowed`."""
    name, period = f"{table.prefix}_{name}", table.period
    steps, where = np.arange(period.timeline.steps), where & period.dispatch
    left = builder.columns(f"{name}_left", table.axes, upper=allowed, where=where, role=Role.LEVEL)
    # Only where a plan may fix what is left. Elsewhere it would be a way to waste the budget.
    ends_block = along(2, np.isin(steps, [lot.steps[-1] for lot in period.lots])) & ~period.last
    spill = builder.columns(f"{name}_spill", table.axes, upper=allowed, where=where & ends_block)
    builder.rows(
        f"{name}_budget",
        table.axes,
        [(1.0, left), (-1.0, earlier(left)), (1.0, spill), *spent],
        "==",
        allowed * period.first,
        where=where,
        role=Role.LEVEL,
    )
    at_even_pace = partial(always, allowed * along(2, steps[::-1] / len(steps)))
    return Budget(Level(left, at_even_pace), spill)


def add_reactive_power(
    builder: Builder, table: Table, low: Floats, high: Floats, available: Patched | None = None
) -> Terms:
    """Q within its limits (8b, 9b, 10d). If |Q| has a cost, Q is the difference of two parts."""

    def part(suffix: str, lower: Floats, upper: Floats, where: Flags) -> Ints:
        bounds = (when_available(bound, available) for bound in (lower, upper))
        return builder.columns(f"{table.prefix}_q{suffix}", table.axes, *bounds, where=where)

    cost = table["reactive_cost_per_mvarh"] * MWH_PER_KWH * table.period.hours
    split = table.period.priced & (cost > 0)
    whole = part("", low, high, ~split & ((low != 0) | (high != 0)))
    positive = part("_positive", np.maximum(low, 0), high, split & (high > 0))
    negative = part("_negative", np.maximum(-high, 0), -low, split & (low < 0))
    builder.add_cost("reactive", positive, cost)
    builder.add_cost("reactive", negative, cost)
    return [(1.0, whole), (1.0, positive), (-1.0, negative)]


def when_available(limit: Numbers, available: Patched | None) -> Value:
    return limit if available is None else Patched(available.parameter, available.factor * limit)
