"""The fields of a meter: one home's or site's connection."""

from typing import Any

from vppgen.case.kinds import Kind, Row, Slip, usual
from vppgen.case.values import NonNegative, Series


def _check_named(meter: "Meter", checker: Any) -> None:
    if meter.id not in checker.meter_ids:
        hint = checker.hint(meter.id, checker.meter_ids)
        raise ValueError(f"is no load's or device's meter, nor the bus of one that has none{hint}")


def _is_feed_in_capped(meter: "Meter", around: Any) -> bool:
    timeline, market = around.timeline, around.timeline.case.market
    if meter.feed_in_per_mwh is None or market is None:
        return False
    tariff = market.tariff_per_mwh if meter.tariff_per_mwh is None else meter.tariff_per_mwh
    series = map(timeline.values, (meter.feed_in_per_mwh, market.price_per_mwh, tariff))
    return any(feed_in > price + tariff for feed_in, price, tariff in zip(*series, strict=True))


class Meter(Row):
    """Limits and tariffs for all that is behind it. Its id is their `meter`, else their `bus`."""

    kind = Kind(
        "meter",
        "meter",
        "meters",
        rows_per_step=4,
        bus_fields=(),
        rules={
            "id": _check_named,
            "tariff_per_mwh": lambda row, checker: checker.check_tariff(row),
        },
        slips=[
            *(
                slip
                for name in ("import_limit_kw", "export_limit_kw", "inverter_kw")
                for slip in usual(name, 0.1, 2500)
            ),
            Slip(
                _is_feed_in_capped,
                "feed_in_per_mwh of the meters {rows} is above price plus tariff in some steps, "
                "and is capped there; is tariff_per_mwh missing?",
            ),
        ],
    )

    import_limit_kw: NonNegative | None = None
    """Largest net import. It yields to the loads, the heat pumps and the cars' own pace."""
    export_limit_kw: NonNegative | None = None
    """Largest net export."""
    inverter_kw: NonNegative | None = None
    """A hybrid inverter: the limit on generators and batteries together, in either direction."""
    tariff_per_mwh: Series | None = None
    """Charged on net import, in place of the market's."""
    feed_in_per_mwh: Series | None = None
    """Paid for net export in place of the price, up to price plus tariff."""
