"""Buffers: E_t = (1 − loss·dt)·E_{t−1} + dt·(gain_t·P_t − usage_t), over a floor that yields."""

from functools import partial

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.device_groups import MWH_PER_KWH, DeviceGroup, Table, add_ramps
from vppgen.model.leaky import LeakyStore, add_leaky_store, by_step, yielding_warnings
from vppgen.model.meters import load_factor
from vppgen.model.period import SampledSeries, along
from vppgen.model.yielding import Courses, Limits
from vppgen.program.builder import Builder, Patched, always
from vppgen.uncertainty.samples import Samples

# The limits then widen by thousandths of the capacity, or of a step's gain if that is more.
_UNITS_WHEN_FULL = 10
_WARNING = (
    "buffers: the lowest levels of {rows} yield, as no on/off sequence keeps them within the "
    "capacity; for a device that switches within a step, use shorter steps or a p_min_kw of 0"
)


def add(builder: Builder, table: Table) -> DeviceGroup:
    if not table.rows:
        return DeviceGroup(table, [], [], {})
    hours, capacity_kwh, p_max_kw = table.period.hours, table["capacity_kwh"], table["p_max_kw"]
    is_load = along(0, [role == "load" for role in table.texts("role")])
    floor_kwh, start_kwh = (capacity_kwh * table[name] for name in ("level_min", "level_initial"))
    final_kwh = capacity_kwh * table["level_final"]
    final_kwh = np.maximum(floor_kwh, np.where(np.isnan(final_kwh), start_kwh, final_kwh))
    gain_kwh_per_kw = hours * table.forecast("gain")
    least_gain_kwh = gain_kwh_per_kw.max(axis=2, keepdims=True) * table["p_min_kw"]
    unit_kwh = np.maximum(capacity_kwh, least_gain_kwh) / _UNITS_WHEN_FULL
    inflow_kwh = partial(_inflow_kwh, hours, table.series("usage_kw"))
    levels = [by_step(kwh / unit_kwh) for kwh in (floor_kwh, final_kwh, capacity_kwh)]
    store = LeakyStore(
        names=("energy", "buffer_kwh", "buffer_sustain_kwh"),
        unit=unit_kwh,
        start=start_kwh,
        initial=builder.input("buffer_initial_kwh", table.per_owner, start_kwh),
        retention=1 - hours * table["loss_per_h"],
        gain_per_kw=gain_kwh_per_kw,
        inflow=Patched(builder.parameters("buffer_inflow_kwh", table.per_step, inflow_kwh)),
        inflow_rule=inflow_kwh,
        limits=(floor_kwh, capacity_kwh),
        wanted=partial(_limits, levels),
        idle=partial(always, start_kwh),
        is_load=is_load,
        has_firm_ceiling=True,
        # A band would give each block energy for nothing, and a lower minimum leaves few gaps.
        has_band=table["p_min_kw"] > p_max_kw / 2,
    )
    power, level = add_leaky_store(builder, table, store)
    builder.add_cost("buffers", power[:, :1], table["cost_per_mwh"] * MWH_PER_KWH * hours)
    add_ramps(builder, table, [(1.0, power)], p_max_kw, is_load=is_load)
    return DeviceGroup(
        table,
        [(1.0, np.where(is_load, -1, power)), (-1.0, np.where(is_load, power, -1))],
        [],
        {"p_kw": [(1.0, power)], "q_kvar": [(1.0, np.full_like(power, -1))]},
        levels={"energy_kwh": level},
        warnings=partial(yielding_warnings, _WARNING, "kWh", table.texts("id"), level),
        need_kw=partial(always, p_max_kw * is_load),
        is_load=is_load,
    )


def _inflow_kwh(hours: float, usage_kw: SampledSeries, samples: Samples) -> Floats:
    return np.asarray(-hours * usage_kw(samples).clip(min=0) * load_factor(samples)[:, None])


def _limits(stated: list[Floats], courses: Courses, buffers: Ints, *_: Floats) -> Limits:
    floor, final, capacity = (part[buffers] for part in stated)
    full = courses.under(courses.most_gain, capacity)
    floors, ceilings = np.minimum(floor, full), np.broadcast_to(capacity, full.shape)
    lowest = np.hstack([floors[:, :-1], np.minimum(final, full[:, -1:])])
    return Limits(floors, lowest, ceilings, ceilings)
