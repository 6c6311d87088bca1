"""The charging logs that are recognised by their headers."""

import re
from dataclasses import dataclass, replace
from typing import Any

from vppgen.readers.context import Context
from vppgen.readers.headers import HEADER_WITHIN, Table, title_of, trimmed
from vppgen.readers.options import TableFile
from vppgen.readers.selecting import squashed
from vppgen.readers.units import BRACKETED, size_in_kilo
from vppgen.tables.archives import unpacked
from vppgen.tables.json_text import parsed_json
from vppgen.tables.sheet import BadFile, Cell, Sheet, read_bytes, text_of
from vppgen.tables.text import decoded


@dataclass(frozen=True)
class Layout:
    """A log's headers, as `log_key` spells them."""

    arrival: str
    departure: str
    energy: str
    id: str = ""
    place: str = ""
    hours: str = ""
    charging_hours: str = ""
    power: str = ""
    kilo: float = 1.0
    """Turns its energy and power into kWh and kW, unless the file states their units."""
    zone: str | None = None


_ACN_KEYS = ("connectionTime", "disconnectTime", "kWhDelivered", "sessionID", "stationID")
_ELAAD = {"hours": "connectedtime", "charging_hours": "chargetime", "power": "maxpower"}
_LAYOUTS = (
    Layout(
        "startplugin",
        "endplugout",
        "elkwh",
        "sessionid",
        "garageid",
        "durationhours",
        zone="Europe/Oslo",
    ),
    Layout("connectiontime", "disconnecttime", "kwhdelivered", "sessionid", "stationid"),
    Layout("started", "ended", "totalenergy", **_ELAAD, kilo=1e-3, zone=None),
    Layout(
        "utctransactionstart",
        "utctransactionstop",
        "totalenergy",
        "transactionid",
        "chargepoint",
        **_ELAAD,
        kilo=1.0,
        zone="UTC",
    ),
)


def is_by_energy(options: TableFile) -> bool:
    """Else the cars of a recognised log get a battery."""
    return "energy_kwh" in options.mapped_fields or "charging" in options.defaults


def log_key(header: Cell) -> str:
    """Without its spacing, and without a unit or a zone in brackets."""
    bracketed = BRACKETED.fullmatch(text_of(header))
    is_named_by_unit = squashed(header) in {layout.energy for layout in _LAYOUTS}
    return squashed(bracketed[1] if bracketed and not is_named_by_unit else header)


def recognised_log(
    sheet: Sheet, options: TableFile, context: Context
) -> tuple[Table, Layout] | None:
    if "arrival" in options.mapped_fields and not is_by_energy(options):
        return None
    for at, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        keys = list(map(log_key, row))
        for layout in _LAYOUTS:
            if {layout.arrival, layout.departure, layout.energy} <= set(keys):
                (table,) = trimmed([_log_table(sheet, at, keys, layout, options)], context)
                return _with_units(table, keys, layout), layout
    return None


def _log_table(sheet: Sheet, at: int, keys: list[str], layout: Layout, options: TableFile) -> Table:
    """The layout stands in for what `columns` leaves unsaid."""
    if is_by_energy(options):
        table = Table.of("ev_sessions", sheet, options, at)
    else:
        head, body = sheet[at : at + 1], sheet[at + 1 :]
        table = Table("ev_sessions", options, head, body, {}, frozenset(), 0, title_of(sheet, at))
    own = {"arrival": layout.arrival, "departure": layout.departure, "id": layout.id}
    amounts = {"energy_kwh": layout.energy, "p_charge_kw": layout.power}
    known = {name: keys.index(key) for name, key in (own | amounts).items() if key and key in keys}
    places = {name: place for name, place in known.items() if place not in table.mapped}
    return replace(table, places=places | table.places)


def _with_units(table: Table, keys: list[str], layout: Layout) -> Table:
    factors = {}
    for name, key in (("energy_kwh", layout.energy), ("p_charge_kw", layout.power)):
        if name in table.places and keys[table.places[name]] == key:
            stated = [*table.labels(name), *map(text_of, table.cells(name)[:1])]
            factors[name] = next(filter(None, map(size_in_kilo, stated)), layout.kilo)
    options = table.options.model_copy(update={"factors": factors | table.options.factors})
    return replace(table, options=options)


def log_sheet(options: TableFile, wanted: str, context: Context) -> Sheet:
    if re.search(r"(?i)\.json(\.gz|\.zip)?$", options.file):
        return _json_sheet(unpacked(read_bytes(context.path(options))))
    return context.sheet(options, wanted)


def _json_sheet(content: bytes) -> Sheet:
    records: Any = parsed_json(content)
    records = records.get("_items") if isinstance(records, dict) else records
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise BadFile("is JSON, but no charging log of ACN-Data")
    rows: list[list[Cell]] = [[*_ACN_KEYS, "timezone"]]
    rows += [
        ["" if record.get(key) is None else str(record[key]) for key in rows[0]]
        for record in records
    ]
    # A record's line is that of its arrival.
    lines, line = [1], 1
    for before in decoded(content).split('"connectionTime"')[:-1]:
        lines.append(line := line + before.count("\n"))
    if len(lines) != len(rows):
        raise BadFile("is JSON, but not every record has the connectionTime of ACN-Data")
    return Sheet(rows, lines)
