"""Heat pumps: power (9a), the building's balance (9c), comfort (9d), the end (9e), costs (19).

Unlike the paper's, the limits yield: see `comfort.py`.
"""

from functools import partial

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.errors import some_of
from vppgen.model.comfort import Comfort
from vppgen.model.device_groups import (
    Course,
    DeviceGroup,
    Level,
    Table,
    add_ramps,
    add_reactive_power,
    add_sustain,
    earlier,
)
from vppgen.program.builder import Builder, Patched, Rule, Terms, Value, always, scaled, times
from vppgen.program.program import Role
from vppgen.uncertainty.samples import Samples


def add(builder: Builder, table: Table) -> DeviceGroup:
    axes, period = table.axes, table.period
    p_min_kw, p_max_kw, target_c = table["p_min_kw"], table["p_max_kw"], table["t_target_c"]
    start_c = np.where(np.isnan(table["t_initial_c"]), target_c, table["t_initial_c"])
    ambient_c = table.series("ambient_c")
    leak = period.hours / (table["resistance_k_per_kw"] * table["capacitance_kwh_per_k"])
    heat_k_per_kw = period.hours * table["cop"] / table["capacitance_kwh_per_k"]
    least_heat_k = heat_k_per_kw * p_min_kw
    end_band_k = np.maximum(table["t_end_band_k"], least_heat_k * (p_min_kw > p_max_kw / 2))
    sizes = leak, least_heat_k, heat_k_per_kw * p_max_kw
    settings = table["t_min_c"], table["t_max_c"], start_c, target_c, end_band_k
    comfort = Comfort(ambient_c, *(part[:, :, 0, 0] for part in (*sizes, *settings)))

    def limit(parameter: str, name: str) -> Ints:
        return builder.parameters(parameter, table.per_step, partial(comfort.limit, name))

    start = builder.input("initial_temperature", table.per_owner, start_c)
    forecast = builder.input("temperature_forecast", table.per_step, ambient_c.forecast)
    error = period.added_error(builder, "temperature", ambient_c, table.per_step)
    lowest = limit("lowest_temperature", "lowest_c")
    highest = limit("highest_temperature", "highest_c")

    power = builder.columns("heat_pump_p", axes, upper=p_max_kw)
    temperature = builder.columns(
        "heat_pump_temperature",
        axes,
        Patched(lowest),
        Patched(highest),
        where=period.tracked,
        role=Role.LEVEL,
    )
    builder.rows(
        "heat_pump_balance",
        axes,
        [(1.0, temperature), (leak - 1, earlier(temperature)), (-heat_k_per_kw, power)],
        "==",
        [times([Patched(error), forecast], leak), times(start, (1 - leak) * period.first)],
        where=period.tracked,
        role=Role.LEVEL,
    )
    if period.has_energy_rule:
        # Comfort alone counts here, without the end condition.
        coldest = limit("lowest_comfort", "coldest_c")
        warmest = limit("highest_comfort", "warmest_c")
        # The limits before the first step widen to include the start.
        at_first_edge = (
            builder.input(f"{side}_initial_comfort", table.per_owner, widest(table[field], start_c))
            for side, widest, field in (
                ("lowest", np.minimum, "t_min_c"),
                ("highest", np.maximum, "t_max_c"),
            )
        )
        least, most = (times(limit_c, period.first) for limit_c in at_first_edge)
        at_start: tuple[Value, Value] = (
            [Patched(earlier(coldest)), least],
            [Patched(earlier(warmest)), most],
        )
        edges = [at_start, (Patched(coldest), Patched(warmest))]
        add_sustain(builder, table, temperature, [(heat_k_per_kw, power)], start, edges)

    switched = p_min_kw > 0
    on = builder.columns("heat_pump_on", axes, upper=1.0, where=switched)
    below_most: Terms = [(1.0, power), (-p_max_kw, on)]
    above_least: Terms = [(-1.0, power), (p_min_kw, on)]
    builder.mark_binary(
        on,
        builder.rows("heat_pump_p_max", axes, below_most, "<=", 0.0, where=switched),
        builder.rows("heat_pump_p_min", axes, above_least, "<=", 0.0, where=switched),
    )

    _add_discomfort(builder, table, temperature)
    consumption = [(1.0, power)]
    add_ramps(builder, table, consumption, p_max_kw, is_load=True)
    drawn = add_reactive_power(builder, table, table["q_min_kvar"], table["q_max_kvar"])
    at_ends = partial(comfort.limit, "coldest_c"), partial(comfort.limit, "warmest_c")
    at_starts = (
        partial(_a_step_later, np.minimum(table["t_min_c"], start_c), at_ends[0]),
        partial(_a_step_later, np.maximum(table["t_max_c"], start_c), at_ends[1]),
    )
    level = Level(
        temperature,
        partial(always, target_c),
        band=least_heat_k / 2,
        on_real_courses=comfort.on_real_courses,
        course=Course(start, [at_starts, at_ends], 1 - leak),
    )
    return DeviceGroup(
        table,
        scaled(consumption, -1.0),
        scaled(drawn, -1.0),
        {"p_kw": consumption, "q_kvar": drawn},
        levels={"temperature_c": level},
        warnings=partial(_yielding_warnings, table.texts("id"), comfort),
        need_kw=partial(always, p_max_kw),
    )


def _a_step_later(first_c: Floats, rule: Rule, samples: Samples) -> Floats:
    limits_c = np.roll(rule(samples), 1, axis=2)
    limits_c[:, :, 0] = first_c[:, 0, 0, 0]
    return limits_c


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


def _yielding_warnings(ids: list[str], comfort: Comfort, samples: Samples) -> list[str]:
    most_k = comfort.limit("widening_k", samples).max(axis=(0, 2))
    if not most_k.any():
        return []
    worst = np.argsort(-most_k, kind="stable")[: np.count_nonzero(most_k)]
    names = some_of(f"{ids[at]} (by up to {most_k[at]:.2f} K)" for at in worst)
    return [
        f"heat_pumps: the temperature limits of {names} yield, as no schedule can keep them; for a "
        "pump that switches within a step, use shorter steps or a p_min_kw of 0"
    ]
