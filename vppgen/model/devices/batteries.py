"""Batteries: stores that end the period as full as they began."""

from dataclasses import replace
from functools import partial

import numpy as np

from vppgen.model.fleet import Fleet, Table, always
from vppgen.model.storage import Store, add_storage, energy_levels_kwh
from vppgen.program.builder import Builder


def add(builder: Builder, table: Table) -> Fleet:
    lowest, initial, highest = energy_levels_kwh(table)
    lower, upper = (np.where(table.period.last, initial, limit) for limit in (lowest, highest))
    sustain, efficiency = [(lowest, highest)] * 2, table["charge_efficiency"]
    store = Store(initial, lower, upper, sustain, efficiency, partial(always, initial))
    return replace(add_storage(builder, table, store), is_on_inverter=True)
