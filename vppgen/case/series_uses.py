"""Where a case uses series."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias, TypeVar

from vppgen.case.fields import TABLES, Case, Market, ReservePrices, rows_of
from vppgen.case.kinds import series_fields
from vppgen.case.values import Record, Series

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
Own = TypeVar("Own", bound=Record)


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
            yield from (Use(f"market.{field}", None, *own) for own in series)
        else:
            yield Use("market", None, field, series)
    for table, record in TABLES.items():
        for field in series_fields(record):
            yield from (
                Use(table, row.id, field, getattr(row, field)) for row in rows_of(case, table)
            )


def with_lists(case: Case, remade: Callable[[Place, Series], tuple[float, ...]]) -> Case:
    """With new values for each list and each profile in use."""

    def changed(record: Own, table: str) -> Own:
        changes: dict[str, object] = {}
        for field in series_fields(type(record)):
            if isinstance(own := getattr(record, field), tuple):
                changes[field] = remade((table, getattr(record, "id", None), field), own)
            elif isinstance(own, ReservePrices):
                changes[field] = changed(own, f"{table}.{field}")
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
