"""Rules that span several fields or rows: of a case, of its size, and of a sample.

Those of a case also run on the readable part of a faulty one.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import cached_property
from typing import Any

from vppgen import limits
from vppgen.case.activations import states_of
from vppgen.case.blocks import block_steps
from vppgen.case.constraints import COUPLINGS, PCC, Constraint
from vppgen.case.dated import iana_zone
from vppgen.case.fields import (
    DEVICE_TABLES,
    TABLES,
    Case,
    ids_of,
    kinds_of,
    meter_ids,
    presets_of,
    products_of,
    profile_names,
    rows_of,
)
from vppgen.case.filling import NEEDED
from vppgen.case.grid import Network, roots_of, tree_faults
from vppgen.case.kinds import series_fields, signed
from vppgen.case.parsing import Partial, Unreadable, row_label, suggestion
from vppgen.case.products import (
    FIXED,
    FREE,
    ReservePrices,
    Results,
    ResultsByDirection,
    Sale,
    results_of,
)
from vppgen.case.references import SignalFile
from vppgen.case.timeline import Timeline, first_step, holidays_of, step_count, to_utc
from vppgen.case.uncertainty import (
    ERROR_KINDS,
    AbsenceKind,
    Sample,
    check_correlation,
    check_distribution,
)
from vppgen.errors import Fault

_MOST_SUGGESTIONS = 30


def rule_faults(case: Case) -> list[Fault]:
    checker = Checker(case)
    checker.check_time()
    checker.check_history()
    checker.check_products()
    checker.check_baseline()
    checker.check_market()
    checker.check_uncertainty()
    with suppress(Unreadable):
        if case.network is not None:
            checker.check_network(case.network)
    for table in filter(Case.model_fields.__contains__, TABLES):
        with suppress(Unreadable):
            checker.check_table(table, getattr(case, table))
    return checker.faults


class Checker:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.faults: list[Fault] = []
        # These stay None where a fault makes them unknown.
        self.period: Timeline | None = None
        self.bus_ids: set[str] | None = None
        self.zone_is_known = False
        self.lacking: set[str] = set()
        self._ids: dict[str, set[str]] = {}

    @contextmanager
    def rule(self, table: str | None, row: str | None, field: str | None) -> Iterator[None]:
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

    @cached_property
    def meter_ids(self) -> set[str]:
        return set(meter_ids(self.case))

    @cached_property
    def profile_names(self) -> set[str]:
        return profile_names(self.case)

    def moment(self, instant: datetime) -> datetime:
        if instant.tzinfo is None and not self.zone_is_known:
            raise Unreadable
        return to_utc(instant, self.case.time)

    def moment_if_sound(self, instant: datetime) -> datetime:
        """The moment in UTC, for a time whose faults another rule reports."""
        try:
            return self.moment(instant)
        except ValueError:
            raise Unreadable from None

    def check_time(self) -> None:
        case = self.case
        start = first = steps = None
        with self.rule("time", None, "timezone"):
            if case.time.timezone is not None:
                iana_zone(case.time.timezone)
            self.zone_is_known = True
        with self.rule("time", None, "country"):
            if case.time.country is not None:
                holidays_of(case.time.country)
        with self.rule("time", None, "start"):
            start = self.moment(case.time.start)
        with self.rule("product", None, "start"):
            self.moment(case.product.start)
            if start is not None:
                first = first_step(case)
        with self.rule("product", None, "duration_hours"):
            steps = step_count(case)
        if first is not None and steps is not None:
            self.period = Timeline(case, first, steps)

    def series(self, record: Any, field: str) -> list[float]:
        if (series := getattr(record, field)) is None:
            return []
        if isinstance(series, str):
            if series not in (names := self.profile_names):
                raise ValueError(f"unknown profile '{series}'" + self.hint(series, names))
            known = self.case.profiles.get(series, self.case.history.get(series))
            if known is None or series in self.lacking:
                raise Unreadable
        if self.period is None:
            raise Unreadable
        return self.period.values(series)

    def series_if_sound(self, record: Any, field: str) -> list[float]:
        """For a series whose faults another rule reports."""
        try:
            number = getattr(record, field)
            return [number] if isinstance(number, float) else self.series(record, field)
        except ValueError:
            raise Unreadable from None

    def check_history(self) -> None:
        with suppress(Unreadable):
            for name, history in self.case.history.items():
                for part in ("forecast", "actual") if history else ():
                    with self.rule("history", name, part):
                        self.moment(getattr(history, part).start)
                with self.rule("history", name, "forecast"):
                    if history and self.period and name not in self.case.profiles:
                        self.moment_if_sound(history.forecast.start)
                        try:
                            self.period.values(name)
                        except ValueError as error:
                            # Said once, and not again for each device that has it.
                            self.lacking.add(name)
                            raise ValueError(f"{error}; give it under `profiles`") from None

    def check_products(self) -> None:
        case = self.case
        with suppress(Unreadable):
            if not case.products:
                self.check_product("product", None, case.product)
                return
            for label, row in zip(
                self.check_ids("products", case.products), case.products, strict=True
            ):
                self.check_product("products", label, row)
            with self.rule("products", None, "preset"):
                for field in ("currency", "clock"):
                    found = {getattr(preset, field): preset.name for preset in presets_of(case)}
                    if len(found) > 1:
                        each = " and ".join(f"{name} has {value}" for value, name in found.items())
                        raise ValueError(f"markets of one case must share a {field}, but {each}")
            for name, stated in Sale.model_fields.items():
                with self.rule("product", None, name):
                    if getattr(case.product, name) != stated.default:
                        raise ValueError("belongs in a row of `products`, as the case has that")

    def check_product(self, table: str, row: str | None, product: Sale) -> None:
        for field in NEEDED:
            with self.rule(table, row, field):
                if getattr(product, field) is None:
                    raise ValueError("is missing")
        with self.rule(table, row, "block_hours"):
            if self.period is not None:
                block_steps(self.period, product)
        self.check_prices(table, row, product, "price_per_mw_h", [product])
        # A symmetric product's energy has a price each way too.
        self.check_prices(table, row, product, "activation_price_per_mwh", [])
        with self.rule(table, row, "signal"):
            is_written = not isinstance(product.signal, SignalFile | Partial)
            shares = self.series(product, "signal") if is_written else []
            if abs(most := max(shares, key=abs, default=0)) > 1:
                raise ValueError(f"must be a share of the award from -1 to 1, but reaches {most:g}")
        with self.rule(table, row, "results"):
            if isinstance(product.results, Results | ResultsByDirection) and product.direction:
                self.check_results(product, product.direction)

    def check_results(self, product: Sale, direction: str) -> None:
        results = product.results
        if isinstance(results, Results) and direction == "both":
            raise ValueError('must be {"up": …, "down": …}, as each direction has its own auction')
        if isinstance(results, ResultsByDirection) and direction == "symmetric":
            raise ValueError("must be one series, as the product is symmetric")
        for side in ("up", "down") if direction == "both" else (direction,):
            if (series := results_of(product, side)) is None:
                raise ValueError(f"has no `{side}`, which the product sells")
            self.moment(series.start)
            if series.mean_values is not None and len(series.mean_values) != len(series.values):
                raise ValueError("must have as many mean_values as values")

    def check_prices(
        self, table: str, row: str | None, record: Any, field: str, products: Iterable[Sale]
    ) -> None:
        """Of a field that may hold prices by direction, for these products."""
        with self.rule(table, row, field):
            if not isinstance(prices := getattr(record, field), ReservePrices | Partial):
                self.series(record, field)
                return
            for direction in ReservePrices.model_fields:
                with self.rule(f"{table}.{field}", row, direction):
                    self.series(prices, direction)
            if any(product.direction == "symmetric" for product in products):
                raise ValueError("must be one series, as the product is symmetric")

    def check_baseline(self) -> None:
        with self.rule("product", None, "baseline"):
            if (series := self.case.product.baseline) in (FREE, FIXED):
                return
            if isinstance(series, str) and series not in self.profile_names:
                raise ValueError(
                    f"must be '{FREE}', '{FIXED}' or a series of kW, and no profile is named "
                    f"'{series}'" + self.hint(series, {FREE, FIXED, *self.profile_names})
                )
            self.series(self.case.product, "baseline")

    def check_market(self) -> None:
        with suppress(Unreadable):
            if (market := self.case.market) is None:
                return
            for field in ("price_per_mwh", "tariff_per_mwh"):
                with self.rule("market", None, field):
                    self.series(market, field)
            with self.rule("market", None, "tariff_per_mwh"):
                self.check_tariff(market)
            unpriced = (
                sale
                for sale in products_of(self.case)
                if sale.price_per_mw_h is None and sale.results is None
            )
            self.check_prices("market", None, market, "reserve_price_per_mw_h", unpriced)

    def check_tariff(self, record: Any) -> None:
        if (lowest := min(self.series_if_sound(record, "tariff_per_mwh"), default=0)) < 0:
            raise ValueError(f"must not be negative, but reaches {lowest:g}")

    def check_uncertainty(self) -> None:
        for kind, about in ERROR_KINDS.items():
            with self.rule(f"uncertainty.{kind}", None, None):
                if (error := getattr(self.case.uncertainty, kind)) is None:
                    continue
                check_distribution(error)
                if isinstance(about, AbsenceKind) and error.correlation_hours is not None:
                    raise ValueError("holds for the whole period, so it takes no correlation_hours")
        with self.rule("uncertainty", None, "correlation"):
            if self.case.uncertainty.correlation is not None:
                check_correlation(self.case.uncertainty, self.case.uncertainty.correlation)

    def check_absences(self, names: Sequence[str], kind: str, about: AbsenceKind) -> None:
        if names and kind not in kinds_of(self.case):
            cause = "without which the matrix has no rows for it"
            message = f"needs uncertainty.{kind} in the case, or a {about.noun}'s own {kind}"
            self.faults.append(Fault(f"{message} above 0, {cause}", field=about.sample_field))
        known = set(ids_of(self.case, about.table))
        for name in (name for name in names if name not in known):
            message = f"the case has no {about.noun} '{name}'{self.hint(name, known)}"
            self.faults.append(Fault(message, field=about.sample_field))

    def check_bus(self, bus: str) -> None:
        if self.bus_ids is not None and bus not in self.bus_ids:
            raise ValueError(f"unknown bus '{bus}'" + self.hint(bus, self.bus_ids))

    def check_terms(self, constraint: Constraint) -> None:
        of_grids = [COUPLINGS] if rows_of(self.case, COUPLINGS) else []
        for number, term in enumerate(constraint.terms, 1):
            with self.rule("constraints", constraint.id, f"term {number}"):
                if term.table not in (tables := (*DEVICE_TABLES, PCC, *of_grids)):
                    raise ValueError(
                        f"unknown table '{term.table}'{self.hint(term.table, tables) or '.'} "
                        f"A schedule has {', '.join(tables)}"
                    )
                known = ("p_kw",) if term.table == PCC else TABLES[term.table].kind.quantities
                if term.quantity not in known:
                    raise ValueError(
                        f"unknown quantity '{term.quantity}'; a schedule of {term.table} has "
                        f"{', '.join(known)}"
                    )
                if term.id is not None and term.id not in (ids := self._ids_in(term.table)):
                    raise ValueError(f"{term.table} has no id '{term.id}'{self.hint(term.id, ids)}")

    def _ids_in(self, table: str) -> set[str]:
        if table == PCC:
            return {(self.case.network and self.case.network.pcc_bus) or PCC}
        if table not in self._ids:
            self._ids[table] = set(ids_of(self.case, table))
        return self._ids[table]

    def check_network(self, network: Network) -> None:
        for field in series_fields(Network):
            with self.rule("network", None, field):
                self.series(network, field)
                signed(field)(network, self)
        with suppress(Unreadable):
            if not (network.pcc_bus or network.buses or network.branches or network.couplings):
                return
        with suppress(Unreadable):
            self.check_table("buses", network.buses)
            self.bus_ids = {bus.id for bus in network.buses}
        with self.rule("network", None, "pcc_bus"):
            if network.couplings and (network.pcc_bus or network.pcc_voltage_pu != 1):
                raise ValueError("and pcc_voltage_pu cannot go with couplings; give it a row there")
            if not roots_of(network):
                raise ValueError(
                    "is missing" + ", and all couplings have a branch" * bool(network.couplings)
                )
            if network.pcc_bus:
                self.check_bus(network.pcc_bus)
        self.check_table("branches", network.branches)
        self.check_table(COUPLINGS, network.couplings)
        self.faults.extend(tree_faults(network))

    def check_ids(self, table: str, rows: Sequence[Any]) -> list[str]:
        """Returns what messages call the rows."""
        labels = [row_label(vars(row).get("id"), position) for position, row in enumerate(rows)]
        for label, count in Counter(labels).items():
            if count > 1:
                self.faults.append(Fault(f"duplicate id, used {count} times", table, label, "id"))
        return labels

    def check_table(self, table: str, rows: Sequence[Any]) -> None:
        labels = self.check_ids(table, rows)
        kind, series = TABLES[table].kind, series_fields(TABLES[table])
        for label, row in zip(labels, rows, strict=True):
            for field in kind.bus_fields:
                with self.rule(table, label, field):
                    self.check_bus(getattr(row, field))
            for low, high in kind.ordered:
                with self.rule(table, label, low):
                    self._check_order(row, low, high)
            for field in series:
                with self.rule(table, label, field):
                    self.series(row, field)
            for field, check in kind.rules.items():
                with self.rule(table, label, field):
                    check(row, self)

    def _check_order(self, record: Any, low: str, high: str) -> None:
        lows, highs = (self.series_if_sound(record, name) for name in (low, high))
        for step in range(steps := max(len(lows), len(highs)) if lows and highs else 0):
            if (least := lows[step % len(lows)]) > (most := highs[step % len(highs)]):
                when = f" at {self.period.edge(step):%H:%M}" if self.period and steps > 1 else ""
                raise ValueError(f"{least:g} is above {high} ({most:g}){when}")


def table_size_faults(raw: dict[str, Any]) -> list[Fault]:
    network = raw.get("network")
    tables = {name: raw.get(name) for name in TABLES}
    tables |= network if isinstance(network, dict) else {}
    return [
        Fault(f"has {len(rows):,} rows; the limit is {limits.ROWS:,}", table)
        for table, rows in tables.items()
        if isinstance(rows, list | tuple) and len(rows) > limits.ROWS
    ]


def matrix_rows(case: Case) -> int:
    """An upper bound on the matrix's rows, for a case with no fault."""
    per_step = sum(
        row.kind.rows_per_step * len(rows_of(case, table)) for table, row in TABLES.items()
    )
    per_step += case.model.flow_segments * len(rows_of(case, "branches"))
    return per_step * step_count(case) * len(states_of(case))


def matrix_size_faults(case: Case) -> list[Fault]:
    if (rows := matrix_rows(case)) <= limits.MATRIX_ROWS:
        return []
    return [
        Fault(
            f"the matrix would have about {rows:,} rows, and the limit is {limits.MATRIX_ROWS:,}; "
            "use a shorter period, longer steps or fewer model.flow_segments"
        )
    ]


def sample_faults(sample: Sample, case: Case) -> list[Fault]:
    """What a sample breaks, given its case. Fields that could not be read are left alone."""
    given, period, checker = vars(sample), Timeline.of(case), Checker(case)
    for kind, about in ERROR_KINDS.items():
        if isinstance(about, AbsenceKind):
            checker.check_absences(given.get(about.sample_field, ()), kind, about)
        elif isinstance(given.get(kind), tuple):
            with checker.rule(None, None, kind):
                period.values(given[kind])
    if given.get("fleet_day") and not case.fleets:
        checker.faults.append(Fault("needs fleets in the case", field="fleet_day"))
    for name, values in given.get("profiles", {}).items():
        with checker.rule("profiles", None, name):
            _check_profile(name, values, period)
    return checker.faults


def _check_profile(name: str, values: tuple[float | None, ...] | None, period: Timeline) -> None:
    case = period.case
    if name not in (known := profile_names(case)):
        raise ValueError("the case has no such profile" + suggestion(name, sorted(known)))
    if values is None:
        return
    actual = period.values(values)
    if name in (row.tariff_per_mwh for row in (case.market, *case.meters) if row):
        pairs = zip(actual, period.values(name), strict=True)
        if any(tariff < 0 or (tariff > 0 and not forecast) for tariff, forecast in pairs):
            raise ValueError(
                "is a tariff, which must not be negative, nor above 0 where its forecast is 0"
            )
