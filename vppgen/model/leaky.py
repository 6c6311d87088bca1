"""What buildings and buffers share: one power that may be switched, and a level that it moves one
way while the weather or the usage moves it too."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.errors import some_of
from vppgen.model.device_groups import Balance, Course, Level, Table, add_level, add_switch, earlier
from vppgen.model.yielding import Courses, Wanted, Yielding
from vppgen.program.builder import Builder, Patched, Rule, Value, times
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True, kw_only=True)
class LeakyStore:
    names: tuple[str, str, str]
    """Of its level's columns, of the parameters that bound them, and of the energy rule's."""
    unit: Floats
    """In which `wanted` counts the level. It has the sign of `gain_per_kw`."""
    start: Floats
    initial: Value
    """The start, as the program has it."""
    retention: Floats
    gain_per_kw: Floats
    """In a step."""
    inflow: Value
    inflow_rule: Rule
    """The same inflow, outside the program."""
    limits: tuple[Floats, Floats]
    """As the case states them."""
    wanted: Wanted
    idle: Rule
    is_load: Flags | bool = True
    has_firm_ceiling: bool = False
    has_band: Flags | bool = True
    """Whether it may miss a planned level by half a step at its minimum power."""


def by_step(values: Floats) -> Floats:
    """Indexed [owner, step]."""
    return values[:, 0, :, 0]


def add_leaky_store(builder: Builder, table: Table, store: LeakyStore) -> tuple[Ints, Level]:
    """Returns the columns of its own power, and its level."""
    period, p_min_kw, p_max_kw = table.period, table["p_min_kw"], table["p_max_kw"]
    (column, bounded, sustained), gain = store.names, store.gain_per_kw / store.unit
    parts = (
        store.retention,
        gain * p_min_kw,
        gain * p_max_kw,
        store.start / store.unit,
        0 * p_max_kw,
    )
    courses = Courses(*map(by_step, parts))
    band = by_step(store.has_band * gain.max(axis=2, keepdims=True) * p_min_kw / 2)
    yielding = Yielding(
        by_step(store.unit), courses, store.inflow_rule, store.wanted, band, store.has_firm_ceiling
    )

    def parameters(side: str, name: str, limit: str) -> Ints:
        return builder.parameters(f"{side}_{name}", table.per_step, partial(yielding.limit, limit))

    lowest, highest = (Patched(parameters(side, bounded, side)) for side in ("lowest", "highest"))
    # The limits before the first step widen to include the start.
    low, high = (limit[:, :, :1] for limit in store.limits)
    first = {"lowest": np.minimum(low, store.start), "highest": np.maximum(high, store.start)}
    sustain: list[tuple[Value, Value]] = []
    if period.has_energy_rule:
        # The condition at the period's end does not count here.
        floor = parameters("lowest", sustained, "floor")
        ceiling = parameters("highest", sustained, "ceiling")
        least, most = (
            times(builder.input(f"{side}_initial_{sustained}", table.per_owner, at), period.first)
            for side, at in first.items()
        )
        sustain = [
            ([Patched(earlier(floor)), least], [Patched(earlier(ceiling)), most]),
            (Patched(floor), Patched(ceiling)),
        ]
    power = builder.columns(f"{table.prefix}_p", table.axes, upper=p_max_kw)
    balance = Balance(
        store.initial,
        [(store.gain_per_kw, power)],
        (lowest, highest),
        sustain,
        store.retention,
        store.inflow,
        is_filled_by_calls=(store.unit > 0) != store.is_load,
    )
    columns = add_level(builder, table, column, balance)
    add_switch(builder, table, power, p_min_kw, p_max_kw)

    at_ends = partial(yielding.limit, "floor"), partial(yielding.limit, "ceiling")
    at_starts = (
        partial(_a_step_later, first["lowest"], at_ends[0]),
        partial(_a_step_later, first["highest"], at_ends[1]),
    )
    return power, Level(
        columns,
        store.idle,
        band=band * abs(by_step(store.unit)),
        on_real_courses=yielding.on_real_courses,
        course=Course(store.initial, [at_starts, at_ends], store.retention),
        widening=partial(yielding.limit, "widening"),
    )


def _a_step_later(first: Floats, rule: Rule, samples: Samples) -> Floats:
    limits = np.roll(rule(samples), 1, axis=2)
    limits[:, :, 0] = first[:, 0, 0, 0]
    return limits


def yielding_warnings(
    warning: str, unit: str, ids: list[str], level: Level, samples: Samples
) -> list[str]:
    """The warning has a place for `{rows}`."""
    assert level.widening is not None
    most = level.widening(samples).max(axis=(0, 2))
    worst = np.argsort(-most, kind="stable")[: np.count_nonzero(most)]
    rows = some_of(f"{ids[at]} (by up to {most[at]:.2f} {unit})" for at in worst)
    return [warning.format(rows=rows)] if most.any() else []
