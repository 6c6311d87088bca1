"""What energy costs: the market price at the coupling point, and each meter's tariffs (21)."""

from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
from vppgen.case.fields import Market
from vppgen.model.device_groups import MWH_PER_KWH
from vppgen.model.meters import Drawn, Meters
from vppgen.model.period import SampledSeries, along
from vppgen.program.builder import Builder, Patched, times
from vppgen.program.names import Axes
from vppgen.program.program import Role
from vppgen.uncertainty.samples import Samples


def add_market(builder: Builder, market: Market, export_kw: Ints, meters: Meters) -> None:
    table, period = meters.table, meters.table.period
    axes, mwh_per_kw = table.per_step, MWH_PER_KWH * period.hours
    price = period.series([market.price_per_mwh])
    error = period.added_error(builder, "price", price, Axes(steps=axes.steps))
    forecast = builder.input("price_forecast", Axes(steps=axes.steps), price.forecast)
    builder.add_cost("energy", export_kw[:, :1], times([Patched(error), forecast], -mwh_per_kw))

    own_tariffs = (row.tariff_per_mwh for row in table.rows)
    tariff = period.series(
        [market.tariff_per_mwh if of_meter is None else of_meter for of_meter in own_tariffs]
    )
    has_feed_in = along(0, np.array([row.feed_in_per_mwh is not None for row in table.rows], bool))
    is_metered, has_devices = (tariff.forecast > 0) | has_feed_in, meters.holding(meters.groups)

    # A meter with nothing but loads needs no row: its withdrawal is known, so it is a bound.
    known = times(
        meters.drawn.positive_part(builder, "meter_draw", axes), (~has_devices).astype(float)
    )
    withdrawal = builder.columns("withdrawal", axes, known, where=is_metered, role=Role.ACCOUNTING)
    per_mwh = tariff.value(builder, "tariff", axes)
    builder.add_cost("tariff", withdrawal, times(per_mwh, mwh_per_kw))
    rows = builder.rows(
        "meter",
        axes,
        [(1.0, withdrawal)],
        ">=",
        meters.drawn.value(builder, "meter_load", axes),
        where=has_devices & is_metered,
        role=Role.ACCOUNTING,
    )
    for group in meters.groups:
        dispatched = [(factor, columns[:, :1]) for factor, columns in group.injection_kw]
        builder.add_terms(rows[meters.places(group.table)], dispatched)

    if has_feed_in.any():
        feed_in = period.series([row.feed_in_per_mwh or 0.0 for row in table.rows])
        _add_feed_in(
            builder, meters, withdrawal, _FeedIn(has_feed_in, price, tariff, feed_in, meters.drawn)
        )


@dataclass(frozen=True)
class _FeedIn:
    applies: Flags
    price: SampledSeries
    tariff: SampledSeries
    feed_in: SampledSeries
    drawn: Drawn

    def discount_per_mwh(self, samples: Samples) -> Floats:
        """By how much export earns less than the price. With the cap, importing and exporting at
        once never pays, which keeps the problem convex."""
        discount = self.price.with_error("price", samples) - self.feed_in(samples)
        return np.maximum(discount, -self.tariff(samples)) * self.applies[:, 0, 0]

    def on_loads(self, samples: Samples) -> Floats:
        return np.asarray((self.discount_per_mwh(samples) * self.drawn(samples)).sum(axis=1))


def _add_feed_in(builder: Builder, meters: Meters, withdrawal: Ints, feed_in: _FeedIn) -> None:
    """The discount on a meter's export, which is its withdrawal plus injections less loads."""
    axes, mwh_per_kw = meters.table.per_step, MWH_PER_KWH * meters.table.period.hours
    discount = builder.parameters(
        "feed_in_discount", axes, feed_in.discount_per_mwh, feed_in.applies
    )
    builder.add_cost("feed_in", withdrawal, Patched(discount, mwh_per_kw))
    for group in meters.groups:
        of_device = discount[meters.places(group.table)]
        for factor, columns in group.injection_kw:
            builder.add_cost("feed_in", columns[:, :1], Patched(of_device, factor * mwh_per_kw))
    # Solvers disagree on how a file states a constant cost, so it is that of a column fixed at 1.
    on_loads = builder.parameters("feed_in_on_loads", Axes(steps=axes.steps), feed_in.on_loads)
    builder.add_cost(
        "feed_in", builder.columns("one", Axes(), 1.0, 1.0), Patched(on_loads, -mwh_per_kw)
    )
