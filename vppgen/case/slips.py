"""Values that are allowed, but more likely a slip of units than true."""

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from vppgen.case.fields import ERROR_KINDS, Case, Empirical
from vppgen.case.sources.context import some_of
from vppgen.case.timeline import Timeline

# Table, field, and the values outside which it is suspect, with the likely cause on either side.
_RANGES = [
    ("buses", "nominal_kv", 0.1, 225, "", "V for kV"),
    ("branches", "rating_kva", 5, 1e9, "MVA for kVA", ""),
    ("generators", "p_nom_kw", 0.1, 1e6, "MW for kW", "W for kW"),
    ("heat_pumps", "p_max_kw", 0.03, 900, "MW for kW", "W for kW"),
    ("heat_pumps", "t_target_c", -40, 60, "", "°F or K for °C"),
    ("heat_pumps", "resistance_k_per_kw", 0.02, 1e9, "K/W for K/kW", ""),
    ("batteries", "capacity_kwh", 0.2, 1e7, "MWh for kWh", "Wh for kWh"),
    ("ev_sessions", "capacity_kwh", 0.2, 2000, "MWh for kWh", "Wh for kWh"),
    ("ev_sessions", "p_charge_kw", 0.1, 1500, "MW for kW", "W for kW"),
]
_MOST_KW_AT_LOW_VOLTAGE = 2000
_POWERS = {"loads": "p_kw", "generators": "p_nom_kw", "batteries": "p_charge_kw"}


def slip_warnings(case: Case) -> list[str]:
    return [*_in_rows(case), *_in_series(case)]


def history_warnings(case: Case, kinds: Sequence[str] = ERROR_KINDS) -> list[str]:
    """With fewer values, a history may well lack the tail that decides the answer."""
    needed = math.ceil(math.log(0.05) / math.log(case.product.reliability))
    errors = {kind: getattr(case.uncertainty, kind) for kind in kinds if kind != "price"}
    return [
        f"the {len(error.values):,} past errors of {kind} are too few to speak of a reliability of "
        f"{case.product.reliability * 100:g}%, which takes {needed:,}. Where that error acts on "
        "the reserve there is no offer: give more values or a distribution, or ask for less"
        for kind, error in errors.items()
        if isinstance(error, Empirical) and len(error.values) < needed
    ]


def _in_rows(case: Case) -> Iterator[str]:
    def suspects(
        table: str, field: str, test: Callable[[Any, float], bool], cause: str
    ) -> Iterator[str]:
        rows = getattr(case.network if table in ("buses", "branches") else case, table, ())
        found = [row for row in rows if (value := getattr(row, field)) and test(row, abs(value))]
        if found and cause:
            values = some_of(f"{row.id} ({getattr(row, field):g})" for row in found)
            yield f"{table}.{field} of {values} is unusual: {cause}?"

    for table, field, least, most, if_low, if_high in _RANGES:
        yield from suspects(table, field, lambda _, value: value < least, if_low)  # noqa: B023
        yield from suspects(table, field, lambda _, value: value > most, if_high)  # noqa: B023
    low_voltage = (
        {bus.id for bus in case.network.buses if bus.nominal_kv < 1} if case.network else ()
    )
    for table, field in _POWERS.items():
        yield from suspects(
            table,
            field,
            lambda row, kw: row.bus in low_voltage and kw > _MOST_KW_AT_LOW_VOLTAGE,
            "W for kW",
        )
    if case.loads and max(abs(load.p_kw) for load in case.loads) < 0.05:
        yield from suspects("loads", "p_kw", lambda *_: True, "MW for kW")
    power = "batteries", "p_charge_kw"
    yield from suspects(*power, lambda row, kw: kw > 50 * row.capacity_kwh, "W for kW")
    yield from suspects(
        *power, lambda row, kw: kw < row.capacity_kwh / 200, "MW for kW, or Wh for kWh"
    )


def _in_series(case: Case) -> Iterator[str]:
    timeline = Timeline.of(case)
    high = [own.id for own in case.generators if max(timeline.values(own.profile)) > 1.5]
    if high:
        yield (
            f"the profile of the generators {some_of(high)} exceeds 1 and is clipped there; "
            "it should be a share of p_nom_kw, not kW or percent"
        )
    if warm := [pump.id for pump in case.heat_pumps if max(timeline.values(pump.ambient_c)) > 55]:
        yield f"ambient_c of the heat pumps {some_of(warm)} is above 55: °F or K for °C?"
    stays = [
        map(timeline.steps_after_start, (car.arrival, car.departure)) for car in case.ev_sessions
    ]
    day = 24 / timeline.step_hours
    if stays and all(start > timeline.steps + day or end < -day for start, end in stays):
        yield "no EV session comes within a day of the product's period: are the dates right?"
    if case.market is not None:
        for field in ("price_per_mwh", "tariff_per_mwh"):
            series = getattr(case.market, field)
            whole = case.profiles[series] if isinstance(series, str) else series
            values = [whole] if isinstance(whole, float) else whole
            if 0 < max(abs(value or 0) for value in values) < 1:
                yield f"market.{field} is below 1 throughout: per kWh for per MWh?"
    for kind in ("load", "generation", "ev_no_show"):
        error = getattr(case.uncertainty, kind)
        width = next(
            filter(None, (getattr(error, name, 0) for name in ("std", "scale", "high"))), 0
        )
        if isinstance(error, Empirical):
            width = statistics.median(abs(value or 0) for value in error.values)
        if width > 1:
            yield f"uncertainty.{kind} has a width of {width:.0%}: percent for a share?"
