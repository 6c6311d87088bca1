"""Demand that cannot be controlled. It reaches the model through right-hand sides only."""

from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.fleet import Table
from vppgen.program.builder import Builder, Patched
from vppgen.program.names import Axes
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True)
class Demand:
    table: Table
    factor: Ints
    """The parameter that scales all of it."""

    def total(self, field: str, group_of_load: Ints, groups: int) -> Patched:
        """`p_kw` or `q_kvar` summed per bus or per meter."""
        each = self.table[field] * self.table.series("profile")
        totals = np.zeros((groups, *each.shape[1:]))
        np.add.at(totals, group_of_load, each)
        return Patched(self.factor, totals)


def add_loads(builder: Builder, table: Table) -> Demand:
    return Demand(table, builder.parameters("load_factor", Axes(), _load_factor))


def _load_factor(samples: Samples) -> Floats:
    return np.maximum(0, 1 + samples.error("load"))
