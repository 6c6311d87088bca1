"""Heat pumps: power (9a), the building's balance (9c), comfort (9d), the end (9e), costs (19).

Unlike the paper's, the limits yield: see `yielding.py`. Cooling is heating with the signs of all
temperatures turned.
"""

from functools import partial

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.device_groups import DeviceGroup, Table, add_ramps, add_reactive_power
from vppgen.model.leaky import LeakyStore, add_leaky_store, by_step, yielding_warnings
from vppgen.model.period import SampledSeries, along
from vppgen.model.yielding import Courses, Limits
from vppgen.program.builder import Builder, Patched, always, scaled, times
from vppgen.program.program import Role
from vppgen.uncertainty.samples import Samples

_WARNING = (
    "heat_pumps: the temperature limits of {rows} yield, as no schedule can keep them; for a "
    "pump that switches within a step, use shorter steps or a p_min_kw of 0"
)


def add(builder: Builder, table: Table) -> DeviceGroup:
    period, p_max_kw, target_c = table.period, table["p_max_kw"], table["t_target_c"]
    start_c = np.where(np.isnan(table["t_initial_c"]), target_c, table["t_initial_c"])
    ambient_c = table.series("ambient_c")
    t_min_c, t_max_c = table.forecast("t_min_c"), table.forecast("t_max_c")
    sign = along(0, [-1.0 if mode == "cooling" else 1.0 for mode in table.texts("mode")])
    leak = period.hours / (table["resistance_k_per_kw"] * table["capacitance_kwh_per_k"])
    heat_k_per_kw = period.hours * table.forecast("cop") / table["capacitance_kwh_per_k"]
    least_heat_k = heat_k_per_kw[:, :, -1:] * table["p_min_kw"]
    band_k = np.maximum(table["t_end_band_k"], least_heat_k * (table["p_min_kw"] > p_max_kw / 2))
    comfort = np.where(sign > 0, t_min_c, -t_max_c), np.where(sign > 0, t_max_c, -t_min_c)

    start = builder.input("initial_temperature", table.per_owner, start_c)
    forecast = builder.input("temperature_forecast", table.per_step, ambient_c.forecast)
    error = period.added_error(builder, "temperature", ambient_c, table.per_step)
    building = LeakyStore(
        names=("temperature", "temperature", "comfort"),
        unit=sign,
        start=start_c,
        initial=start,
        retention=1 - leak,
        gain_per_kw=sign * heat_k_per_kw,
        inflow=times([Patched(error), forecast], leak),
        inflow_rule=partial(_drift_k, by_step(leak), ambient_c),
        limits=(t_min_c, t_max_c),
        wanted=partial(_comfort, [by_step(part) for part in (*comfort, sign * target_c, band_k)]),
        idle=partial(always, target_c),
    )
    power, level = add_leaky_store(builder, table, building)
    _add_discomfort(builder, table, level.columns)
    consumption = [(1.0, power)]
    add_ramps(builder, table, consumption, p_max_kw, is_load=True)
    drawn = add_reactive_power(builder, table, table["q_min_kvar"], table["q_max_kvar"])
    return DeviceGroup(
        table,
        scaled(consumption, -1.0),
        scaled(drawn, -1.0),
        {"p_kw": consumption, "q_kvar": drawn},
        levels={"temperature_c": level},
        warnings=partial(yielding_warnings, _WARNING, "K", table.texts("id"), level),
        need_kw=partial(always, p_max_kw),
        is_load=True,
    )


def _drift_k(leak: Floats, ambient_c: SampledSeries, samples: Samples) -> Floats:
    return leak * ambient_c.with_error("temperature", samples)


def _comfort(
    stated: list[Floats], courses: Courses, pumps: Ints, off_c: Floats, full_c: Floats
) -> Limits:
    t_min_c, t_max_c, target_c, band_k = (part[pumps] for part in stated)
    coldest_c, warmest_c = np.minimum(t_min_c, full_c), np.maximum(t_max_c, off_c)
    lowest_c, highest_c = coldest_c.copy(), warmest_c.copy()
    off_end_c = off_c[:, -1:]
    lowest_c[:, -1:] = np.maximum(coldest_c[:, -1:], np.minimum(target_c, full_c[:, -1:]))
    reachable_c = np.where(off_end_c < target_c, off_end_c + courses.least_gain[:, -1:], off_end_c)
    end_c = np.maximum(target_c + band_k, reachable_c)
    highest_c[:, -1:] = np.minimum(warmest_c[:, -1:], end_c)
    return Limits(coldest_c, lowest_c, warmest_c, highest_c)


def _add_discomfort(builder: Builder, table: Table, temperature: Ints) -> None:
    cost = table["discomfort_cost_per_kh"] * table.period.hours
    priced = table.period.priced & (cost > 0)
    warmer, colder = (
        builder.columns(name, table.axes, where=priced, role=Role.ACCOUNTING)
        for name in ("heat_pump_warmer", "heat_pump_colder")
    )
    builder.rows(
        "heat_pump_discomfort",
        table.axes,
        [(1.0, temperature), (-1.0, warmer), (1.0, colder)],
        "==",
        table["t_target_c"],
        where=priced,
        role=Role.ACCOUNTING,
    )
    builder.add_cost("discomfort", warmer, cost)
    builder.add_cost("discomfort", colder, cost)
