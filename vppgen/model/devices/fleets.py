"""Fleets: a slot for each car of the busiest day, into which a sample patches a session by energy.

A slot's level is the energy drawn since the period began, so that it starts at 0 in every sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.devices import EvSession, ReactiveDevice
from vppgen.model.device_groups import DeviceGroup, Table
from vppgen.model.storage import Stays, Store, add_storage
from vppgen.program.builder import Builder, Patched
from vppgen.uncertainty.fleet_logs import ABSENT_SLOTS, STAYS
from vppgen.uncertainty.samples import Samples

_WHOLE_STEP = 1 - 1e-9


def add(builder: Builder, table: Table) -> DeviceGroup:
    if not table.rows or not (past := table.period.past):
        return DeviceGroup(table, [], [], {})
    shared = {*ReactiveDevice.model_fields, "p_charge_kw", "charging"} - {"id"}
    rows = [
        EvSession.model_construct(
            id=f"{fleet.id} car {number}",
            discharge_efficiency=1.0,
            **{name: getattr(fleet, name) for name in shared},
        )
        for fleet in table.rows
        for number in range(1, past.logs[fleet.id].slots + 1)
    ]
    table = replace(table, rows=rows)
    is_immediate = np.array([row.charging == "immediate" for row in rows])[:, None]
    rule = _Slots(table, table["p_charge_kw"][:, 0, 0], is_immediate).rule

    def patched(name: str, part: Callable[[Stays], Floats]) -> Patched:
        return Patched(builder.parameters(f"fleet_{name}", table.per_step, partial(rule, part)))

    sustain = []
    if table.period.has_energy_rule:
        full = patched("full", _full_kwh)
        sustain = [(patched("floor_before", _floor_before), full), (patched("floor", _floor), full)]
    store = Store(
        np.zeros(1),
        patched("lowest", _lowest_kwh),
        patched("highest", _highest_kwh),
        sustain,
        np.ones(1),
        partial(rule, _line_kwh),
        patched("share", _share),
        answers_in_sample=partial(rule, _is_within),
        limit_rules=[
            (partial(rule, floor), partial(rule, _full_kwh)) for floor in (_floor_before, _floor)
        ],
    )
    need_kw = partial(rule, partial(_pace_kw, table.period.hours))
    return replace(add_storage(builder, table, store), need_kw=need_kw)


@dataclass(frozen=True)
class _Slots:
    table: Table
    power_kw: Floats
    is_immediate: np.ndarray

    def rule(self, part: Callable[[Stays], Floats], samples: Samples) -> Floats:
        is_there = ~samples.arrays[ABSENT_SLOTS]
        given = ((samples.arrays[name] * is_there)[:, :, None] for name in STAYS)
        arrival_h, departure_h, energy_kwh = given
        return part(
            Stays(
                self.table.period,
                arrival_h,
                departure_h,
                energy_kwh,
                self.power_kw,
                self.is_immediate,
            )
        )


def _share(stays: Stays) -> Floats:
    return stays.share_of_steps


def _is_within(stays: Stays) -> Floats:
    return (stays.share_of_steps >= _WHOLE_STEP).astype(float)


def _pace_kw(hours: float, stays: Stays) -> Floats:
    return np.diff(stays.line_kwh) / hours


def _line_kwh(stays: Stays) -> Floats:
    return stays.line_kwh[:, :, 1:] - stays.line_kwh[:, :, :1]


def _full_kwh(stays: Stays) -> Floats:
    return stays.energy_kwh - stays.line_kwh[:, :, :1]


def _floor_before(stays: Stays) -> Floats:
    return stays.floor_kwh[:, :, :-1] - stays.line_kwh[:, :, :1]


def _floor(stays: Stays) -> Floats:
    return stays.floor_kwh[:, :, 1:] - stays.line_kwh[:, :, :1]


def _lowest_kwh(stays: Stays) -> Floats:
    return _ending_on_the_line(np.zeros(1), stays)


def _highest_kwh(stays: Stays) -> Floats:
    return _ending_on_the_line(_full_kwh(stays), stays)


def _ending_on_the_line(level_kwh: Floats, stays: Stays) -> Floats:
    steps = stays.share_of_steps.shape[2]
    gain_kwh = stays.line_kwh[:, :, -1:] - stays.line_kwh[:, :, :1]
    return np.where(np.arange(steps) == steps - 1, gain_kwh, level_kwh)
