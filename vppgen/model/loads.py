"""Demand that cannot be controlled. It reaches the model through right-hand sides only."""

from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.model.fleet import Table
from vppgen.model.period import SampledSeries
from vppgen.program.builder import Builder, Patched
from vppgen.program.names import Axes
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True)
class Drawn:
    """`p_kw` or `q_kvar` of the loads, summed per bus or per meter."""

    series: SampledSeries
    factor: Ints
    """The parameters that scale all of it."""

    def __call__(self, samples: Samples) -> Floats:
        return self.series(samples) * _load_factor(samples)[:, None]

    def value(self, builder: Builder, name: str, axes: Axes) -> Patched:
        """Where profiles are replaced, it takes parameters of its own under this name."""
        if self.series.replaced:
            return Patched(builder.parameters(name, axes, self))
        return Patched(self.factor, self.series.forecast)

    def positive_part(self, builder: Builder, name: str, axes: Axes) -> Patched:
        if self.series.replaced:
            return Patched(builder.parameters(name, axes, self._positive))
        return Patched(self.factor, np.maximum(self.series.forecast, 0))

    def _positive(self, samples: Samples) -> Floats:
        return np.maximum(self(samples), 0)


@dataclass(frozen=True)
class Demand:
    table: Table
    factor: Ints

    def total(self, field: str, group_of_load: Ints, groups: int) -> Drawn:
        series = self.table.series("profile").total(self.table[field], group_of_load, groups)
        return Drawn(series, self.factor)


def add_loads(builder: Builder, table: Table) -> Demand:
    axes = table.period.axes_of("load")
    return Demand(table, builder.parameters("load_factor", axes, _load_factor))


def _load_factor(samples: Samples) -> Floats:
    return np.maximum(0, 1 + samples.error("load"))
