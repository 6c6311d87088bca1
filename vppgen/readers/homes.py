"""A sheet with one row per home, from which several tables take their devices."""

from collections.abc import Iterator, Sequence
from typing import Any

from vppgen.case.fields import TABLES
from vppgen.errors import Fault, some_of
from vppgen.readers.context import Context
from vppgen.readers.headers import NAMING_FIELDS, Table
from vppgen.readers.rows import NOT_GIVEN, Entry


def is_of_homes(table: Table, tables: Sequence[Table]) -> bool:
    """`tables` are all that read its sheet. One alone tells by an id that also names the meter."""
    naming = [table.places[name] for name in NAMING_FIELDS if name in table.places]
    return len(tables) > 1 or naming.count(table.places.get("id", -1)) > 1


def split_off_empty(
    table: Table, tables: Sequence[Table], entries: list[Entry], context: Context
) -> tuple[list[Entry], list[Entry]]:
    """The homes that have such a device, if only in part, and those with no cell for it."""
    fields, defaults = TABLES[table.name].model_fields, table.options.defaults
    needed = {
        name
        for name in table.places.keys() - set(NAMING_FIELDS)
        if fields[name].is_required() or name in ("energy_kwh", "capacity_kwh")
    }
    if "bus" not in fields or not needed:
        return entries, []
    uses = [place for own in tables for place in own.places.values()]
    # A column of ids that nothing else reads is the device's own.
    of_the_home = NAMING_FIELDS[uses.count(table.places.get("id", -1)) == 1 :]

    def is_empty(entry: Entry) -> bool:
        return all(
            name in of_the_home
            or (table.kinds[name] != "series" and str(value).lower() in NOT_GIVEN)
            for name, value in entry.values.items()
        )

    empty = list(filter(is_empty, entries))
    if empty and needed <= defaults.keys():
        context.notes.append(
            f"{table.options.file}: no {table.name} in the lines "
            f'{some_of(entry.line for entry in empty)}, whose cells are empty; "defaults" '
            "complete a device, but make none"
        )
    return [entry for entry in entries if not is_empty(entry)], empty


def doubtful_columns(tables: Sequence[Table]) -> Iterator[Fault]:
    """A header such as `profile` is a field of several tables, but may be meant for one."""
    takers: dict[tuple[str, int], list[Table]] = {}
    for table in tables:
        for name, place in table.places.items():
            takers.setdefault((name, place), []).append(table)
    for (name, place), own in takers.items():
        if own[1:] and name not in NAMING_FIELDS and any(place not in one.mapped for one in own):
            yield Fault(
                f"the column {name} goes into {' and '.join(table.name for table in own)}; "
                'in the "columns" of each, map it to its field or to null',
                file=own[0].options.file,
            )


def meter_of(row: dict[str, Any]) -> str:
    return str(row.get("meter") or row.get("bus"))


def drop_idle_meters(raw: dict[str, Any], idle: set[str]) -> None:
    """A home with no device has nothing to limit, and its meter's id is no slip."""
    if not idle or not isinstance(meters := raw.get("meters"), list):
        return
    named = {
        meter_of(row)
        for table in TABLES
        if isinstance(rows := raw.get(table), list | tuple)
        for row in rows
        if isinstance(row, dict)
    }
    idle = idle - named
    raw["meters"] = [
        row
        for row in meters
        if not (isinstance(row, dict) and isinstance(name := row.get("id"), str) and name in idle)
    ]
