"""Where a case uses series."""

from collections.abc import Iterator
from typing import NamedTuple

from vppgen.case.fields import TABLES, Case, Market, ReservePrices, rows_of
from vppgen.case.kinds import series_fields
from vppgen.case.values import Series

# Their errors add, since 0 means nothing special to them.
_NO_FACTORS = ("ambient_c", "price_per_mwh", "feed_in_per_mwh", "reserve_price_per_mw_h")


class Use(NamedTuple):
    table: str
    id: str | None
    field: str
    series: Series | None


def series_uses(case: Case) -> Iterator[Use]:
    for field in series_fields(Market) if case.market else ():
        series = getattr(case.market, field)
        for own in (series.up, series.down) if isinstance(series, ReservePrices) else [series]:
            yield Use("market", None, field, own)
    for table, record in TABLES.items():
        for field in series_fields(record):
            yield from (
                Use(table, row.id, field, getattr(row, field)) for row in rows_of(case, table)
            )


def factor_profiles(case: Case) -> set[str]:
    """The profiles in `history` whose errors are relative."""
    return case.history.keys() - {
        use.series for use in series_uses(case) if use.field in _NO_FACTORS
    }
