"""What is special about the price downloads of ENTSO-E, SMARD and energy-charts."""

import re
from dataclasses import dataclass, replace

from vppgen.readers.columns import Columns
from vppgen.readers.options import ProfileFile
from vppgen.tables.sheet import BadFile, header_key, text_of

# ENTSO-E's "CET" follows summer time too.
_ZONES = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon", "UTC": "UTC"}
_SMARD_STARTS = ("datum_von", "start_date", "datum", "date")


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
    keys = columns.keys

    def only(pattern: str) -> int | None:
        found = [at for at, key in enumerate(keys) if re.search(pattern, key)]
        return found[0] if len(found) == 1 else None

    day_ahead = only(r"^day_ahead_(price|au[ck]tion)")
    price_place = day_ahead if options.column is None else None
    if (mtu := only(r"^mtu_(cet|eet|wet|utc)")) is not None:
        own, zone = _one_auction(columns, options.sequence), _ZONES[keys[mtu][4:7].upper()]
        return Download(own, price_place, zone, has_ends=True, lists_skipped_hour=True)
    prices = [header for header in columns.headers if "€/MWh]" in header]
    has_ends = keys[0] in _SMARD_STARTS[:2]
    if prices and keys[0] in _SMARD_STARTS and (has_ends or prices[3:] or keys[1:2] == ["anfang"]):
        # The zone's usual name stands only in the header of its neighbours' average.
        is_germany = header_key(options.column or "") in ("de", "de_lu")
        germany = only("^(deutschland|germany)_luxemb") if is_germany else None
        return Download(columns, germany, "Europe/Berlin", has_ends, pads_hours=True)
    return Download(columns, price_place, pads_hours=day_ahead is not None)


def _one_auction(columns: Columns, sequence: int) -> Columns:
    labels = columns.body.under("sequence", columns.keys)
    numbers = {own: "".join(re.findall("[0-9]", text_of(own))) or "1" for own in set(labels)}
    body = columns.body.where([numbers[label] == str(sequence) for label in labels])
    if not body.rows:
        raise BadFile(f"has no auction of sequence {sequence}")
    return replace(columns, body=body)
