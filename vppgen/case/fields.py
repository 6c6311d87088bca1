"""Case format 1. Validation, the JSON schema and the field reference all come from its records."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, TypeVar, get_args, get_origin

from pydantic import AfterValidator, Field, PrivateAttr, ValidatorFunctionWrapHandler, WrapValidator

from vppgen.arrays import DataFrame
from vppgen.case import devices
from vppgen.case.dated import local_zone
from vppgen.case.grid import Meter, ModelOptions, Network
from vppgen.case.history import EvFleet, History
from vppgen.case.kinds import Row, field_kinds, series_fields
from vppgen.case.parsing import suggestion
from vppgen.case.presets import Preset, preset_named
from vppgen.case.readings import Readings
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind, ErrorKind, Uncertainty
from vppgen.case.values import (
    Instant,
    NonNegative,
    Positive,
    Profile,
    Record,
    Series,
    Share,
    Text,
    checked_series,
)
from vppgen.cells import escaped, series_text, text_of, unescaped
from vppgen.errors import InputError

FORMAT_VERSION = 1
# Their errors add, since 0 means nothing special to them.
_NO_FACTORS = (
    "ambient_c",
    "price_per_mwh",
    "feed_in_per_mwh",
    "reserve_price_per_mw_h",
    "up",
    "down",
)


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


def _known_preset(name: str) -> str:
    return preset_named(name).name


class Product(Record):
    """The reserve product on offer."""

    direction: Literal["up", "down", "symmetric", "both"]
    """`up` is more export on request, `down` is less, `symmetric` is one quantity for either, and
    `both` is two quantities held at once."""
    start: Instant
    """Start of delivery, on a step boundary."""
    duration_hours: Positive
    """Length of delivery, a whole number of steps."""
    ramp_minutes: NonNegative
    """Time allowed to reach full activation."""
    reliability: Annotated[float, Field(strict=True, gt=0, lt=1)]
    """Probability that the reserve is there: 0.999 for 99.9%."""
    sustain_minutes: NonNegative | None = None
    """How long stores must be able to hold full activation; none means the whole period."""
    block_hours: Positive | None = None
    """Cuts the period into blocks by the clock, each with its own offer; none means one block."""
    power_ratio: Annotated[float, Field(strict=True, ge=1, le=100)] = 1.0
    """Power that must be there for each kW sold. The extra needs no energy."""
    opposite_share: Share = 0.0
    """Power that must be there in the other direction, for each kW of `up` or `down` sold. It
    needs no energy."""
    preset: Annotated[Text, AfterValidator(_known_preset)] | None = None
    """A market, such as `de-afrr`. It fills what is left out, but for `start` and `reliability`,
    with its rules for these kinds of device."""


class ReservePrices(Record):
    """Prices per MW and hour that differ by direction."""

    up: Series
    """For upward reserve."""
    down: Series
    """For downward reserve."""


def _reserve_prices(value: object, either: ValidatorFunctionWrapHandler) -> object:
    """The prices in the form that was meant, so that a fault is not reported for both forms."""
    if value is None or isinstance(value, dict | ReservePrices):
        return None if value is None else ReservePrices.model_validate(value)
    return checked_series(value)


class Market(Record):
    """Energy prices, in the case's currency."""

    price_per_mwh: Series
    """Paid for export and charged for import at the coupling point."""
    tariff_per_mwh: Series = 0.0
    """Charged on each meter's net withdrawal. Not negative."""
    reserve_price_per_mw_h: Annotated[
        Series | ReservePrices | None, WrapValidator(_reserve_prices)
    ] = None
    """What reserve is expected to earn. It steers the plan of a day."""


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
    """What is offered."""
    market: Market | None = None
    """Needed for costs and prices only."""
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
    meters: tuple[Meter, ...] = ()
    """Those that have limits or tariffs of their own."""

    _readings: Readings = PrivateAttr(Readings())
    _earlier_preset: Preset | None = PrivateAttr(None)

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
    if get_origin(field.annotation) is tuple
}
DEVICE_TABLES = tuple(name for name, row in TABLES.items() if issubclass(row, devices.Device))


def readings_of(case: Case) -> Readings:
    """How its files were read."""
    return case._readings


def with_readings(case: Case, readings: Readings) -> Case:
    """The case, which has just been made, with these readings put in place."""
    case._readings = readings
    return case


def preset_of(case: Case) -> Preset | None:
    """Its market's rules. For the case of a stored answer, as they were when that was made."""
    name = case.product.preset
    # The readable part of a faulty case is no `Case`.
    earlier = case._earlier_preset if isinstance(case, Case) else None
    return earlier or (preset_named(name) if name else None)


def keep_preset(case: Case, preset: Preset) -> None:
    """For a case that has just been read back, which is changed in place."""
    if preset != preset_of(case):
        case._earlier_preset = preset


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
    if case.product.preset:
        # Else the preset would fill what the case has set back to a default.
        content["product"] = case.product.model_dump(mode="json")
    return json.dumps(content, sort_keys=True, separators=(",", ":"))


def case_hash(case: Case) -> str:
    return hashlib.sha256(case_json(case.model_copy(update={"notes": None})).encode()).hexdigest()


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


def series_uses(case: Case) -> Iterator[Use]:
    for field in series_fields(Market) if case.market else ():
        if isinstance(series := getattr(case.market, field), ReservePrices):
            yield from (Use(f"market.{field}", None, *side) for side in series)
        else:
            yield Use("market", None, field, series)
    for table, record in TABLES.items():
        for field in series_fields(record):
            yield from (
                Use(table, row.id, field, getattr(row, field)) for row in rows_of(case, table)
            )


def with_lists(case: Case, remade: Callable[[Place, Series], tuple[float, ...]]) -> Case:
    """The case with new values for each list and each profile in use."""

    def changed(record: AnyRecord, table: str) -> AnyRecord:
        changes: dict[str, object] = {}
        for field in series_fields(type(record)):
            if isinstance(series := getattr(record, field), tuple):
                changes[field] = remade((table, getattr(record, "id", None), field), series)
            elif isinstance(series, ReservePrices):
                changes[field] = changed(series, f"{table}.{field}")
        return record.model_copy(update=changes) if changes else record

    named = {use.series for use in series_uses(case) if isinstance(use.series, str)}
    used = (name for name in case.profiles if name in named or name in case.history)
    changes: dict[str, object] = {
        table: tuple(changed(row, table) for row in getattr(case, table))
        for table in TABLES
        if table in Case.model_fields
    }
    changes["market"] = case.market and changed(case.market, "market")
    changes["profiles"] = {name: remade(("profiles", name, None), name) for name in used}
    return case.model_copy(update=changes)


def factor_profiles(case: Case) -> set[str]:
    """The profiles in `history` whose errors are relative."""
    return case.history.keys() - {
        use.series for use in series_uses(case) if use.field in _NO_FACTORS
    }
