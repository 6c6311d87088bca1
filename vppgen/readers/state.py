"""A measured state: where each store stands when the period begins."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from pydantic import ValidationError

from vppgen.arrays import DataFrame, data_frame
from vppgen.case.constraints import BOUNDS, Constraint
from vppgen.case.devices import Battery, Buffer, EvSession, HeatPump
from vppgen.case.fields import TABLES, Case
from vppgen.case.parsing import suggestion
from vppgen.case.readings import Reading
from vppgen.case.timeline import Timeline
from vppgen.cells import defused, header_key, id_key, is_frame
from vppgen.errors import Fault, InputError, some_of
from vppgen.files import PathLike
from vppgen.readers.sheet import BadFile, blaming
from vppgen.readers.tables import listed_rows

StateSource: TypeAlias = "PathLike | DataFrame"
_LEVELS = "soc", "temperature_c", "energy_kwh"
_KINDS = {"table": "string", "id": "string"} | dict.fromkeys(_LEVELS, "number")
_STORES = "batteries", "heat_pumps", "ev_sessions", "buffers"
_TABLES = *_STORES, "constraints"
_TABLE_NAMED = {
    header_key(name): table
    for table in _TABLES
    for name in (table, TABLES[table].kind.singular, TABLES[table].kind.plural)
}
# A meter that rounds may show a full battery a little over its capacity.
_ROUNDING = 1e-6


class _Measured(NamedTuple):
    line: int
    table: str
    id: str
    levels: dict[str, float]


def with_state(case: Case, source: StateSource) -> tuple[Case, list[Reading], list[str]]:
    """The case with these first levels, the readings that hold for its date alone, and warnings.
    No measured level becomes a target."""
    name, notes = "the state" if is_frame(source) else str(source), list[str]()
    timeline, faults, seen = Timeline.of(case), [], set[tuple[str, str]]()
    stores = {table: {row.id: row for row in getattr(case, table)} for table in _TABLES}
    readings, start = [], timeline.edge(0).isoformat()
    with blaming(name):
        measured = _measured(source, case, notes)
    for line, table, store_id, levels in measured:
        try:
            if table not in stores:
                raise ValueError(f"the table must be {', '.join(_STORES)}")
            if store_id not in (rows := stores[table]):
                kind = "device" if table in _STORES else "constraint"
                raise ValueError(f"is no {kind} of the case{suggestion(store_id, rows)}")
            if (table, store_id) in seen:
                raise ValueError("is given twice; a state is for one instant")
            seen.add((table, store_id))
            changes = _starting_at(rows[store_id], levels, timeline)
            if "arrival" in changes:
                drawn = name, f"{line} to {line}", "energy_kwh", "kWh", levels["energy_kwh"], start
                readings.append(
                    Reading(*drawn, str(timeline.local), "the case's", field=f"{table}.{store_id}")
                )
            given = rows[store_id].model_dump(exclude_unset=True)
            rows[store_id] = TABLES[table].model_validate(given | changes)
        except ValueError as error:
            cause = "has a level out of range" if isinstance(error, ValidationError) else str(error)
            faults.append(Fault(cause, table, store_id, file=name, line=line))
    if faults:
        raise InputError(faults, name)
    for table in _STORES:
        rows = stores[table]
        # A car's level before it arrives, or by its energy, is the case's to say.
        there = (row for row in rows.values() if table != "ev_sessions" or _has_soc(row, timeline))
        if lacking := [row.id for row in there if (table, row.id) not in seen]:
            notes.append(
                f"{name} lacks the {table} {some_of(lacking)}, which start as the case says"
            )
    tables = {table: tuple(rows.values()) for table, rows in stores.items()}
    return case.model_copy(update=tables), readings, notes


def levels_in(case: Case, source: StateSource) -> dict[tuple[str, str], float]:
    """By table and id, in kWh or °C, as a schedule has them."""
    started, found = with_state(case, source)[0], {}
    stores = {(table, row.id): row for table in _STORES for row in getattr(started, table)}
    for _, table, store_id, levels in _measured(source, case, []):
        if store := stores.get((table, store_id)):
            level = levels["soc"] * store.capacity_kwh if "soc" in levels else max(levels.values())
            found[table, store_id] = level
    return found


def state_table(case: Case, levels: Mapping[str, float]) -> DataFrame:
    """In the form of `--state`, from levels in kWh or °C under `TABLE/ID`. It leaves out the cars,
    as a stay has another id on another day."""
    columns = {"batteries": "soc", "heat_pumps": "temperature_c"}
    columns |= {"buffers": "energy_kwh"} if case.buffers else {}
    rows = []
    for table, column in columns.items():
        for row in getattr(case, table):
            if (level := levels.get(f"{table}/{row.id}")) is not None:
                level = level / row.capacity_kwh if column == "soc" else level
                # Usage that a buffer could not cover is lost.
                level = max(level, 0.0) if column == "energy_kwh" else level
                cells = (level if name == column else None for name in columns.values())
                rows.append((table, defused(row.id), *cells))
    return data_frame(rows, columns=("table", "id", *columns.values())).round(6)


def _measured(source: StateSource, case: Case, notes: list[str]) -> list[_Measured]:
    """The rows that have a level, with the ids as the case spells them."""
    needs = f"needs the columns table and id, and one of {', '.join(_LEVELS)}"
    listed, entries = listed_rows(source, "state", _KINDS, needs, notes)
    if not (listed.places.keys() > {"table", "id"}):
        raise BadFile(needs)
    ids = {(table, row.id): row.id for table in _TABLES for row in getattr(case, table)}
    ids = {(table, id_key(name)): name for table, name in ids} | ids
    found = []
    for _, line, values in entries:
        levels = {key: values[key] for key in _LEVELS if key in values}
        for key in (key for key in levels if not isinstance(levels[key], float)):
            raise BadFile(f"has '{levels[key]}' under {key}, which is no number", line)
        table, name = values.get("table", ""), values.get("id", "")
        table = _TABLE_NAMED.get(header_key(table), table)
        name = ids.get((table, name)) or ids.get((table, id_key(name)), name)
        found.append(_Measured(line, table, name, levels))
    return [row for row in found if row.levels]


def _starting_at(
    store: Battery | HeatPump | EvSession | Buffer | Constraint,
    levels: dict[str, float],
    timeline: Timeline,
) -> dict[str, Any]:
    """The fields that change."""
    if isinstance(store, Constraint):
        _require(levels, "energy_kwh")
        return _having_used(store, levels["energy_kwh"], timeline)
    if isinstance(store, HeatPump):
        _require(levels, "temperature_c")
        return {"t_initial_c": levels["temperature_c"]}
    if isinstance(store, EvSession) and store.energy_kwh is not None:
        _require(levels, "energy_kwh")
        return _having_drawn(store, store.energy_kwh, levels["energy_kwh"], timeline)
    _require(levels, "soc", "energy_kwh")
    assert store.capacity_kwh is not None
    by_energy = levels.get("energy_kwh", math.nan) / store.capacity_kwh
    soc = levels.get("soc", by_energy)
    if abs(soc - by_energy) > 0.01:
        raise ValueError(f"has a soc of {soc:g}, but its energy_kwh makes it {by_energy:.3g}")
    if not -_ROUNDING <= soc <= 1 + _ROUNDING:
        hint = (
            "write per cent as 45%" if "soc" in levels else f"it holds {store.capacity_kwh:g} kWh"
        )
        raise ValueError(f"has a state of charge of {soc:g}, which must be from 0 to 1; {hint}")
    soc = min(max(soc, 0.0), 1.0)
    if isinstance(store, Buffer):
        return store.starting_at(soc)
    changes = {"soc_initial": soc}
    if isinstance(store, Battery) and store.soc_final is None:
        changes["soc_final"] = store.soc_initial
    return changes


def _having_drawn(
    session: EvSession, energy_kwh: float, drawn_kwh: float, timeline: Timeline
) -> dict[str, Any]:
    """The fields that make the rest of a stay by energy a stay of its own."""
    if not 0 <= drawn_kwh <= energy_kwh * (1 + _ROUNDING):
        raise ValueError(f"has drawn {drawn_kwh:g} kWh, which must be from 0 to {energy_kwh:g}")
    if timeline.steps_after_start(session.arrival) >= 0 and drawn_kwh:
        raise ValueError(f"has drawn {drawn_kwh:g} kWh before it arrives")
    if not _is_plugged_in(session, timeline):
        return {}
    return {"arrival": timeline.edge(0).isoformat(), "energy_kwh": max(energy_kwh - drawn_kwh, 0.0)}


def _having_used(constraint: Constraint, used: float, timeline: Timeline) -> dict[str, Any]:
    """The bounds for the rest of the period."""
    if constraint.over != "period":
        raise ValueError("holds in each step, so it has no state")
    if used and timeline.case._blocks_start is None:
        raise ValueError("can have used nothing when the period begins; is --from missing?")
    given = {name: getattr(constraint, name) for name in BOUNDS}
    rest = {name: bound - used for name, bound in given.items() if bound is not None}
    # What is overdrawn cannot be given back, and the rest of the day still needs a schedule.
    if "at_most" in rest and given["at_most"] >= 0 and "at_least" not in rest:
        rest["at_most"] = max(rest["at_most"], 0.0)
    return rest


def _require(levels: dict[str, float], *names: str) -> None:
    if others := levels.keys() - set(names):
        raise ValueError(f"takes {' or '.join(names)}, not {min(others)}")


def _is_plugged_in(session: EvSession, timeline: Timeline) -> bool:
    arrival, departure = map(timeline.steps_after_start, (session.arrival, session.departure))
    return arrival < 0 < departure


def _has_soc(session: EvSession, timeline: Timeline) -> bool:
    return session.energy_kwh is None and _is_plugged_in(session, timeline)
