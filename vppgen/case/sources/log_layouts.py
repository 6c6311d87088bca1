"""The kinds of charging log, each read into the same stays."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import product
from typing import Any

from vppgen.case.sources.context import Context
from vppgen.case.sources.options import TableFile
from vppgen.tables.json_text import parsed_json
from vppgen.tables.numbers import Numbers, is_missing
from vppgen.tables.sheet import BadFile, Cell, Sheet, header_key, read_bytes, text_of
from vppgen.tables.text import decoded
from vppgen.tables.times import possible_instants, read_times


@dataclass(frozen=True)
class Layout:
    """The keys of a log's headers."""

    arrival: str
    departure: str
    energy: str
    id: str = ""
    place: str = ""
    hours: str = ""
    charging_hours: str = ""
    power: str = ""
    kilo: float = 1.0
    """Turns its energy and power into kWh and kW."""
    zone: str | None = None


_ACN_KEYS = ("connectionTime", "disconnectTime", "kWhDelivered", "sessionID", "stationID")
_ELAAD = {"hours": "connectedtime", "charging_hours": "chargetime", "power": "maxpower"}
_LAYOUTS = (
    Layout(
        "start_plugin",
        "end_plugout",
        "el_kwh",
        "session_id",
        "garage_id",
        "duration_hours",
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


@dataclass(frozen=True)
class Stay:
    line: int
    id: str
    place: str
    arrival: datetime | None
    departure: datetime | None
    energy_kwh: float
    power_kw: float | None
    fault: str | None


def read_log(options: TableFile, context: Context) -> tuple[list[Stay], tzinfo] | None:
    """The stays and the site's zone, or None if the file is no charging log."""
    if options.file.lower().endswith(".json"):
        sheet = _json_sheet(read_bytes(context.path(options)))
    else:
        sheet = context.sheet(options, "ev_sessions")
    for at, row in enumerate(sheet.rows[:50]):
        keys = list(map(header_key, row))
        for layout in _LAYOUTS:
            if {layout.arrival, layout.departure, layout.energy} <= set(keys):
                body = sheet[at + 1 :]
                named = set(map(text_of, body.under("timezone", keys))) - {""}
                if len(named) > 1:
                    raise BadFile(f"mixes the time zones {', '.join(sorted(named))}")
                zone = context.zone(options, named.pop() if named else layout.zone)
                return list(_stays(body, keys, layout, zone, options)), zone
    return None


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


def _stays(
    body: Sheet, keys: list[str], layout: Layout, zone: tzinfo, options: TableFile
) -> Iterator[Stay]:
    written = body.under(layout.arrival, keys) + body.under(layout.departure, keys)
    moments, count = read_times(written, body.lines * 2, options.day_first), len(body.rows)
    numbers = Numbers(body, options.decimal)
    energy, hours, charging, power = (
        numbers.column(body.under(key, keys))
        for key in (layout.energy, layout.hours, layout.charging_hours, layout.power)
    )
    ids, places = body.under(layout.id, keys), body.under(layout.place, keys)
    for at, line in enumerate(body.lines):
        ends = [possible_instants(moment, zone) if moment else [] for moment in moments[at::count]]
        # In the hour that is repeated, the stated duration tells which is meant.
        pairs = sorted(
            product(*ends),
            key=lambda pair: abs((pair[1] - pair[0]).total_seconds() / 3600 - (hours[at] or 0)),
        )
        arrival, departure = pairs[0] if pairs else (own[0] if own else None for own in ends)
        fault = None
        if (energy_kwh := (energy[at] or 0) * layout.kilo) < 0 or energy[at] is None:
            fault = "has no energy, or a negative one"
        elif min(charging[at] or 0, power[at] or 0) < 0:
            fault = "has a negative charging time or power"
        elif arrival and departure and departure < arrival:
            fault = "departs before it arrives"
        for what, cell, moment in zip(
            ("arrival", "departure"), written[at::count], (arrival, departure), strict=True
        ):
            if moment is None and is_missing(cell):
                fault = f"has no {what}"
            elif moment is None:
                fault = f"has the {what} {text_of(cell)}, which does not exist"
        yield Stay(
            line,
            text_of(ids[at]) or f"line{line}",
            text_of(places[at]),
            arrival,
            departure,
            energy_kwh,
            (power[at] or 0) * layout.kilo or None,
            fault,
        )
