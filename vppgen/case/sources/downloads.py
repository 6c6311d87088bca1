"""What is special about the price downloads of ENTSO-E, SMARD and energy-charts."""

import re
from dataclasses import dataclass, replace

from vppgen.case.sources.columns import Columns
from vppgen.case.sources.options import ProfileFile
from vppgen.tables.sheet import BadFile, Sheet, header_key, text_of

# ENTSO-E's "CET" follows summer time too.
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon", "UTC": "UTC"}
_SMARD_STARTS = ("datum_von", "start_date", "datum", "date")
_PRICE_UNIT = re.compile(r"(\b[A-Z]{3}|[€£$]|\b[Cc](?:ent|t)|\bRp\.?|Euro|Currency)\s*/\s*([kM]Wh)")
_CURRENCIES = {"€": "EUR", "EURO": "EUR", "£": "GBP", "$": "USD"}


@dataclass(frozen=True)
class Download:
    """As it stands, what holds for any other file."""

    columns: Columns
    price_place: int | None = None
    zone: str | None = None
    has_ends: bool = False
    """Each row gives its interval's end, though not reliably when the clocks change."""
    lists_skipped_hour: bool = False
    pads_hours: bool = False
    """An hourly price may stand at :00, over three rows without one."""


def recognised(columns: Columns, options: ProfileFile) -> Download:
    first = columns.headers[0]
    day_ahead = [
        at
        for at, header in enumerate(columns.headers)
        if re.match(r"day_ahead_(price|au[ck]tion)", header_key(header))
    ]
    price_place = day_ahead[0] if len(day_ahead) == 1 else None
    if mtu := re.match(r"MTU \((CET|EET|WET|UTC)", first, re.IGNORECASE):
        own = _one_auction(columns, options.sequence)
        return Download(own, price_place, _ZONES[mtu[1].upper()], True, lists_skipped_hour=True)
    prices = [header for header in columns.headers if "€/MWh]" in header]
    has_ends = header_key(first) in _SMARD_STARTS[:2]
    if prices and header_key(first) in _SMARD_STARTS and (has_ends or len(prices) > 3):
        return Download(columns, None, "Europe/Berlin", has_ends, pads_hours=True)
    return Download(columns, price_place, pads_hours=bool(day_ahead))


def _one_auction(columns: Columns, sequence: int) -> Columns:
    keys, body = list(map(header_key, columns.headers)), columns.body
    labels = body.column(keys.index("sequence")) if "sequence" in keys else [""] * len(body.rows)
    numbers = ("".join(re.findall("[0-9]", text_of(label))) or "1" for label in labels)
    kept = [at for at, number in enumerate(numbers) if number == str(sequence)]
    if not kept:
        raise BadFile(f"has no auction of sequence {sequence}")
    own = Sheet([body.rows[at] for at in kept], [body.lines[at] for at in kept], body.delimiter)
    return replace(columns, body=own)


def check_currency(columns: Columns, place: int, currency: str) -> None:
    """For a column that is read without a factor."""
    unit = _PRICE_UNIT.search(f"{columns.headers[place]} {columns.units[place]}")
    stated = {unit[1]} - {"Currency"} if unit else set()
    if "currency" in (keys := list(map(header_key, columns.headers))):
        stated |= set(map(text_of, columns.body.column(keys.index("currency")))) - {""}
    own = _CURRENCIES.get(currency.upper(), currency.upper())
    energy = unit[2] if unit else "MWh"
    for name in sorted(stated):
        if _CURRENCIES.get(name.upper(), name.upper()) != own or energy != "MWh":
            raise BadFile(
                f"has prices in {_CURRENCIES.get(name, name)}/{energy}, and the case in "
                f"{currency}/MWh; "
                'give the "factor" from the one to the other'
            )
