"""Demand, and what the devices behind a meter share: limits on its flow, and an inverter."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.case.grid import Meter
from vppgen.model.device_groups import DeviceGroup, Table, positions
from vppgen.model.period import SampledSeries, along
from vppgen.program.builder import Builder, Patched, Rule, Value, scaled
from vppgen.program.names import Axes
from vppgen.program.program import Role
from vppgen.uncertainty.samples import Samples


@dataclass(frozen=True)
class Drawn:
    """`p_kw` or `q_kvar` of the loads, summed per bus or per meter."""

    series: SampledSeries
    factor: Ints
    """The parameters that scale all of it."""

    def __call__(self, samples: Samples) -> Floats:
        return self.series(samples) * load_factor(samples)[:, None]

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
    return Demand(table, builder.parameters("load_factor", axes, load_factor))


def load_factor(samples: Samples) -> Floats:
    return np.maximum(0, 1 + samples.error("load"))


@dataclass(frozen=True)
class Meters:
    """All that have a part in the period, listed in the case or not."""

    table: Table
    groups: Sequence[DeviceGroup]
    demand: Demand

    @classmethod
    def of(cls, groups: Sequence[DeviceGroup], demand: Demand) -> "Meters":
        period, tables = demand.table.period, [*(group.table for group in groups), demand.table]
        listed = {meter.id: meter for meter in period.timeline.case.meters}
        names = dict.fromkeys(name for table in tables for name in table.meters())
        rows = [listed.get(name) or Meter(id=name) for name in names]
        return cls(Table("meters", rows, period), groups, demand)

    @cached_property
    def drawn(self) -> Drawn:
        return self.demand.total("p_kw", self.places(self.demand.table), len(self.table.rows))

    def places(self, table: Table) -> Ints:
        """Of each row's meter."""
        return positions(table.meters(), {row.id: at for at, row in enumerate(self.table.rows)})

    def holding(self, groups: Sequence[DeviceGroup]) -> Flags:
        """Whether a meter has a device of these."""
        flags = np.zeros(len(self.table.rows), dtype=bool)
        for group in groups:
            flags[self.places(group.table)] = True
        return along(0, flags)


@dataclass(frozen=True)
class _Room:
    """How far a meter's devices may move its flow outwards (sign 1) or inwards (−1): to the
    limit, and in any case by what they need."""

    sign: float
    limit_kw: Floats
    drawn: Drawn
    needs: Sequence[tuple[Matrix, Rule]] = ()
    """Each with the matrix that sums devices by meter."""

    def __call__(self, samples: Samples) -> Floats:
        within_limit_kw = self.limit_kw[:, 0, 0] + self.sign * self.drawn(samples)
        return np.maximum(within_limit_kw, self._need_kw(samples))

    def _need_kw(self, samples: Samples) -> Floats:
        total = np.zeros((1, 1, 1))
        for by_meter, rule in self.needs:
            each = rule(samples).swapaxes(0, 1)
            at_meters = np.asarray(by_meter @ each.reshape(len(each), -1))
            total = total + at_meters.reshape(len(at_meters), *each.shape[1:]).swapaxes(0, 1)
        return total


@dataclass(frozen=True)
class MeterLimit:
    """The rows that one field of the meters sets."""

    field: str
    ids: Sequence[str]
    rows: Ints


def add_meter_limits(builder: Builder, meters: Meters) -> tuple[MeterLimit, ...]:
    table, limits = meters.table, []

    def add(
        name: str, field: str, sign: float, groups: Sequence[DeviceGroup], room: _Room | None
    ) -> None:
        where = ~np.isnan(table[field]) & meters.holding(groups)
        if not where.any():
            return
        most_kw: Value = table[field]
        if room:
            most_kw = Patched(builder.parameters(f"{name}_room", table.per_step, room, where))
        where = where & table.period.outermost
        rows = builder.rows(name, table.axes, [], "<=", most_kw, where=where, role=Role.LIMIT)
        for group in groups:
            builder.add_terms(rows[meters.places(group.table)], scaled(group.injection_kw, sign))
        limits.append(MeterLimit(field, table.texts("id"), rows))

    needs = [
        (_by_meter(meters.places(group.table), len(table.rows)), group.need_kw)
        for group in meters.groups
        if group.need_kw and group.table.rows
    ]
    hybrid = [group for group in meters.groups if group.is_on_inverter]
    for way, sign, needed in (("export", 1.0, []), ("import", -1.0, needs)):
        room = _Room(sign, table[f"{way}_limit_kw"], meters.drawn, needed)
        add(f"meter_{way}", f"{way}_limit_kw", sign, meters.groups, room)
        add(f"inverter_{way}", "inverter_kw", sign, hybrid, None)
    return tuple(limits)


def _by_meter(places: Ints, meters: int) -> Matrix:
    entries = np.ones(len(places)), (places, np.arange(len(places)))
    return sparse.csr_array(entries, shape=(meters, len(places)))
