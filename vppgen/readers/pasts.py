"""Whole files of the past: a history's series, and a fleet's log."""

from typing import Any

import numpy as np

from vppgen import limits
from vppgen.case.dated import LONGEST_BRIDGE_S, Dated, on_the_clock, with_gaps
from vppgen.readers.context import Clock, Context
from vppgen.readers.headers import Table, trimmed
from vppgen.readers.intervals import Intervals
from vppgen.readers.log_layouts import log_sheet, recognised_log
from vppgen.readers.logs import fault_listing
from vppgen.readers.options import ProfileFile, TableFile
from vppgen.readers.profiles import read_column
from vppgen.readers.rows import entries_of, numeric_places, with_defaults
from vppgen.readers.stays import ENDS, stays_of
from vppgen.readers.table_readings import log_reading
from vppgen.tables.sheet import BadFile

_MOST_FAULTY_SHARE = 0.2
_FINER_PARTS_S = (900, 300)


def past_values(options: ProfileFile, name: str, context: Context) -> dict[str, Any] | None:
    """None if the case's own times have faults."""
    if options.typical_year:
        raise BadFile('takes no "typical_year", since a history is what happened')
    of_its_year = options.model_copy(update={"typical_year": False})
    column, clock = read_column(of_its_year, name, context), context.clock
    if clock is None:
        return None
    if not isinstance(column, Intervals):
        raise BadFile("has no time stamps, which a history needs")
    whole = _keeping_gaps_short(column, clock)
    return {
        "start": on_the_clock(whole.start_s, clock.local).isoformat(),
        "step_minutes": whole.step_s / 60,
        "values": with_gaps(whole.values),
    }


def _keeping_gaps_short(column: Intervals, clock: Clock) -> Dated:
    """A gap empties each part that it touches, so that ten minutes may cost two hours. Where a gap
    would grow too long to be bridged, the parts are finer."""
    whole, is_filled = column.whole(clock), ~np.isnan(column.values)
    starts_s, ends_s = column.ends_s[is_filled][:-1], column.starts_s[is_filled][1:]
    is_short = (starts_s < ends_s) & (ends_s - starts_s <= LONGEST_BRIDGE_S)
    short_s = clock.start.timestamp() + starts_s[is_short]
    for part_s in _FINER_PARTS_S:
        would_fit = whole.end_s - whole.start_s <= part_s * limits.PROFILE_VALUES
        if would_fit and np.isnan(whole.bridged().means(short_s, 1, 1.0)).any():
            whole = column.whole(clock, part_s)
    return whole


def logged_sessions(options: TableFile, _: str, context: Context) -> list[dict[str, Any]] | None:
    """Faulty rows are left out with a warning, as every long log has some."""
    if options.day is not None:
        raise BadFile('takes no "day", since a fleet learns from all days')
    by_energy = options.model_copy(update={"defaults": {"charging": "even"} | options.defaults})
    sheet = log_sheet(options, "log", context)
    table, layout = recognised_log(sheet, by_energy, context) or (
        trimmed([Table.of("ev_sessions", sheet, by_energy)], context)[0],
        None,
    )
    if missing := [
        name for name in (*ENDS, "energy_kwh") if name not in {*table.places, *options.defaults}
    ]:
        raise BadFile(f'has no column for {", ".join(missing)}; map its headers with "columns"')
    if layout is None:
        table.check_shape()
    if context.clock is None:
        return None
    numeric = range(len(table.header)) if layout else numeric_places([table])
    entries = entries_of(table, numeric, context)
    stays = list(stays_of(table, layout, entries, context, context.clock))
    context.readings.append(log_reading(table, layout, entries, stays, context))
    faulty = [stay for stay in stays if stay.fault]
    if len(faulty) > _MOST_FAULTY_SHARE * len(stays) and not options.skip_faulty:
        raise BadFile(
            f"has {len(faulty):,} faulty rows of {len(stays):,}: {fault_listing(faulty)}. "
            'Mend them, or set "skip_faulty"'
        )
    if faulty:
        context.notes.append(
            f"{options.file}: left out {len(faulty):,} faulty rows: {fault_listing(faulty)}"
        )
    return [
        {
            "arrival": stay.arrival.isoformat(),
            "departure": stay.departure.isoformat(),
            "energy_kwh": with_defaults(table, stay.entry.values).get("energy_kwh"),
        }
        for stay in stays
        if stay.arrival and stay.departure and not stay.fault
    ]
