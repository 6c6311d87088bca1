"""Batteries: stores that end the period at a given level, by default as full as they began."""

from dataclasses import replace
from functools import partial

import numpy as np

from vppgen.model.device_groups import DeviceGroup, Table, add_budget
from vppgen.model.period import along
from vppgen.model.storage import Store, add_storage, energy_levels_kwh
from vppgen.program.builder import Builder, always, either, scaled


def add(builder: Builder, table: Table) -> DeviceGroup:
    period = table.period
    lowest_kwh, initial_kwh, highest_kwh = energy_levels_kwh(table)
    hours = period.hours * period.timeline.steps
    final_kwh = table["capacity_kwh"] * along(0, [row.reachable_soc(hours) for row in table.rows])
    levels_kwh = {"lowest": lowest_kwh, "initial": initial_kwh, "highest": highest_kwh}
    lowest, initial, highest, final = (
        builder.input(f"battery_{name}_kwh", table.per_owner, level_kwh)
        for name, level_kwh in (levels_kwh | {"final": final_kwh}).items()
    )
    lower, upper = (either(period.last, final, limit) for limit in (lowest, highest))
    # Left alone, it goes to its last level at an even pace.
    elapsed = along(2, np.arange(1, period.timeline.steps + 1) / period.timeline.steps)
    idle = partial(always, initial_kwh + elapsed * (final_kwh - initial_kwh))
    sustain = [(lowest, highest)] * 2
    store = Store(initial, lower, upper, sustain, table["charge_efficiency"], idle)
    group = replace(add_storage(builder, table, store), is_on_inverter=True)
    mean_kw = table["mean_discharge_kw"]
    if not (is_limited := mean_kw < table["p_discharge_kw"]).any():
        return group
    spent_kwh = scaled(group.readings["discharge_kw"], period.hours)
    budget = add_budget(builder, table, "discharge", spent_kwh, mean_kw * hours, is_limited)
    return replace(group, budgets={"discharge_left_kwh": budget})
