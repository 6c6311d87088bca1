"""Cars: stores that are there for some steps, unless absent, and must gain energy (10h)."""

from dataclasses import replace
from functools import partial

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.fleet import (
    Fleet,
    Table,
)
from vppgen.model.storage import add_storage, energy_levels_kwh
from vppgen.program.builder import Builder, Patched
from vppgen.uncertainty.samples import Samples


def add(builder: Builder, table: Table) -> Fleet:
    period, timeline = table.period, table.period.timeline
    planned = np.zeros((len(table.rows), 1, timeline.steps, 1))
    for own, session in zip(planned, table.rows, strict=True):
        own[0, timeline.steps_within(session.arrival, session.departure)] = 1.0
    present = builder.parameters(
        "ev_present",
        replace(table.axes, states=None, steps=None),
        partial(_presence, table.places_in_case),
    )

    lowest, initial, highest = energy_levels_kwh(table)
    rate_kw = np.minimum(
        table["min_charge_rate_per_h"] * table["capacity_kwh"],
        table["p_charge_kw"] * table["charge_efficiency"],
    )
    hours_plugged = period.hours * planned.sum(axis=2, keepdims=True)
    need_kwh = np.minimum(highest - initial, rate_kw * hours_plugged)
    lower = Patched(present, need_kwh * period.last, np.where(period.last, initial, lowest))
    return add_storage(builder, table, lower, highest, Patched(present, planned))


def _presence(positions: Ints, samples: Samples) -> Floats:
    return (~samples.arrays["ev_absent"][:, positions]).astype(np.float64)
