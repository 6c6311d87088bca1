"""Case format 1. Validation, the JSON schema and the field reference all come from its records."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar, get_args, get_origin

from pydantic import Field, PrivateAttr

from vppgen.arrays import DataFrame
from vppgen.case import devices
from vppgen.case.constraints import Constraint
from vppgen.case.dated import local_zone
from vppgen.case.grid import Meter, ModelOptions, Network
from vppgen.case.history import EvFleet, History
from vppgen.case.kinds import Row, field_kinds, series_fields
from vppgen.case.parsing import suggestion
from vppgen.case.presets import Preset, preset_named
from vppgen.case.products import (
    FIXED,
    FREE,
    PRESET_FIELDS,
    ExpectedPrices,
    Product,
    ProductRow,
    ReservePrices,
    Sale,
)
from vppgen.case.readings import Readings
from vppgen.case.references import SignalFile
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind, ErrorKind, Uncertainty
from vppgen.case.values import (
    Instant,
    Positive,
    Profile,
    Record,
    Series,
    Text,
)
from vppgen.cells import escaped, series_text, text_of, unescaped
from vppgen.errors import InputError

FORMAT_VERSION = 1
# Their errors add, since 0 means nothing special to them.
_NO_FACTORS = (
    "ambient_c",
    "t_min_c",
    "t_max_c",
    "at_least",
    "at_most",
    "price_per_mwh",
    "feed_in_per_mwh",
    "reserve_price_per_mw_h",
    "price_per_mw_h",
    "activation_price_per_mwh",
    "up",
    "down",
)
FORECAST_FIELDS = ("cop", "t_min_c", "t_max_c", "gain")
"""Series that no sample changes."""


Place: TypeAlias = tuple[str | None, str | None, str | None]
"""A table, a row's id and a field."""
AnyRecord = TypeVar("AnyRecord", bound=Record)


class Time(Record):
    """The clock that all lists of values follow."""

    start: Instant
    """When the first value of every list begins."""
    step_minutes: Positive
    """Length of a step."""
    timezone: Text | None = None
    """IANA name, such as `Europe/Zurich`. Needed for times without an offset, and for the past."""
    country: Text | None = None
    """Whose holidays fleets keep, such as `CH` or `DE-BY`; by default that of `timezone`."""


class Market(Record):
    """Energy prices, in the case's currency."""

    price_per_mwh: Series
    """Paid for export and charged for import at the coupling point."""
    tariff_per_mwh: Series = 0.0
    """Charged on each meter's net withdrawal. Not negative."""
    reserve_price_per_mw_h: ExpectedPrices = None
    """What reserve is expected to earn, for a product with no price of its own."""


class Case(Record):
    """A virtual power plant and the reserve product that it wants to offer."""

    format_version: Annotated[int, Field(strict=True, ge=1, le=FORMAT_VERSION)]
    """The version of this format."""
    name: Text
    """Shown in summaries and reports."""
    notes: Text | None = None
    """Anything of your own. Reports show it; no answer and no hash depends on it."""
    currency: Text = "EUR"
    """The unit of all prices and costs."""
    time: Time
    """The clock."""
    product: Product
    """What is offered, and when."""
    products: tuple[ProductRow, ...] = ()
    """Several products that are offered at once."""
    market: Market | None = None
    """Needed for costs and prices only."""
    frequency: SignalFile | None = None
    """The grid's frequency in Hz, which calls FCR when days are simulated."""
    uncertainty: Uncertainty = Uncertainty()
    """Forecast errors."""
    model: ModelOptions = ModelOptions()
    """Modelling choices."""
    profiles: dict[Text, Profile] = Field(default_factory=dict)
    """Named lists of values, one per step from `time.start`."""
    history: dict[Text, History] = Field(default_factory=dict)
    """By a profile's name. It also gives the period's forecast, if `profiles` lacks that."""
    network: Network | None = None
    """The grid. Without it the plant is a pool with no grid limits."""
    loads: tuple[devices.Load, ...] = ()
    """Fixed demand."""
    generators: tuple[devices.Generator, ...] = ()
    """Solar roofs and other generators."""
    heat_pumps: tuple[devices.HeatPump, ...] = ()
    """Heat pumps."""
    batteries: tuple[devices.Battery, ...] = ()
    """Stationary batteries."""
    ev_sessions: tuple[devices.EvSession, ...] = ()
    """Charging sessions."""
    fleets: tuple[EvFleet, ...] = ()
    """Chargers whose sessions are learnt from a log."""
    buffers: tuple[devices.Buffer, ...] = ()
    """Hot-water tanks, cold rooms, pumps with a reservoir, and CHP units."""
    meters: tuple[Meter, ...] = ()
    """Those that have limits or tariffs of their own."""
    constraints: tuple[Constraint, ...] = ()
    """Rules of your own."""

    _readings: Readings = PrivateAttr(Readings())
    _earlier_presets: tuple[Preset, ...] = PrivateAttr(())
    _blocks_start: datetime | None = PrivateAttr(None)
    """Of the whole period, where this case is the rest of one."""

    def __repr__(self) -> str:
        counts = (f"{name}={count:,}" for name in TABLES if (count := len(rows_of(self, name))))
        return f"<Case {self.name!r} from {self.product.start.isoformat()}: {', '.join(counts)}>"

    def table(self, name: str) -> DataFrame:
        """A table by id, such as `batteries`, or `profiles` by time. `load_case` takes it back."""
        if name not in (known := [*TABLES, "profiles"]):
            raise InputError(
                f"a case has no table '{name}'{suggestion(name, known) or '.'} "
                f"It has {', '.join(known)}"
            )
        local = local_zone(self.time.timezone, self.product.start)
        return _table_frame(self, name, local) if name in TABLES else _profile_frame(self, local)


TABLES: dict[str, type[Row]] = {
    name: get_args(field.annotation)[0]
    for name, field in (Network.model_fields | Case.model_fields).items()
    if get_origin(field.annotation) is tuple and issubclass(get_args(field.annotation)[0], Row)
}
# Last, so that lists of the tables begin as they always have.
TABLES["couplings"] = TABLES.pop("couplings")
DEVICE_TABLES = tuple(name for name, row in TABLES.items() if issubclass(row, devices.Device))


def readings_of(case: Case) -> Readings:
    """How its files were read."""
    return case._readings


def with_readings(case: Case, readings: Readings) -> Case:
    """The case, which has just been made, with these readings put in place."""
    case._readings = readings
    return case


def products_of(case: Case) -> tuple[Sale, ...]:
    return case.products or (case.product,)


def preset_of(case: Case, product: Sale) -> Preset | None:
    """Its market's rules. For the case of a stored answer, as they were when that was made."""
    # The readable part of a faulty case is no `Case`.
    earlier = case._earlier_presets if isinstance(case, Case) else ()
    if (name := product.preset) is None:
        return None
    return next((preset for preset in earlier if preset.name == name), None) or preset_named(name)


def presets_of(case: Case) -> list[Preset]:
    return list(filter(None, (preset_of(case, product) for product in products_of(case))))


def keep_presets(case: Case, presets: Sequence[Preset]) -> None:
    """For a case that has just been read back, which is changed in place."""
    case._earlier_presets = tuple(preset for preset in presets if preset not in presets_of(case))


def meter_ids(case: Case) -> list[str]:
    """The meters that a device or a load is behind, listed in `meters` or not."""
    return list(
        dict.fromkeys(
            row.meter or row.bus
            for table in (*DEVICE_TABLES, "loads")
            for row in getattr(case, table)
        )
    )


def ids_of(case: Case, table: str) -> list[str]:
    return meter_ids(case) if table == "meters" else [row.id for row in rows_of(case, table)]


def own_shares(case: Case, kind: str) -> dict[str, float]:
    """By id, the probabilities of absence that rows state in place of the case's."""
    about = ERROR_KINDS[kind]
    rows = rows_of(case, about.table) if isinstance(about, AbsenceKind) else ()
    return {row.id: share for row in rows if (share := getattr(row, kind, None)) is not None}


def is_declared(case: Case, kind: str) -> bool:
    """Whether the case has this kind of error, under `uncertainty` or in a row."""
    return getattr(case.uncertainty, kind) is not None or any(own_shares(case, kind).values())


def kinds_of(case: Case) -> dict[str, ErrorKind]:
    """The kinds of error that samples of the case can have."""
    return {
        kind: about
        for kind, about in ERROR_KINDS.items()
        if not (isinstance(about, AbsenceKind) and about.needs_rows) or is_declared(case, kind)
    }


def profile_names(case: Case) -> set[str]:
    return {*case.profiles, *case.history}


def grid_of(case: Case) -> Network | None:
    """The network; None for a pool, whose `network` holds limits at most."""
    return case.network if case.network and case.network.buses else None


def rows_of(case: Case, table: str) -> Sequence[Any]:
    return getattr(case.network if table in Network.model_fields else case, table, ())


def case_json(case: Case) -> str:
    """The case's one spelling. Defaults are left out, so that new fields do not change it."""
    content = case.model_dump(mode="json", exclude_defaults=True)
    for product, written in zip(
        products_of(case), content.get("products") or [content["product"]], strict=True
    ):
        if product.preset:
            # Else the preset would fill what the case has set back to a default.
            written |= product.model_dump(mode="json", include=set(PRESET_FIELDS))
    return json.dumps(content, sort_keys=True, separators=(",", ":"))


def case_hash(case: Case) -> str:
    """Notes and signals do not count, as no offer depends on them."""
    product, *rows = (
        sale.model_copy(update={"signal": None}) for sale in (case.product, *case.products)
    )
    changes = {"notes": None, "frequency": None, "product": product, "products": tuple(rows)}
    return hashlib.sha256(case_json(case.model_copy(update=changes)).encode()).hexdigest()


def signals_of(case: Case) -> list[object]:
    """`frequency`, and the `signal` of `product` and of each row of `products`."""
    return [case.frequency, *(sale.signal for sale in (case.product, *case.products))]


def table_counts(case: Case) -> dict[str, int]:
    return {table: len(rows_of(case, table)) for table in TABLES}


def _profile_frame(case: Case, local: tzinfo) -> DataFrame:
    import pandas as pd

    start, step = case.time.start, timedelta(minutes=case.time.step_minutes)
    start = start.replace(tzinfo=start.tzinfo or local).astimezone(UTC)
    frame = pd.DataFrame({key: pd.Series(row, dtype=float) for key, row in case.profiles.items()})
    times = pd.date_range(start, periods=len(frame), freq=step, name="time")
    return frame.set_axis(times.tz_convert(local))


def _table_frame(case: Case, name: str, local: tzinfo) -> DataFrame:
    import pandas as pd

    def cell(value: Any, kind: str) -> Any:
        """The value as it is, but for the few that would be read back as something else."""
        if isinstance(value, datetime) and value.tzinfo:
            return value.astimezone(local)
        if kind == "array":
            return json.dumps([item.model_dump(mode="json") for item in value])
        if isinstance(value, str) and unescaped(value) != value:
            return escaped(value)
        if kind == "series" and isinstance(value, float) and text_of(value) in case.profiles:
            return series_text(value, case.profiles)
        return value

    kinds = field_kinds(TABLES[name])
    rows = [
        {field: cell(getattr(row, field), kinds[field]) for field in row.model_dump()}
        for row in rows_of(case, name)
    ]
    numbers = {field: float for field, kind in kinds.items() if kind == "number"}
    return pd.DataFrame(rows, columns=list(kinds)).astype(numbers).set_index("id")


class Use(NamedTuple):
    table: str
    id: str | None
    field: str
    series: Series | None

    @property
    def place(self) -> Place:
        """Where its values stand."""
        is_named = isinstance(self.series, str)
        return (
            ("profiles", str(self.series), None) if is_named else (self.table, self.id, self.field)
        )


def _records_with_series(case: Case) -> Iterator[tuple[str, str | None, Any]]:
    """Those outside the tables, each with its key and its id."""
    for key in ("market", "network"):
        if (record := getattr(case, key)) is not None:
            yield key, None, record
    yield "product", None, case.product
    yield from (("products", row.id, row) for row in case.products)


def series_uses(case: Case) -> Iterator[Use]:
    for key, row, record in _records_with_series(case):
        for field in series_fields(record.__class__):
            if isinstance(series := getattr(record, field), ReservePrices):
                yield from (Use(f"{key}.{field}", row, *side) for side in series)
            elif field == "baseline" and series in (FREE, FIXED):
                continue
            elif not isinstance(series, SignalFile):
                yield Use(key, row, field, series)
    for table, record in TABLES.items():
        for field in series_fields(record):
            yield from (
                Use(table, row.id, field, getattr(row, field)) for row in rows_of(case, table)
            )


def with_lists(case: Case, remade: Callable[[Place, Series], tuple[float, ...]]) -> Case:
    """The case with new values for each list and each profile in use."""

    def changed(record: AnyRecord, table: str, row: str | None = None) -> AnyRecord:
        changes: dict[str, object] = {}
        row = getattr(record, "id", row)
        for field in series_fields(type(record)):
            if isinstance(series := getattr(record, field), tuple):
                changes[field] = remade((table, row, field), series)
            elif isinstance(series, ReservePrices):
                changes[field] = changed(series, f"{table}.{field}", row)
        return record.model_copy(update=changes) if changes else record

    named = {use.series for use in series_uses(case) if isinstance(use.series, str)}
    used = (name for name in case.profiles if name in named or name in case.history)
    changes: dict[str, object] = {"product": changed(case.product, "product")}
    changes["market"] = case.market and changed(case.market, "market")
    changes["network"] = case.network and changed(case.network, "network")
    changes["profiles"] = {name: remade(("profiles", name, None), name) for name in used}
    tables = {
        table: tuple(changed(row, table) for row in rows_of(case, table))
        for table in (*TABLES, "products")
    }
    return with_tables(case.model_copy(update=changes), tables)


def with_tables(case: Case, tables: Mapping[str, tuple[Any, ...]]) -> Case:
    of_network = {name: rows for name, rows in tables.items() if name in Network.model_fields}
    network = case.network and case.network.model_copy(update=of_network)
    others = {name: rows for name, rows in tables.items() if name not in of_network}
    return case.model_copy(update=others | {"network": network})


def factor_profiles(case: Case) -> set[str]:
    """The profiles in `history` whose errors are relative."""
    return case.history.keys() - {
        use.series for use in series_uses(case) if use.field in _NO_FACTORS
    }
