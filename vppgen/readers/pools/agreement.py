"""What a pool has only once, and so its cases must agree on: clock, products, prices and errors."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel

from vppgen.case.baseline import baseline_of
from vppgen.case.fields import DEVICE_TABLES, Case, Market, rows_of
from vppgen.case.kinds import series_fields
from vppgen.case.products import ReservePrices, Sale
from vppgen.case.timeline import Timeline, to_utc
from vppgen.case.uncertainty import ERROR_KINDS
from vppgen.case.values import shown
from vppgen.errors import Fault, InputError
from vppgen.readers.pools.members import Member

Path: TypeAlias = tuple[str, ...]
SECTIONS = (
    "currency",
    "time",
    "product",
    "products",
    "market",
    "frequency",
    "uncertainty",
    "model",
)
# A case that leaves these out has no view on them.
_OPTIONAL = (
    "price_per_mw_h",
    "results",
    "signal",
    "activation_price_per_mwh",
    "reserve_price_per_mw_h",
)
_ACTS_ON = {
    "load": ("loads", "buffers"),
    "generation": ("generators",),
    "temperature": ("heat_pumps",),
    "price": (),
    "ev_no_show": ("ev_sessions", "fleets"),
}
_CAUSES = {
    "currency": "a pool has one currency",
    "time": "a pool has one clock",
    "product": "a pool sells its products as one",
    "products": "a pool sells its products as one",
    "market": "a pool trades at one price, though a meter may have its own tariff",
    "frequency": "a pool follows one frequency",
    "uncertainty": "an error acts on all devices of a pool alike",
    "model": "these options hold for all grids of a pool",
}


class _Steps(NamedTuple):
    """A series in the period, with the past that its errors are learnt from."""

    values: list[float]
    history: object


class _View(NamedTuple):
    path: Path
    value: Any
    is_filled: bool = False
    """By a preset, whose rules go by the devices and so are filled anew for the pool."""


def shared_sections(members: Sequence[Member]) -> tuple[dict[str, Any], list[str]]:
    """Those of the first case, with what only others state; and notes of that."""
    first = members[0]
    shared = {key: first.raw[key] for key in SECTIONS if key in first.raw}
    notes: list[str] = []
    # On other clocks, series cannot be compared.
    for views_of in (_of_clock, _of_the_rest):
        held: dict[Path, tuple[Member, _View]] = {}
        faults: dict[Path, Fault] = {}
        for member in members:
            for view in views_of(member.case):
                owner, earlier = held.setdefault(view.path, (member, view))
                if difference := _difference(owner, earlier, member, view):
                    message = f"{difference}; {_CAUSES[view.path[0]]}"
                    faults.setdefault(view.path, Fault(message, field=".".join(view.path)))
        if faults:
            raise InputError(list(faults.values()), "the pool")
        for path, (owner, _) in held.items():
            if owner is not first and _take(shared, owner.raw, path):
                notes.append(f"{'.'.join(path)} is that of {owner.label}, and holds for all.")
    return shared, notes


def _of_clock(case: Case) -> Iterator[_View]:
    time, timeline = case.time, Timeline.of(case)
    yield _View(("time", "step_minutes"), time.step_minutes)
    yield _View(("time", "timezone"), time.timezone)
    yield _View(("time", "start"), to_utc(time.start, time).astimezone(timeline.local))
    yield _View(("product", "start"), timeline.edge(0))
    yield _View(("product", "duration_hours"), case.product.duration_hours)
    yield _View(("currency",), case.currency)
    yield _View(("products",), sorted(row.id for row in case.products))


def _of_the_rest(case: Case) -> Iterator[_View]:
    timeline = Timeline.of(case)
    yield _View(("product", "reliability"), case.product.reliability)
    if baseline_of(case):
        message = "is a series of one plant's own; make it 'fixed', and give the pool's afterwards"
        raise InputError([Fault(message, field="product.baseline")], case.name)
    yield _View(("product", "baseline"), case.product.baseline)
    for sale in case.products or (case.product,):
        yield from _of_record(
            timeline, ("products", sale.name) if case.products else ("product",), sale, Sale
        )
    if case.market:
        yield from _of_record(timeline, ("market",), case.market, Market)
    for kind in ERROR_KINDS:
        error, tables = getattr(case.uncertainty, kind), _ACTS_ON.get(kind, DEVICE_TABLES)
        if error or any(rows_of(case, table) for table in tables) or (not tables and case.market):
            yield _View(("uncertainty", kind), error)
    if sum(getattr(case.uncertainty, kind) is not None for kind in ERROR_KINDS) > 1:
        yield _View(("uncertainty", "correlation"), case.uncertainty.correlation)
    if rows_of(case, "branches"):
        yield from (_View(("model", name), value) for name, value in case.model)
    if case.frequency:
        yield _View(("frequency",), case.frequency)
    if case.time.country or case.fleets:
        yield _View(("time", "country"), case.time.country)


def _of_record(timeline: Timeline, path: Path, record: Any, kind: Any) -> Iterator[_View]:
    def resolved(series: Any) -> Any:
        if isinstance(series, ReservePrices):
            return [resolved(side) for _, side in series]
        if series is None or isinstance(series, BaseModel):
            return series
        past = timeline.case.history.get(series) if isinstance(series, str) else None
        return _Steps(timeline.values(series), past)

    for name in kind.model_fields:
        value = getattr(record, name)
        if value is not None or name not in _OPTIONAL:
            is_filled = (
                bool(getattr(record, "preset", None)) and name not in record.model_fields_set
            )
            yield _View(
                (*path, name), resolved(value) if name in series_fields(kind) else value, is_filled
            )


def _difference(one: Member, ours: _View, other: Member, theirs: _View) -> str | None:
    if ours.value == theirs.value or (ours.is_filled and theirs.is_filled):
        return None
    values, when = (ours.value, theirs.value), ""
    if all(isinstance(value, _Steps) for value in values):
        pairs = enumerate(zip(ours.value.values, theirs.value.values, strict=True))
        unlike = [(at, pair) for at, pair in pairs if not math.isclose(*pair, abs_tol=1e-9)]
        if not unlike:
            is_same = ours.value.history == theirs.value.history
            return None if is_same else f"has another history in {other.label} than in {one.label}"
        step, values = unlike[0]
        when = f" at {Timeline.of(one.case).edge(step):%H:%M}"
    first, second = map(_spelled, values)
    if first == second:
        return f"differs between {one.label} and {other.label}"
    return f"is {first} in {one.label} and {second} in {other.label}{when}"


def _spelled(value: object) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(mode="json", exclude_defaults=True)
    if isinstance(value, float):
        return f"{value:.10g}"
    return "left out" if value is None or value == [] else shown(value)


def _take(shared: dict[str, Any], raw: dict[str, Any], path: Path) -> bool:
    """Whether that changed anything."""

    def within(node: Any, key: str) -> Any:
        if isinstance(node, list):
            return next(row for row in node if row.get("id", row.get("preset")) == key)
        return node.setdefault(key, {})

    *sections, field = path
    for key in sections:
        shared, raw = within(shared, key), within(raw, key)
    before = shared.pop(field, None)
    if field in raw:
        shared[field] = raw[field]
    return bool(before != shared.get(field))
