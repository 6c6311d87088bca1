"""Cars: stores that are there for some steps, unless absent, and must gain energy (10h).

A session by energy is a store without loss, whose level is the energy drawn so far.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.filling import lasts_as_chargers
from vppgen.model.device_groups import DeviceGroup, Table, presence
from vppgen.model.period import along
from vppgen.model.storage import Stays, Store, add_storage, energy_levels_kwh
from vppgen.program.builder import Builder, Numbers, Patched, Rule, always
from vppgen.uncertainty.samples import Samples


def add(builder: Builder, table: Table) -> DeviceGroup:
    period, timeline = table.period, table.period.timeline
    is_present = partial(presence, "ev_absent", table.places_in_case)
    present = builder.parameters("ev_present", table.per_owner, is_present)
    within = np.zeros((len(table.rows), 1, timeline.steps, 1))
    for steps_within, session in zip(within, table.rows, strict=True):
        steps_within[0, timeline.steps_within(session.arrival, session.departure)] = 1.0

    by_energy, stay = ~np.isnan(table["energy_kwh"]), _stays(table)

    def either(for_energy: Numbers, for_battery: Numbers) -> Floats:
        return np.where(by_energy, for_energy, for_battery)

    lowest, initial, highest = energy_levels_kwh(table)
    efficiency = table["charge_efficiency"]
    rate_kw = np.minimum(
        table["min_charge_rate_per_h"] * table["capacity_kwh"], table["p_charge_kw"] * efficiency
    )
    hours_plugged = period.hours * within.sum(axis=2, keepdims=True)
    line_kwh = stay.line_kwh
    need_kwh = either(
        line_kwh[:, :, -1:] - line_kwh[:, :, :1],
        np.minimum(highest - initial, rate_kw * hours_plugged),
    )
    pace_kw = either(np.diff(line_kwh, axis=2) / period.hours, within * rate_kw / efficiency)
    lowest, initial, highest = (
        either(0.0, lowest),
        either(line_kwh[:, :, :1], initial),
        either(stay.energy_kwh, highest),
    )

    # An absent car keeps its first level, so all that asks more of it is patched.
    gained, ends_on_line = need_kwh * period.last, by_energy & period.last
    gain_kwh = period.hours * pace_kw * either(1.0, efficiency)
    floor_kwh = either(stay.floor_kwh, _catching_up_kwh(table, within, rate_kw))
    floors = floor_kwh[:, :, :-1], floor_kwh[:, :, 1:]
    store = Store(
        initial,
        Patched(present, gained, np.where(period.last, initial, lowest)),
        Patched(present, gained * by_energy, np.where(ends_on_line, initial, highest)),
        [(Patched(present, floor, lowest), highest) for floor in floors],
        either(1.0, efficiency),
        partial(always, initial + np.minimum(need_kwh, np.cumsum(gain_kwh, axis=2))),
        Patched(present, either(np.maximum(stay.share_of_steps, within), within)),
        answers=~by_energy | (within > 0),
    )
    group = add_storage(builder, table, store)
    return replace(group, need_kw=partial(_pace_kw, pace_kw, is_present))


def _catching_up_kwh(table: Table, within: Floats, rate_kw: Floats) -> Numbers:
    """At each edge, how far over its lowest level a car with a battery must be to gain what it is
    owed by its departure. Only a pool that takes the rule for one-way chargers is asked that."""
    period, timeline = table.period, table.period.timeline
    if not lasts_as_chargers(timeline.case):
        return 0.0
    departure = along(0, [timeline.steps_after_start(row.departure) for row in table.rows])
    steps = np.concatenate([within, (departure - timeline.steps).clip(min=0)], axis=2)
    left_h = period.hours * np.flip(np.cumsum(np.flip(steps, axis=2), axis=2), axis=2)
    lowest, initial, highest = energy_levels_kwh(table)
    owed_kwh = np.minimum(highest, initial + rate_kw * left_h[:, :, :1])
    reach_kwh = table["p_charge_kw"] * table["charge_efficiency"] * left_h
    return np.asarray(np.maximum(owed_kwh - reach_kwh - lowest, 0.0))


def _stays(table: Table) -> Stays:
    period, after_start = table.period, table.period.timeline.steps_after_start
    arrival_h, departure_h = (
        period.hours * along(0, [after_start(getattr(row, end)) for row in table.rows])
        for end in ("arrival", "departure")
    )
    is_immediate = along(0, [row.charging == "immediate" for row in table.rows])
    return Stays(
        period, arrival_h, departure_h, table["energy_kwh"], table["p_charge_kw"], is_immediate
    )


def _pace_kw(pace_kw: Floats, is_present: Rule, samples: Samples) -> Floats:
    return is_present(samples) * pace_kw[:, 0, :, 0]
