"""What batteries and cars share: power (10a–c), balance (10e), limits (10f–g) and wear (20)."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.model.fleet import (
    MWH_PER_KWH,
    Fleet,
    Table,
    add_ramps,
    add_reactive_power,
    add_sustain,
    earlier,
    when_available,
)
from vppgen.program.builder import Builder, Patched, Terms, Value, scaled
from vppgen.program.program import Role


def energy_levels_kwh(table: Table) -> tuple[Floats, Floats, Floats]:
    capacity, initial = table["capacity_kwh"], table["soc_initial"]
    return (
        capacity * np.minimum(table["soc_min"], initial),
        capacity * initial,
        capacity * np.maximum(table["soc_max"], initial),
    )


def add_storage(
    builder: Builder,
    table: Table,
    lower_kwh: Value,
    upper_kwh: Value,
    available: Patched | None = None,
) -> Fleet:
    name, axes, period = table.prefix, table.axes, table.period
    charge_kw, discharge_kw = table["p_charge_kw"], table["p_discharge_kw"]
    two_way = discharge_kw > 0
    charge = builder.columns(f"{name}_charge", axes, upper=when_available(charge_kw, available))
    discharge = builder.columns(
        f"{name}_discharge", axes, upper=when_available(discharge_kw, available), where=two_way
    )
    energy = builder.columns(
        f"{name}_energy", axes, lower_kwh, upper_kwh, where=period.tracked, role=Role.LEVEL
    )
    gain: Terms = [
        (period.hours * table["charge_efficiency"], charge),
        (-period.hours / table["discharge_efficiency"], discharge),
    ]
    builder.rows(
        f"{name}_balance",
        axes,
        [(1.0, energy), (-1.0, earlier(energy)), *scaled(gain, -1.0)],
        "==",
        table["capacity_kwh"] * table["soc_initial"] * period.first,
        where=period.tracked,
        role=Role.LEVEL,
    )
    if period.sustain_minutes is not None:
        lowest, initial, highest = energy_levels_kwh(table)
        add_sustain(builder, table, energy, gain, initial, [(lowest, highest)] * 2)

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
    add_ramps(builder, table, output)
    reactive = add_reactive_power(
        builder, table, table["q_min_kvar"], table["q_max_kvar"], available
    )
    readings = {
        "p_kw": output,
        "q_kvar": reactive,
        "charge_kw": [(1.0, charge)],
        "discharge_kw": [(1.0, discharge)],
    }
    return Fleet(table, output, reactive, readings, {"energy_kwh": energy})
