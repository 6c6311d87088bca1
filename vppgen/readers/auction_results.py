"""What reserve was paid: the downloads of regelleistung.net and Energinet, or any stamped file."""

import re
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from vppgen.case.dated import DAY_S, HOUR_S, Dated, day_number, instants
from vppgen.case.fields import Case, products_of
from vppgen.cells import header_key, text_of
from vppgen.errors import some_of
from vppgen.files import PathLike
from vppgen.readers.context import Clock, Context, ProfileFile
from vppgen.readers.intervals import Intervals
from vppgen.readers.numbers import Numbers
from vppgen.readers.opening import sheet_of
from vppgen.readers.profiles import read_column
from vppgen.readers.sheet import BadFile, Sheet, blaming
from vppgen.readers.times import read_times

_GERMAN_PRODUCTS = {"up": "POS", "down": "NEG", "symmetric": "NEGPOS"}
# aFRR and mFRR are paid as bid, so a price taker expects the mean. FCR has one price.
_GERMAN_PRICES = (
    "germany_average_capacity_price_eur_mw_h",
    "germany_settlementcapacity_price_eur_mw",
)
_DANISH_PRODUCTS = {
    "up": "(fcr_?d|[am]frr)_?up",
    "down": "(fcr_?d|[am]frr)_?down",
    "symmetric": "fcr_?n",
}


def reserve_prices(
    path: PathLike, case: Case, direction: str, notes: list[str]
) -> tuple[Dated, str]:
    """Prices per MW and hour in the case's currency, and their header. `notes` gets warnings."""
    clock = Clock.of(case.time, case.product.start, case.product.duration_hours)
    context = Context(Path(), clock, case.time.timezone, case.currency)
    options = ProfileFile(file=str(path))
    try:
        with blaming(path):
            sheet = sheet_of(options, "results", context)
            headers = {header_key(cell): text_of(cell) for cell in sheet.rows[0]}
            if "date_from" in headers:
                column, header = _german(sheet, case, direction, clock)
            elif "hourutc" in headers:
                column, header = _danish(headers, case, direction, options, context)
            else:
                column, header = _plain(sheet, case, options, context)
            return column.whole(clock), header
    finally:
        # This file takes no options, so the advice on them is left out.
        doubts = (note.partition("; ")[0] for note in context.notes)
        notes += [doubt for doubt in doubts if doubt not in notes]


def _plain(
    sheet: Sheet, case: Case, options: ProfileFile, context: Context
) -> tuple[Intervals, str]:
    lead = "is no download of regelleistung.net or Energinet"
    if products_of(case)[0].direction == "both":
        raise BadFile(f"{lead}, so it cannot tell the prices of upward and downward reserve apart")
    widest = max(([cell for cell in row if cell != ""] for row in sheet.rows), key=len)
    column = read_column(options, "results", context) if len(widest) == 2 else None
    if not isinstance(column, Intervals):
        needs = "Any other file needs two columns: a time, and the price per MW and hour"
        raise BadFile(f"{lead}. {needs}")
    return column, text_of(widest[-1])


def _german(sheet: Sheet, case: Case, direction: str, clock: Clock) -> tuple[Intervals, str]:
    keys, body = list(map(header_key, sheet.rows[0])), sheet[1:]
    if not (key := next((price_key for price_key in _GERMAN_PRICES if price_key in keys), None)):
        raise BadFile("has no column with Germany's mean or settlement price for capacity")
    if case.currency.upper() not in ("EUR", "€"):
        raise BadFile(f"has prices in EUR, and the case in {case.currency}")
    name, wanted = "product" if "product" in keys else "productname", _GERMAN_PRODUCTS[direction]
    # Later tenders only fill what the main one left open.
    body = body.where([text_of(cell) in ("", "1") for cell in body.under("tender_number", keys)])
    products = [text_of(cell) for cell in body.under(name, keys)]
    blocks = [re.fullmatch(rf"{wanted}_(\d\d)_(\d\d)", product) for product in products]
    if not any(blocks):
        raise BadFile(
            f"has no product {wanted}_… for {direction} reserve, only "
            + some_of(dict.fromkeys(products))
        )
    body = body.where(list(map(bool, blocks)))
    days = read_times(body.under("date_from", keys), body.lines, True)
    if None in days:
        raise BadFile("has no date under DATE_FROM", body.lines[days.index(None)])
    dates, names = [day.date() for day in days if day], [block for block in blocks if block]
    hours = np.array([block.groups() for block in names], dtype=float).T
    clock_s = DAY_S * np.array(list(map(day_number, dates))) + HOUR_S * hours
    starts_s, ends_s = instants(clock_s, ZoneInfo("Europe/Berlin")) - clock.start.timestamp()
    order = np.unique(starts_s, return_index=True)[1]
    for at in np.setdiff1d(np.arange(len(dates)), order[ends_s[order] > starts_s[order]])[:1]:
        message = f"has {names[at][0]} twice on {dates[at]}, or hours that make no block"
        raise BadFile(message, body.lines[at])
    prices = Numbers(body, None).array(body.under(key, keys))
    if not key.endswith("_h"):
        prices /= (ends_s - starts_s) / HOUR_S
    header = text_of(sheet.rows[0][keys.index(key)])
    return Intervals(starts_s[order], ends_s[order], prices[order]), header


def _danish(
    headers: dict[str, str], case: Case, direction: str, options: ProfileFile, context: Context
) -> tuple[Intervals, str]:
    pattern = f"{_DANISH_PRODUCTS[direction]}_?(cap)?price{re.escape(case.currency.lower())}"
    found = [header for key, header in headers.items() if re.fullmatch(pattern, key)]
    if len(found) != 1:
        prices = some_of(header for key, header in headers.items() if "price" in key)
        raise BadFile(
            f"has {len(found) or 'no'} prices of {direction} reserve in "
            f"{case.currency}, among {prices}"
        )
    chosen = {"column": found[0], "time_column": headers["hourutc"], "timezone": "UTC"}
    column = read_column(options.model_copy(update=chosen), "results", context)
    assert isinstance(column, Intervals)
    return column, found[0]
