"""A charging log's rows as stays, each with its two instants or with its fault."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import cache, partial
from itertools import product
from typing import Any

from vppgen.readers.context import Clock, Context
from vppgen.readers.headers import Table
from vppgen.readers.log_layouts import Layout, is_by_energy, log_key
from vppgen.readers.rows import Entry, time_label, with_defaults
from vppgen.readers.zone_choice import ZoneChoice, chosen_zone
from vppgen.tables.numbers import Numbers, is_missing
from vppgen.tables.sheet import BadFile, text_of
from vppgen.tables.times import possible_instants, read_times
from vppgen.tables.zones import stated_zone

ENDS = ("arrival", "departure")


@dataclass(frozen=True)
class Stay:
    entry: Entry
    place: str
    """Its charger, as far as the log tells."""
    arrival: datetime | None
    """On the site's clock, like the departure."""
    departure: datetime | None
    fault: str | None


def stays_of(
    table: Table, layout: Layout | None, entries: list[Entry], context: Context, clock: Clock
) -> Iterator[Stay]:
    keys, body, options = list(map(log_key, table.header)), table.body, table.options
    known, numbers = layout or Layout("", "", ""), Numbers(body, options.decimal)
    hours, charging_hours = (
        numbers.column(body.under(key, keys)) for key in (known.hours, known.charging_hours)
    )
    places = body.under(known.place, keys)
    gets_batteries = layout is not None and not is_by_energy(options)
    is_stated = (
        options.timezone or _own_zone(table, layout) or stated_zone(time_label(table, ENDS[0]))
    )
    choice = cache(partial(log_zone, table, layout, context))

    def readings(end: str, written: object) -> list[datetime]:
        """None if the time does not exist, and two if it occurs twice."""
        moment = read_times([written], [0], True)[0] if isinstance(written, str) else written
        if not isinstance(moment, datetime):
            return []
        zone = moment.tzinfo
        if zone is None or is_stated or (gets_batteries and context.timezone):
            zone = choice(end).zone
        # UTC says when, but not what the site's clock showed.
        site = clock.local if zone.utcoffset(None) == timedelta(0) else zone
        return [instant.astimezone(site) for instant in possible_instants(moment, zone)]

    for at, line, values in entries:
        power_kw = values.get("p_charge_kw")
        if layout and not (isinstance(power_kw, float) and power_kw):
            values = {name: value for name, value in values.items() if name != "p_charge_kw"}
        row = values if gets_batteries else with_defaults(table, values)
        ends = [
            [] if isinstance(values.get(end), str) else readings(end, row.get(end)) for end in ENDS
        ]
        pairs = sorted(product(*ends), key=partial(_misfit, hours[at]))
        arrival, departure = pairs[0] if pairs else (own[0] if own else None for own in ends)
        fault = _fault(row, arrival, departure, charging_hours[at])
        place = values.get("meter") or text_of(places[at]) or values.get("id") or f"line{line}"
        yield Stay(Entry(at, line, values), place, arrival, departure, fault)


def log_zone(table: Table, layout: Layout | None, context: Context, end: str) -> ZoneChoice:
    label = time_label(table, end)
    known = _own_zone(table, layout)
    # A header's zone overrules the usual one, and a column of zones then tells of the site.
    if stated_zone(label) and (layout is None or layout.zone == known != "UTC"):
        known = None
    return chosen_zone(table.options, context, label, table.title, known)


def _own_zone(table: Table, layout: Layout | None) -> str | tzinfo | None:
    places = [at for at, own in enumerate(table.header) if log_key(own).endswith("timezone")]
    named = {text_of(cell) for at in places for cell in table.body.column(at)} - {""}
    zones = {stated.zone for stated in map(stated_zone, named) if stated}
    if len(zones) > 1 or (layout and len(named) > 1):
        raise BadFile(f'mixes the time zones {", ".join(sorted(named))}; choose one with "where"')
    if zones:
        return zones.pop()
    return min(named, default=layout.zone) if layout else None


def hours_between(arrival: datetime, departure: datetime) -> float:
    """Two times of one zone subtract by the clock, which is wrong when that changes."""
    return (departure.timestamp() - arrival.timestamp()) / 3600


def _misfit(stated_hours: float | None, ends: tuple[datetime, ...]) -> tuple[bool, float]:
    """In the hour that is repeated, a stated duration tells which is meant; else the first."""
    hours = hours_between(*ends)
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
    return "departs before it arrives" if hours_between(arrival, departure) < 0 else None
