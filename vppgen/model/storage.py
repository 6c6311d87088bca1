"""What batteries and cars share: power (10a–c), balance (10e), limits (10f–g) and wear (20)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Flags, Floats
from vppgen.model.device_groups import (
    MWH_PER_KWH,
    Balance,
    Course,
    DeviceGroup,
    Level,
    Table,
    add_level,
    add_ramps,
    add_reactive_power,
    when_available,
)
from vppgen.model.period import Period
from vppgen.program.builder import Builder, Patched, Rule, Terms, Value


def energy_levels_kwh(table: Table) -> tuple[Floats, Floats, Floats]:
    capacity, initial = table["capacity_kwh"], table["soc_initial"]
    return (
        capacity * np.minimum(table["soc_min"], initial),
        capacity * initial,
        capacity * np.maximum(table["soc_max"], initial),
    )


@dataclass(frozen=True)
class Store:
    """What differs between kinds of store."""

    initial_kwh: Value
    lower_kwh: Value
    upper_kwh: Value
    sustain_kwh: Sequence[tuple[Value, Value]]
    """The limits under the energy rule, at each step's start and at its end."""
    efficiency: Floats
    """Of charging."""
    idle_kwh: Rule
    available: Patched | None = None
    """The share of its power that is there."""
    answers: Flags = np.True_  # type: ignore[assignment]
    """Whether it can answer a call in a step."""
    answers_in_sample: Rule | None = None
    """Likewise, where that differs between samples."""
    limit_rules: Sequence[tuple[Rule, Rule]] = ()
    """Stand in for `sustain_kwh`, where that is left out for want of an energy rule."""


def add_storage(builder: Builder, table: Table, store: Store) -> DeviceGroup:
    available = store.available
    name, axes, period = table.prefix, table.axes, table.period
    charge_kw, discharge_kw = table["p_charge_kw"], table["p_discharge_kw"]
    two_way = discharge_kw > 0
    charge = builder.columns(f"{name}_charge", axes, upper=when_available(charge_kw, available))
    discharge = builder.columns(
        f"{name}_discharge", axes, upper=when_available(discharge_kw, available), where=two_way
    )
    gain: Terms = [
        (period.hours * store.efficiency, charge),
        (-period.hours / table["discharge_efficiency"], discharge),
    ]
    bounds = store.lower_kwh, store.upper_kwh
    balance = Balance(store.initial_kwh, gain, bounds, store.sustain_kwh, answers=store.answers)
    energy = add_level(builder, table, "energy", balance)

    charging = builder.columns(f"{name}_charging", axes, upper=1.0, where=two_way)
    charge_terms: Terms = [(1.0, charge), (-charge_kw, charging)]
    discharge_terms: Terms = [(1.0, discharge), (discharge_kw, charging)]
    builder.mark_binary(
        charging,
        builder.rows(f"{name}_may_charge", axes, charge_terms, "<=", 0.0, where=two_way),
        builder.rows(
            f"{name}_may_discharge", axes, discharge_terms, "<=", discharge_kw, where=two_way
        ),
    )

    for flow in (charge, discharge):
        builder.add_cost("wear", flow[:, :1], table["cost_per_mwh"] * MWH_PER_KWH * period.hours)
    output = [(1.0, discharge), (-1.0, charge)]
    range_kw = (charge_kw + discharge_kw) * (available.factor if available else 1.0)
    add_ramps(
        builder, table, output, range_kw, ~store.answers & (range_kw > 0), store.answers_in_sample
    )
    reactive = add_reactive_power(
        builder, table, table["q_min_kvar"], table["q_max_kvar"], available
    )
    course = Course(store.initial_kwh, store.sustain_kwh or store.limit_rules)
    # What differs from sample to sample in every respect cannot be planned.
    level = Level(energy, store.idle_kwh, is_planned=store.answers_in_sample is None, course=course)
    readings = {
        "p_kw": output,
        "q_kvar": reactive,
        "charge_kw": [(1.0, charge)],
        "discharge_kw": [(1.0, discharge)],
    }
    return DeviceGroup(table, output, reactive, readings, {"energy_kwh": level})


class Stays:
    """Times count from the period's start. Of all arrays, the third axis is for edges or steps."""

    def __init__(
        self,
        period: Period,
        arrival_h: Floats,
        departure_h: Floats,
        energy_kwh: Floats,
        power_kw: Floats,
        is_immediate: Flags,
    ) -> None:
        edge_h = period.hours * np.arange(period.timeline.steps + 1)
        edge_h = edge_h.reshape(-1, *[1] * (arrival_h.ndim - 3))
        stay_h, elapsed_h = departure_h - arrival_h, edge_h.clip(arrival_h, departure_h) - arrival_h
        self.share_of_steps: Floats = (np.diff(elapsed_h, axis=2) / period.hours).round(12)
        self.energy_kwh: Floats = np.minimum(energy_kwh, power_kw * stay_h)
        pace_kw = np.where(is_immediate, power_kw, self.energy_kwh / np.where(stay_h, stay_h, 1))
        self.line_kwh: Floats = np.minimum(self.energy_kwh, pace_kw * elapsed_h)
        """Where the car would be if left alone."""
        self.floor_kwh: Floats = self.energy_kwh - power_kw * np.maximum(departure_h - edge_h, 0)
        """The least from which it can catch up at full power."""
