"""What energy costs: the market price at the coupling point and the tariff at each meter (21)."""

from collections.abc import Sequence
from operator import methodcaller

import numpy as np

from vppgen.arrays import Ints
from vppgen.case.fields import Market
from vppgen.model.fleet import MWH_PER_KWH, Fleet, along, positions
from vppgen.model.loads import Demand
from vppgen.program.builder import Builder, Patched
from vppgen.program.names import Axes
from vppgen.program.program import Role


def add_market(
    builder: Builder, market: Market, export_kw: Ints, fleets: Sequence[Fleet], demand: Demand
) -> None:
    timeline = demand.table.period.timeline
    mwh_per_kw = MWH_PER_KWH * timeline.step_hours
    price = along(2, timeline.values(market.price_per_mwh))
    error = builder.parameters("price_error", Axes(), methodcaller("error", "price"))
    builder.add_cost("energy", export_kw[:, :1], Patched(error, -mwh_per_kw, -mwh_per_kw * price))

    tariff = along(2, timeline.values(market.tariff_per_mwh))
    device_meters = dict.fromkeys(meter for fleet in fleets for meter in fleet.table.meters())
    meters = tuple(device_meters | dict.fromkeys(demand.table.meters()))
    meter_at = {meter: position for position, meter in enumerate(meters)}
    axes = Axes("meters", meters, steps=timeline.steps)
    drawn = demand.total("p_kw", positions(demand.table.meters(), meter_at), len(meters))

    # A meter with nothing but loads needs no row: its withdrawal is known, so it is a bound.
    has_devices = along(0, np.arange(len(meters)) < len(device_meters))
    known = Patched(drawn.parameter, np.maximum(drawn.factor, 0) * ~has_devices)
    withdrawal = builder.columns("withdrawal", axes, known, where=tariff > 0, role=Role.ACCOUNTING)
    builder.add_cost("tariff", withdrawal, mwh_per_kw * tariff)
    rows = builder.rows(
        "meter",
        axes,
        [(1.0, withdrawal)],
        ">=",
        drawn,
        where=has_devices & (tariff > 0),
        role=Role.ACCOUNTING,
    )
    for fleet in fleets:
        dispatched = [(factor, columns[:, :1]) for factor, columns in fleet.injection_kw]
        builder.add_terms(rows[positions(fleet.table.meters(), meter_at)], dispatched)
