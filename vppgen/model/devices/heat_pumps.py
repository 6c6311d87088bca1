"""Heat pumps: power (9a), the building's balance (9c), comfort (9d), the end (9e), costs (19).

Unlike the paper's, the limits yield to the weather.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.fleet import (
    Fleet,
    Level,
    Table,
    add_ramps,
    add_reactive_power,
    add_sustain,
    always,
    earlier,
)
from vppgen.model.period import SampledSeries
from vppgen.program.builder import Builder, Patched, Terms, scaled
from vppgen.program.program import Role
from vppgen.uncertainty.samples import Samples

_TOO_COARSE = (
    "{id} reaches {value:.2f} °C, past its limit of {limit:.2f}, in the step {when}: "
    "its p_min_kw is too coarse"
)


def add(builder: Builder, table: Table) -> Fleet:
    axes, period = table.axes, table.period
    p_min_kw, p_max_kw, target_c = table["p_min_kw"], table["p_max_kw"], table["t_target_c"]
    ambient_c = table.series("ambient_c")
    leak = period.hours / (table["resistance_k_per_kw"] * table["capacitance_kwh_per_k"])
    heat_k_per_kw = period.hours * table["cop"] / table["capacitance_kwh_per_k"]
    limits = _TemperatureLimits(
        ambient_c,
        leak,
        heat_k_per_kw * p_min_kw,
        heat_k_per_kw * p_max_kw,
        table["t_min_c"],
        table["t_max_c"],
        target_c,
        np.maximum(table["t_end_band_k"], heat_k_per_kw * p_min_kw * (p_min_kw > p_max_kw / 2)),
    )
    per_step = table.per_step
    error = period.added_error(builder, "temperature", ambient_c, per_step)
    lowest = builder.parameters("lowest_temperature", per_step, limits.lowest_c)
    highest = builder.parameters("highest_temperature", per_step, limits.highest_c)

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
        Patched(error, leak, leak * ambient_c.forecast + (1 - leak) * target_c * period.first),
        where=period.tracked,
        role=Role.LEVEL,
    )
    if period.sustain_minutes is not None:
        # Comfort alone counts here, without the end condition.
        coldest = builder.parameters("lowest_comfort", per_step, limits.lowest_comfort_c)
        warmest = builder.parameters("highest_comfort", per_step, limits.highest_comfort_c)
        at_start = (
            Patched(earlier(coldest), 1.0, table["t_min_c"] * period.first),
            Patched(earlier(warmest), 1.0, table["t_max_c"] * period.first),
        )
        comfort = [at_start, (Patched(coldest), Patched(warmest))]
        add_sustain(builder, table, temperature, [(heat_k_per_kw, power)], target_c, comfort)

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
    add_ramps(builder, table, consumption, p_max_kw)
    drawn = add_reactive_power(builder, table, table["q_min_kvar"], table["q_max_kvar"])
    level = Level(temperature, partial(always, target_c), play=heat_k_per_kw * p_min_kw / 2)
    return Fleet(
        table,
        scaled(consumption, -1.0),
        scaled(drawn, -1.0),
        {"p_kw": consumption, "q_kvar": drawn},
        levels={"temperature_c": level},
        soft_bounds=(temperature, _TOO_COARSE),
        need_kw=partial(always, p_max_kw),
    )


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


@dataclass(frozen=True)
class _TemperatureLimits:
    """Comfort and end limits, widened to what the pump can do in a sample's weather.

    Samples take the place of the state axis here, as the limits are the same in every state.
    """

    ambient_c: SampledSeries
    leak: Floats
    least_heat_k: Floats
    most_heat_k: Floats
    t_min_c: Floats
    t_max_c: Floats
    target_c: Floats
    end_band_k: Floats

    def lowest_comfort_c(self, samples: Samples) -> Floats:
        return _by_sample(np.minimum(self.t_min_c, self._course(samples, self.most_heat_k)))

    def highest_comfort_c(self, samples: Samples) -> Floats:
        return _by_sample(np.maximum(self.t_max_c, self._course(samples, 0 * self.leak)))

    def lowest_c(self, samples: Samples) -> Floats:
        full = self._course(samples, self.most_heat_k)
        limit = np.minimum(self.t_min_c, full)
        limit[:, :, -1:] = np.minimum(self.target_c, full[:, :, -1:])
        return _by_sample(limit)

    def highest_c(self, samples: Samples) -> Floats:
        off = self._course(samples, np.zeros_like(self.leak))
        limit = np.maximum(self.t_max_c, off)
        off_end = off[:, :, -1:]
        reachable = off_end + self.least_heat_k * (off_end < self.target_c)
        end = np.maximum(self.target_c + self.end_band_k, reachable)
        limit[:, :, -1:] = np.minimum(limit[:, :, -1:], end)
        return _by_sample(limit)

    def _course(self, samples: Samples, heat_k: Floats) -> Floats:
        """The indoor temperature under constant heating."""
        ambient = self.ambient_c.with_error("temperature", samples).swapaxes(0, 1)[..., None]
        course = np.empty_like(ambient)
        indoor = self.target_c
        for step in range(ambient.shape[2]):
            indoor = indoor + self.leak * (ambient[:, :, step : step + 1] - indoor) + heat_k
            course[:, :, step : step + 1] = indoor
        return course


def _by_sample(limit: Floats) -> Floats:
    return limit[..., 0].swapaxes(0, 1)
