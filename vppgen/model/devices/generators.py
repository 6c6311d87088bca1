"""Curtailable generators: output within the available power (8a), and its cost (18)."""

from functools import partial

import numpy as np

from vppgen.arrays import Floats
from vppgen.model.device_groups import (
    MWH_PER_KWH,
    DeviceGroup,
    Table,
    add_ramps,
    add_reactive_power,
    add_switch,
)
from vppgen.model.period import SampledSeries
from vppgen.program.builder import Builder, Patched
from vppgen.uncertainty.samples import Samples

_ROUNDING = 1e-12


def add(builder: Builder, table: Table) -> DeviceGroup:
    p_min_kw, p_nom_kw = table["p_min_kw"], table["p_nom_kw"]
    least = (p_min_kw / np.where(p_nom_kw, p_nom_kw, 1.0))[:, 0, 0]
    capacity_factor = builder.parameters(
        "capacity_factor",
        table.per_step,
        partial(_capacity_factors, table.series("profile"), least),
    )
    power = builder.columns("generator_p", table.axes, upper=Patched(capacity_factor, p_nom_kw))
    if p_min_kw.any():
        add_switch(builder, table, power, p_min_kw, p_nom_kw)
    cost = table["cost_per_mwh"] * MWH_PER_KWH * table.period.hours
    builder.add_cost("generation", power[:, :1], cost)
    output = [(1.0, power)]
    add_ramps(builder, table, output, p_nom_kw)
    reactive = add_reactive_power(builder, table, -table["q_nom_kvar"], table["q_nom_kvar"])
    return DeviceGroup(
        table, output, reactive, {"p_kw": output, "q_kvar": reactive}, is_on_inverter=True
    )


def _capacity_factors(profile: SampledSeries, least: Floats, samples: Samples) -> Floats:
    factors = np.clip((1 + samples.error("generation"))[:, None] * profile(samples), 0, 1)
    # So the relaxation, and screening with it, sees that too little is as good as none.
    return np.where(factors < least - _ROUNDING, 0.0, factors) if least.any() else factors
