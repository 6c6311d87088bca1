"""A charging log as one day's `ev_sessions`, or as the whole past of a fleet."""

import statistics
from collections import Counter
from datetime import date, datetime, time, timedelta, timezone
from typing import Any

from vppgen.case.devices import ENDS
from vppgen.errors import some_of
from vppgen.readers.context import Clock, Context, TableFile
from vppgen.readers.layouts import LogLayout
from vppgen.readers.sheet import BadFile
from vppgen.readers.stays import Stay, log_sheet, log_zone, recognised_log, stays_of
from vppgen.readers.tables import (
    Entry,
    Table,
    entries_of,
    meter_of,
    numeric_places,
    reading_of,
    trimmed,
    with_defaults,
)

_ASSUMED = {"capacity_kwh": 60.0, "soc_initial": 0.3, "p_charge_kw": 7.4, "charge_efficiency": 0.95}
_DAY = timedelta(days=1)
_MOST_FAULTY_SHARE = 0.2
# Of the median session: from a top-up at home to a lorry.
_USUAL = {"energy_kwh": ("Wh", 0.2, 1000), "p_charge_kw": ("W", 0.2, 1500)}


def is_log(table: Table, is_of_homes: bool) -> bool:
    """Whether a day is chosen from it. A table in the case's fields, as saved, keeps all rows."""
    options, fields = table.options, table.places.keys()
    has_stays = table.name == "ev_sessions" and fields >= set(ENDS)
    if options.day is not None or options.skip_faulty:
        if not has_stays:
            raise BadFile(
                'takes no "day" or "skip_faulty": it is no charging log, '
                "which has columns for arrival and departure"
            )
        return True
    is_whole = fields >= {"id", "bus", "p_charge_kw"} and "energy_kwh" not in options.mapped_fields
    return has_stays and "energy_kwh" in fields and not is_whole and not is_of_homes


def log_rows(
    table: Table, stays: list[Stay], gets_batteries: bool, context: Context, clock: Clock
) -> list[Entry]:
    """The sessions that touch the product's day."""
    options = table.options
    ends = (clock.product_start, clock.product_end - timedelta(seconds=1))
    first, last = (moment.astimezone(clock.local).date() for moment in ends)
    try:
        shift = timedelta(0) if options.day is None else first - date.fromisoformat(options.day)
    except ValueError:
        shift = timedelta.max
    if abs(shift) > 300 * 365 * _DAY:
        raise BadFile(f"cannot be read for the \"day\" '{options.day}'; write it as 2019-05-14")
    begin, end = (datetime.combine(day - shift, time()) for day in (first, last + _DAY))

    def by_the_clock(moment: datetime) -> datetime:
        """The time with no zone. A chosen day moves onto the product's, at the same time."""
        return (moment if options.day else moment.astimezone(clock.local)).replace(tzinfo=None)

    def moved(moment: datetime | None) -> datetime:
        assert moment is not None
        shown = by_the_clock(moment)
        local = (shown + shift if shift else shown).replace(tzinfo=clock.local)
        return local.replace(tzinfo=timezone(local.utcoffset() or timedelta(0)))

    def is_on_the_day(stay: Stay) -> bool:
        """Whether the stay touches it. One with an unknown end counts as a day long."""
        known = sorted(by_the_clock(moment) for moment in (stay.arrival, stay.departure) if moment)
        return bool(known) and (
            (known[0] if stay.arrival else known[0] - _DAY) < end
            and (known[-1] if stay.departure else known[-1] + _DAY) > begin
        )

    chosen = [stay for stay in stays if is_on_the_day(stay)]
    report_faults([stay for stay in chosen if stay.fault], options, context)
    if others := [stay for stay in stays if stay.fault and not is_on_the_day(stay)]:
        context.doubt(options, f"faulty rows on other or unknown days: {_fault_listing(others)}")
    if not (chosen := [stay for stay in chosen if not stay.fault]):
        days = sorted(stay.arrival.date() for stay in stays if stay.arrival)
        span = f"; it runs from {days[0]} to {days[-1]}" if days else ""
        raise BadFile(f'has no session on {first - shift}{span}. Choose one with "day"')
    given = options.defaults.get("bus")
    context.idle_meters |= {
        meter_of(options.defaults | {"bus": bus} | stay.entry.values)
        for stay, bus in zip(stays, _buses(stays, given, context.pcc_bus), strict=True)
    }

    ids = [stay.entry.values.get("id", f"line{stay.entry.line}") for stay in chosen]
    uses, rows = Counter(ids), []
    buses = _buses(chosen, given, context.pcc_bus)
    for stay, name, bus in zip(chosen, ids, buses, strict=True):
        at, line, values = stay.entry
        row = _battery(stay, options.defaults) if gets_batteries else _as_logged(stay, table)
        arrival, departure = moved(stay.arrival), moved(stay.departure)
        row |= {"id": name if uses[name] == 1 else f"{name} line{line}"}
        row |= {"bus": values.get("bus", bus), "arrival": arrival}
        rows.append(Entry(at, line, row | {"departure": max(arrival, departure)}))
    if assumed := _assumptions(chosen, options, gets_batteries, context.pcc_bus):
        context.doubt(options, f"{len(rows)} sessions on {first - shift}, {assumed}")
    return rows


def report_faults(faulty: list[Stay], options: TableFile, context: Context) -> None:
    if faulty and not options.skip_faulty:
        listing = _fault_listing(faulty)
        raise BadFile(f'has faulty rows on that day: {listing}. Mend them, or set "skip_faulty"')
    if faulty:
        context.doubt(options, f"left out faulty rows: {_fault_listing(faulty)}")


def _fault_listing(faulty: list[Stay]) -> str:
    lines: dict[str | None, list[int]] = {}
    for stay in faulty:
        lines.setdefault(stay.fault, []).append(stay.entry.line)
    return some_of(
        f"line {first} {fault}" + (f" (as do lines {some_of(more)})" if more else "")
        for fault, (first, *more) in lines.items()
    )


def _assumptions(
    stays: list[Stay], options: TableFile, gets_batteries: bool, pcc_bus: str | None
) -> str:
    def is_assumed(name: str) -> bool:
        return name not in options.defaults and any(name not in stay.entry.values for stay in stays)

    names = _ASSUMED if gets_batteries else ["p_charge_kw"]
    assumed = [f"{name} {_ASSUMED[name]:g}" for name in names if is_assumed(name)]
    if is_assumed("bus") and (pcc_bus or is_assumed("meter")):
        assumed.append(f"bus {pcc_bus}" if pcc_bus else "a meter per charger")
    if not assumed:
        return ""
    text = f'assuming {", ".join(assumed)} where the log allows; change them in "defaults"'
    if gets_batteries:
        text += ', or give "charging": "even" there for cars with no battery'
    return text


def _buses(stays: list[Stay], given: Any, pcc_bus: str | None) -> list[Any]:
    """Each stay's bus. A list of buses is dealt out to the chargers in turn."""
    places = [stay.place for stay in stays]
    if not isinstance(given, list) or not given:
        return [(pcc_bus or place) if given is None else given for place in places]
    turn = {place: at for at, place in enumerate(sorted(set(places)))}
    return [given[turn[place] % len(given)] for place in places]


def _as_logged(stay: Stay, table: Table) -> dict[str, Any]:
    row = with_defaults(table, stay.entry.values)
    mean_kw = (row.get("energy_kwh") or 0) / stay.hours
    return {"p_charge_kw": max(_ASSUMED["p_charge_kw"], mean_kw)} | row


def _battery(stay: Stay, defaults: dict[str, Any]) -> dict[str, Any]:
    """The row of a car that gains what it did, evenly. Its size and power allow that."""
    row: dict[str, Any] = _ASSUMED | defaults
    numbers = [row.get(name, 1) for name in (*_ASSUMED, "soc_max")]
    if not all(isinstance(number, int | float) and 0 <= number < 1e12 for number in numbers):
        return row  # The case's own checks will say so.
    capacity_kwh, soc, power_kw, efficiency, soc_max = numbers
    hours, energy_kwh = stay.hours, stay.entry.values["energy_kwh"]
    gain_kwh = energy_kwh * efficiency
    if soc_max > soc:
        capacity_kwh = max(capacity_kwh, gain_kwh / (soc_max - soc))
    rate = {"min_charge_rate_per_h": gain_kwh / hours / capacity_kwh if capacity_kwh else 0.0}
    power_kw = stay.entry.values.get("p_charge_kw") or max(power_kw, energy_kwh / hours)
    return rate | row | {"capacity_kwh": capacity_kwh, "p_charge_kw": power_kw}


def logged_sessions(options: TableFile, _: str, context: Context) -> list[dict[str, Any]] | None:
    """A fleet's log. Faulty rows are left out with a warning, as every long log has some."""
    if options.day is not None:
        raise BadFile('takes no "day", since a fleet learns from all days')
    by_energy = options.model_copy(update={"defaults": {"charging": "even"} | options.defaults})
    sheet = log_sheet(options, "log", context)
    table, layout = recognised_log(sheet, by_energy, context) or (None, None)
    table = table or trimmed([Table.of("ev_sessions", sheet, by_energy)], context)[0]
    given = {*table.places, *options.defaults}
    if missing := [name for name in (*ENDS, "energy_kwh") if name not in given]:
        raise BadFile(f'has no column for {", ".join(missing)}; map its headers with "columns"')
    if layout is None:
        table.body.check_widths(len(table.header))
    if context.clock is None:
        return None
    numeric = range(len(table.header)) if layout else numeric_places([table])
    stays = noted_stays(table, layout, entries_of(table, numeric, context), context, False)
    faulty = [stay for stay in stays if stay.fault]
    if len(faulty) > _MOST_FAULTY_SHARE * len(stays) and not options.skip_faulty:
        raise BadFile(
            f"has {len(faulty):,} faulty rows of {len(stays):,}: {_fault_listing(faulty)}. "
            'Mend them, or set "skip_faulty"'
        )
    if faulty:
        context.doubt(options, f"left out {len(faulty):,} faulty rows: {_fault_listing(faulty)}")
    return [
        {
            "arrival": stay.arrival.isoformat(),
            "departure": stay.departure.isoformat(),
            "energy_kwh": with_defaults(table, stay.entry.values).get("energy_kwh"),
        }
        for stay in stays
        if stay.arrival and stay.departure and not stay.fault
    ]


def noted_stays(
    table: Table, layout: LogLayout | None, entries: list[Entry], context: Context, is_own: bool
) -> list[Stay]:
    """It notes how the log was read, and warns of amounts that no car takes and of an assumed
    zone, unless that is the case's and the sheet the user's own."""
    assert context.clock is not None
    stays, zone = list(stays_of(table, layout, entries, context, context.clock)), None
    for name in sorted(_USUAL.keys() & table.places.keys()):
        _doubt_unit(table, name, entries, context)
    first = next((stay for stay in stays if not stay.fault), None)
    if first and not getattr(first.entry.values.get("arrival"), "tzinfo", None):
        zone = log_zone(table, layout, context, "arrival")
        if zone.doubt and not (is_own and zone.origin.endswith("time.timezone")):
            context.doubt(table.options, zone.doubt)
    shown = [entries[stays.index(first)]] if first else entries
    context.readings.append(reading_of(table, shown, first and first.arrival, zone))
    return stays


def _doubt_unit(table: Table, name: str, entries: list[Entry], context: Context) -> None:
    unit, least, most = _USUAL[name]
    given = (entry.values.get(name) for entry in entries)
    amounts = [amount for amount in given if isinstance(amount, float) and amount]
    if not amounts or least <= (median := statistics.median(amounts)) <= most:
        return
    factor = table.applied[name]
    read_as = {1.0: f"k{unit}", 1e-3: unit}.get(factor, f"{factor:g} k{unit}")
    context.doubt(
        table.options,
        f"{table.labels(name)[0]} is read in {read_as}, so its median is {median:.5g} k{unit}; "
        f'if its unit is {f"k{unit}" if median < least else unit}, set "factors": '
        f'{{"{name}": {factor * (1e3 if median < least else 1e-3):g}}}',
    )
