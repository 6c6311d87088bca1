"""A charging log's known layouts, and its rows as stays, each with two instants or with a fault."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from itertools import product
from typing import Any

from vppgen.case.devices import ENDS
from vppgen.case.fields import TABLES
from vppgen.case.kinds import field_kinds
from vppgen.cells import Cell, squashed, text_of
from vppgen.readers.context import Clock, Context, TableFile
from vppgen.readers.layouts import LOGS, LogLayout
from vppgen.readers.numbers import BRACKETED, Numbers, is_missing
from vppgen.readers.opening import decoded, path_of, sheet_of
from vppgen.readers.sheet import BadFile, Sheet, parsed_json, unpacked
from vppgen.readers.tables import (
    HEADER_WITHIN,
    Entry,
    Table,
    time_label,
    title_of,
    trimmed,
    with_defaults,
)
from vppgen.readers.times import both_readings, instants_meant
from vppgen.readers.zones import ZoneChoice, chosen_zone, stated_zone

_ACN_KEYS = ("connectionTime", "disconnectTime", "kWhDelivered", "sessionID", "stationID")


def is_by_energy(options: TableFile) -> bool:
    """Whether the cars of a recognised log are sessions by energy. Else they get a battery."""
    return "energy_kwh" in options.mapped_fields or "charging" in options.defaults


def log_key(header: Cell) -> str:
    """The header without its spacing, and without a unit or a zone in brackets."""
    bracketed = BRACKETED.fullmatch(text_of(header))
    is_named_by_unit = squashed(header) in {layout.fields["energy_kwh"] for layout in LOGS}
    return squashed(bracketed[1] if bracketed and not is_named_by_unit else header)


def recognised_log(
    sheet: Sheet, options: TableFile, context: Context
) -> tuple[Table, LogLayout] | None:
    if "arrival" in options.mapped_fields and not is_by_energy(options):
        return None
    for at, row in enumerate(sheet.rows[:HEADER_WITHIN]):
        keys = list(map(log_key, row))
        for layout in LOGS:
            if all(layout.fields[name] in keys for name in (*ENDS, "energy_kwh")):
                (table,) = trimmed([_log_table(sheet, at, keys, layout, options)], context)
                return table, layout
    return None


def _log_table(
    sheet: Sheet, at: int, keys: list[str], layout: LogLayout, options: TableFile
) -> Table:
    """The log's table, in which the layout stands in for what `columns` leaves unsaid."""
    if is_by_energy(options):
        table = Table.of("ev_sessions", sheet, options, at)
    else:
        head, body = sheet[at : at + 1], sheet[at + 1 :]
        kinds, title = field_kinds(TABLES["ev_sessions"]), title_of(sheet, at)
        table = Table("ev_sessions", kinds, options, head, body, {}, frozenset(), 0, title)
    known = {name: keys.index(key) for name, key in layout.fields.items() if key in keys}
    places = {name: place for name, place in known.items() if place not in table.mapped}
    places |= table.places
    usual = {name: layout.kilo for name in known if places.get(name) == known[name]}
    return replace(table, places=places, usual_factors=usual)


def log_sheet(options: TableFile, wanted: str, context: Context) -> Sheet:
    if re.search(r"(?i)\.json(\.gz|\.zip)?$", options.file):
        return _json_sheet(unpacked(path_of(options, context)))
    return sheet_of(options, wanted, context)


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


@dataclass(frozen=True)
class Stay:
    entry: Entry
    place: str
    """Its charger, as far as the log tells."""
    arrival: datetime | None
    """On the site's clock, like the departure."""
    departure: datetime | None
    fault: str | None

    @property
    def hours(self) -> float:
        """The length of one with no fault; a minute at least."""
        assert self.arrival is not None
        assert self.departure is not None
        return max(_hours_between(self.arrival, self.departure), 1 / 60)


def stays_of(
    table: Table, layout: LogLayout | None, entries: list[Entry], context: Context, clock: Clock
) -> Iterator[Stay]:
    keys, body, options = list(map(log_key, table.header)), table.body, table.options
    known, numbers = layout or LogLayout({}), Numbers(body, options.decimal)
    hours, charging_hours = (
        numbers.column(body.under(key, keys)) for key in (known.hours, known.charging_hours)
    )
    places = body.under(known.place, keys)
    gets_batteries = layout is not None and not is_by_energy(options)
    is_stated = (
        options.timezone or _zone_of_log(table, layout) or stated_zone(time_label(table, ENDS[0]))
    )
    is_in_log_zone = bool(is_stated or (gets_batteries and context.timezone))

    def readings(end: str) -> list[list[datetime]]:
        """For each row, the instants that this end may be, on the site's clock."""
        default = None if gets_batteries else options.defaults.get(end)
        default = both_readings(default)[0] if isinstance(default, str) else default
        written = enumerate(entry.values.get(end, default) for entry in entries)
        moments = {at: moment for at, moment in written if isinstance(moment, datetime)}
        needs_zone = any(is_in_log_zone or not moment.tzinfo for moment in moments.values())
        chosen = log_zone(table, layout, context, end).zone if needs_zone else UTC
        found = [list[datetime]() for _ in entries]
        for at, meant in zip(moments, instants_meant(list(moments.values()), chosen), strict=True):
            zone = chosen if is_in_log_zone else moments[at].tzinfo or chosen
            # UTC says when, but not what the site's clock showed.
            site = clock.local if zone.utcoffset(None) == timedelta(0) else zone
            found[at] = [instant.astimezone(site) for instant in meant]
        return found

    for (at, line, values), *ends in zip(entries, *map(readings, ENDS), strict=True):
        power_kw = values.get("p_charge_kw")
        if layout and not (isinstance(power_kw, float) and power_kw):
            values = {name: value for name, value in values.items() if name != "p_charge_kw"}
        row = values if gets_batteries else with_defaults(table, values)
        pairs = sorted(product(*ends), key=partial(_misfit, hours[at]))
        arrival, departure = pairs[0] if pairs else (next(iter(end), None) for end in ends)
        fault = _fault(row, arrival, departure, charging_hours[at])
        place = values.get("meter") or text_of(places[at]) or values.get("id") or f"line{line}"
        yield Stay(Entry(at, line, values), place, arrival, departure, fault)


def log_zone(table: Table, layout: LogLayout | None, context: Context, end: str) -> ZoneChoice:
    label = time_label(table, end)
    known = _zone_of_log(table, layout)
    # A header's zone overrules the usual one, and a column of zones then tells of the site.
    if stated_zone(label) and (layout is None or layout.zone == known != "UTC"):
        known = None
    return chosen_zone(table.options, context, label, table.title, known)


def _zone_of_log(table: Table, layout: LogLayout | None) -> str | tzinfo | None:
    places = [at for at, header in enumerate(table.header) if log_key(header).endswith("timezone")]
    named = {text_of(cell) for at in places for cell in table.body.column(at)} - {""}
    zones = {stated.zone for stated in map(stated_zone, named) if stated}
    if len(zones) > 1 or (layout and len(named) > 1):
        raise BadFile(f'mixes the time zones {", ".join(sorted(named))}; choose one with "where"')
    if zones:
        return zones.pop()
    return min(named, default=layout.zone) if layout else None


def _hours_between(arrival: datetime, departure: datetime) -> float:
    """The hours that pass. Times of one zone subtract by the clock, which may change."""
    return (departure.timestamp() - arrival.timestamp()) / 3600


def _misfit(stated_hours: float | None, ends: tuple[datetime, ...]) -> tuple[bool, float]:
    """The rank of two ends. In the repeated hour a stated duration decides; else the first."""
    hours = _hours_between(*ends)
    return hours < 0, 0 if stated_hours is None else abs(hours - stated_hours)


def _fault(
    row: dict[str, Any],
    arrival: datetime | None,
    departure: datetime | None,
    charging_hours: float | None,
) -> str | None:
    for end, moment in (("departure", departure), ("arrival", arrival)):
        if moment is None:
            written = row.get(end, "")
            is_absent = is_missing(written)
            return (
                f"has no {end}" if is_absent else f"has the {end} {written}, which does not exist"
            )
    assert arrival is not None
    assert departure is not None
    energy_kwh, power_kw = row.get("energy_kwh"), row.get("p_charge_kw")
    has_battery = energy_kwh is None and "capacity_kwh" in row
    if not has_battery and (not isinstance(energy_kwh, int | float) or energy_kwh < 0):
        return "has no energy, or a negative one"
    if (charging_hours or 0) < 0 or (isinstance(power_kw, float) and power_kw < 0):
        return "has a negative charging time or power"
    return "departs before it arrives" if _hours_between(arrival, departure) < 0 else None
