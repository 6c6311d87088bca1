"""What was made of a table's file, and whether a log's energies can be true."""

import statistics
from dataclasses import replace
from datetime import datetime

from vppgen.case.readings import Reading
from vppgen.readers.context import Context
from vppgen.readers.headers import Table
from vppgen.readers.log_layouts import Layout
from vppgen.readers.rows import Entry, stated_choice
from vppgen.readers.stays import Stay, log_zone
from vppgen.readers.zone_choice import ZoneChoice

# Of the median session: from a top-up at home to a lorry.
_USUAL = {"energy_kwh": ("Wh", 0.2, 1000), "p_charge_kw": ("W", 0.2, 1500)}


def table_reading(
    table: Table, entries: list[Entry], rows: list[Entry], context: Context
) -> Reading:
    reading = _reading(table, entries)
    timed = [name for name in table.places if table.kinds[name] == "time"]
    if not (timed and rows and isinstance(moment := rows[0].values.get(timed[0]), datetime)):
        return reading
    choice = _of_cells(entries[0].values.get(timed[0])) or stated_choice(table, timed[0], context)
    zone, origin = choice[:2] if choice else (context.timezone, "from time.timezone")
    return replace(reading, zone=str(zone), zone_from=origin, first_time=moment.isoformat())


def log_reading(
    table: Table,
    layout: Layout | None,
    entries: list[Entry],
    stays: list[Stay],
    context: Context,
    is_of_homes: bool = False,
) -> Reading:
    """It also warns of a zone that was assumed, and of amounts that no car takes."""
    for name in sorted(_USUAL.keys() & table.places.keys()):
        _doubt_unit(table, name, entries, context)
    for entry, stay in zip(entries, stays, strict=True):
        if stay.arrival is not None and not stay.fault:
            choice = _of_cells(entry.values.get("arrival"))
            zone, origin, doubt, _ = choice or log_zone(table, layout, context, "arrival")
            # A sheet of homes is its user's own, and so on the case's clock.
            if doubt and not (is_of_homes and origin.endswith("time.timezone")):
                context.doubt(table.options, doubt)
            first = _reading(table, [entry])
            return replace(
                first, zone=str(zone), zone_from=origin, first_time=stay.arrival.isoformat()
            )
    return _reading(table, entries)


def _of_cells(moment: object) -> ZoneChoice | None:
    zone = moment.tzinfo if isinstance(moment, datetime) else None
    return None if zone is None else ZoneChoice(zone, "from the stamps")


def _reading(table: Table, entries: list[Entry]) -> Reading:
    options, header, lines = table.options, table.header, table.body.lines
    places = sorted(table.places.items(), key=lambda pair: pair[1])
    column = ", ".join(
        name if header[at] == name else f"{header[at] or 'the index'} as {name}"
        for name, at in places
    )
    column += "".join(f", where {own} is {value}" for own, value in options.where.items())
    unit = "those in the fields' names" + "".join(
        f", {name} after a factor of {factor:g}"
        for name, factor in options.factors.items()
        if factor != 1 and name in table.places
    )
    values = entries[0].values if entries else {}
    numbers = [f"{name} {own:.8g}" for name, own in values.items() if isinstance(own, float)]
    span = f"{lines[0]} to {lines[-1]}" if lines else "none"
    first = ", ".join(numbers) or None
    path = f"network.{table.name}" if table.name in ("buses", "branches") else table.name
    return Reading(options.file, span, column, unit, first, None, field=path)


def _doubt_unit(table: Table, name: str, entries: list[Entry], context: Context) -> None:
    unit, least, most = _USUAL[name]
    amounts = [own for entry in entries if isinstance(own := entry.values.get(name), float) and own]
    if not amounts or least <= (median := statistics.median(amounts)) <= most:
        return
    factor = table.options.factors.get(name, 1.0)
    read_as = {1.0: f"k{unit}", 1e-3: unit}.get(factor, f"{factor:g} k{unit}")
    context.doubt(
        table.options,
        f"{table.labels(name)[0]} is read in {read_as}, so its median is {median:.5g} k{unit}; "
        f'if its unit is {f"k{unit}" if median < least else unit}, set "factors": '
        f'{{"{name}": {factor * (1e3 if median < least else 1e-3):g}}}',
    )
