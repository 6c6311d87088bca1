"""Batteries: stores that end the period as full as they began."""

import numpy as np

from vppgen.model.fleet import (
    Fleet,
    Table,
)
from vppgen.model.storage import add_storage, energy_levels_kwh
from vppgen.program.builder import Builder


def add(builder: Builder, table: Table) -> Fleet:
    lowest, initial, highest = energy_levels_kwh(table)
    last = table.period.last
    return add_storage(
        builder, table, np.where(last, initial, lowest), np.where(last, initial, highest)
    )
