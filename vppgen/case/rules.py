"""Rules that span several fields or rows. They also run on the readable part of a faulty case."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from vppgen.case import timeline
from vppgen.case.error_rules import check_correlation, check_distribution
from vppgen.case.fields import (
    DEVICE_TABLES,
    ERROR_KINDS,
    SERIES_FIELDS,
    Bus,
    Case,
    EvSession,
    HeatPump,
    Network,
)
from vppgen.case.parsing import Unreadable, row_label, suggestion
from vppgen.case.topology import tree_faults
from vppgen.errors import Fault

_STORAGE_ORDER = [("soc_min", "soc_max"), ("q_min_kvar", "q_max_kvar")]
# Pairs of fields of which the first may not exceed the second.
_ORDER = {
    "buses": [("v_min_pu", "v_max_pu")],
    "heat_pumps": [
        ("p_min_kw", "p_max_kw"),
        ("t_min_c", "t_target_c"),
        ("t_target_c", "t_max_c"),
        ("q_min_kvar", "q_max_kvar"),
    ],
    "batteries": _STORAGE_ORDER,
    "ev_sessions": _STORAGE_ORDER,
}
# Beyond this, the solver's tolerance on a binary is worth whole kW.
_MOST_KW_PER_KWH = 10_000
_MOST_SUGGESTIONS = 30


def rule_faults(case: Case) -> list[Fault]:
    checker = _Checker(case)
    checker.check_time()
    checker.check_market()
    checker.check_uncertainty()
    with suppress(Unreadable):
        if case.network is not None:
            checker.check_network(case.network)
    for table in ("loads", *DEVICE_TABLES):
        with suppress(Unreadable):
            checker.check_table(table, getattr(case, table))
    return checker.faults


class _Checker:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.faults: list[Fault] = []
        # These stay None where a fault makes them unknown.
        self.period: timeline.Timeline | None = None
        self.bus_ids: set[str] | None = None
        self.zone_is_known = False

    @contextmanager
    def rule(self, table: str, row: str | None, field: str | None) -> Iterator[None]:
        """Record a ValueError as this field's fault; skip the rule if it needs a faulty field."""
        try:
            yield
        except Unreadable:
            pass
        except ValueError as error:
            self.faults.append(Fault(str(error), table, row, field))

    def hint(self, word: str, known: Iterable[str]) -> str:
        # Each search reads all names, so a table that is wrong throughout would take hours.
        return suggestion(word, sorted(known)) if len(self.faults) < _MOST_SUGGESTIONS else ""

    def moment(self, instant: datetime) -> datetime:
        if instant.tzinfo is None and not self.zone_is_known:
            raise Unreadable
        return timeline.to_utc(instant, self.case.time)

    def check_time(self) -> None:
        case = self.case
        start = first = steps = None
        with self.rule("time", None, "timezone"):
            if case.time.timezone is not None:
                timeline.zone(case.time.timezone)
            self.zone_is_known = True
        with self.rule("time", None, "start"):
            start = self.moment(case.time.start)
        with self.rule("product", None, "start"):
            self.moment(case.product.start)
            if start is not None:
                first = timeline.first_step(case)
        with self.rule("product", None, "duration_hours"):
            steps = timeline.step_count(case)
        if first is not None and steps is not None:
            self.period = timeline.Timeline(case, first, steps)

    def series(self, record: Any, field: str) -> list[float]:
        series = getattr(record, field)
        if isinstance(series, str) and series not in self.case.profiles:
            raise ValueError(f"unknown profile '{series}'" + self.hint(series, self.case.profiles))
        if self.period is None or (isinstance(series, str) and self.case.profiles[series] is None):
            raise Unreadable
        return self.period.values(series)

    def check_market(self) -> None:
        for field in ("price_per_mwh", "tariff_per_mwh"):
            with self.rule("market", None, field):
                if self.case.market is not None:
                    lowest = min(self.series(self.case.market, field))
                    if field == "tariff_per_mwh" and lowest < 0:
                        raise ValueError(f"must not be negative, but reaches {lowest:g}")

    def check_uncertainty(self) -> None:
        for kind in ERROR_KINDS:
            with self.rule(f"uncertainty.{kind}", None, None):
                if (error := getattr(self.case.uncertainty, kind)) is not None:
                    check_distribution(error)
        with self.rule("uncertainty", None, "correlation"):
            if self.case.uncertainty.correlation is not None:
                check_correlation(self.case.uncertainty, self.case.uncertainty.correlation)

    def check_bus(self, bus: str) -> None:
        if self.bus_ids is not None and bus not in self.bus_ids:
            raise ValueError(f"unknown bus '{bus}'" + self.hint(bus, self.bus_ids))

    def check_network(self, network: Network) -> None:
        with suppress(Unreadable):
            self.check_table("buses", network.buses)
            self.bus_ids = {bus.id for bus in network.buses}
        with self.rule("network", None, "pcc_bus"):
            self.check_bus(network.pcc_bus)
        self.check_table("branches", network.branches)
        self.faults.extend(tree_faults(network))

    def check_table(self, table: str, rows: Sequence[Any]) -> None:
        labels = [row_label(vars(row).get("id"), position) for position, row in enumerate(rows)]
        for label, count in Counter(labels).items():
            if count > 1:
                self.faults.append(Fault(f"duplicate id, used {count} times", table, label, "id"))
        bus_fields = {"buses": (), "branches": ("from_bus", "to_bus")}.get(table, ("bus",))
        for label, row in zip(labels, rows, strict=True):
            for field in bus_fields:
                with self.rule(table, label, field):
                    self.check_bus(getattr(row, field))
            for low, high in _ORDER.get(table, ()):
                with self.rule(table, label, low):
                    _check_order(row, low, high)
            if table in SERIES_FIELDS:
                with self.rule(table, label, SERIES_FIELDS[table]):
                    self.series(row, SERIES_FIELDS[table])
            if table == "buses":
                self.check_voltage_margin(label, row)
            if table == "heat_pumps":
                self.check_time_constant(label, row)
            if table in ("batteries", "ev_sessions"):
                self.check_power(table, label, row)
            if table == "ev_sessions":
                self.check_stay(label, row)

    def check_voltage_margin(self, label: str, bus: Bus) -> None:
        with self.rule("buses", label, "v_max_pu"):
            is_pcc = self.case.network is not None and label == self.case.network.pcc_bus
            room_pu = bus.v_max_pu - bus.v_min_pu
            if not is_pcc and 0 <= room_pu < 2 * self.case.model.voltage_margin_pu:
                raise ValueError("leaves no room above v_min_pu for twice model.voltage_margin_pu")

    def check_time_constant(self, label: str, pump: HeatPump) -> None:
        with self.rule("heat_pumps", label, "capacitance_kwh_per_k"):
            hours = pump.resistance_k_per_kw * pump.capacitance_kwh_per_k
            if self.case.time.step_minutes / 60 > hours:
                raise ValueError(
                    f"times resistance_k_per_kw gives R·C = {hours:g} h, less than one step, "
                    "so the temperature would oscillate; shorten time.step_minutes"
                )

    def check_power(self, table: str, label: str, store: Any) -> None:
        for field in ("p_charge_kw", "p_discharge_kw"):
            with self.rule(table, label, field):
                if getattr(store, field) > _MOST_KW_PER_KWH * max(store.capacity_kwh, 1):
                    raise ValueError(
                        f"is over {_MOST_KW_PER_KWH:,} times capacity_kwh, too much to solve "
                        "reliably; for no limit, give the power that fills the store in one step"
                    )

    def check_stay(self, label: str, session: EvSession) -> None:
        arrival = None
        with self.rule("ev_sessions", label, "arrival"):
            arrival = self.moment(session.arrival)
        with self.rule("ev_sessions", label, "departure"):
            departure = self.moment(session.departure)
            if arrival is not None and departure < arrival:
                raise ValueError(f"is before the arrival ({session.arrival.isoformat()})")


def _check_order(record: Any, low: str, high: str) -> None:
    if getattr(record, low) > getattr(record, high):
        raise ValueError(f"{getattr(record, low):g} is above {high} ({getattr(record, high):g})")
