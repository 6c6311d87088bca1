"""Read the tables that come from one sheet: a plain table, a charging log, or a row per home."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from vppgen import limits
from vppgen.case.devices import ENDS
from vppgen.case.fields import TABLES
from vppgen.errors import Fault, some_of
from vppgen.readers.context import Context, TableFile
from vppgen.readers.logs import is_log, log_reading, log_rows, report_faults
from vppgen.readers.moving import is_daily
from vppgen.readers.opening import sheet_of
from vppgen.readers.sheet import BadFile, Sheet
from vppgen.readers.stays import Layout, is_by_energy, log_sheet, recognised_log, stays_of
from vppgen.readers.tables import (
    NAMING_FIELDS,
    NOT_GIVEN,
    Entry,
    Table,
    check_no_slip,
    entries_of,
    meter_of,
    numeric_places,
    table_reading,
    table_rows,
    trimmed,
    unknown_columns,
)


class TableReader:
    """Each table ends up in `rows` or in `errors`; a log in neither if the case has no clock."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.rows: dict[str, list[Entry]] = {}
        self.errors: dict[str, BadFile] = {}
        self.doubts: list[Fault] = []
        """Warnings, which may also be the cause of a file's faults."""
        self._empty: dict[str, list[Entry]] = {}

    def lacking(self) -> dict[str, set[str]]:
        """By table, the ids of the homes that have no such device."""
        return {
            name: {entry.values.get("id", str(entry.position + 1)) for entry in entries}
            for name, entries in self._empty.items()
        }

    def read(self, files: Mapping[str, TableFile]) -> None:
        sheets: dict[str, Sheet] = {}
        for name, options in files.items():
            with self._noting(name):
                read = log_sheet if name == "ev_sessions" else sheet_of
                sheets[name] = read(options, name, self._context)
        # Tables that choose other rows share nothing.
        sharing: dict[tuple[int, str], dict[str, TableFile]] = {}
        for name, sheet in sheets.items():
            sharing.setdefault((id(sheet), repr(files[name].where)), {})[name] = files[name]
        for group in sharing.values():
            with self._noting(min(group)):
                self._read_sheet(sheets[min(group)], group)

    @contextmanager
    def _noting(self, name: str) -> Iterator[None]:
        try:
            yield
        except BadFile as error:
            self.errors[name] = error

    def _read_sheet(self, sheet: Sheet, files: Mapping[str, TableFile]) -> None:
        tables = []
        for name, options in files.items():
            with self._noting(name):
                if name == "ev_sessions" and (log := recognised_log(sheet, options, self._context)):
                    table, layout = log
                    entries = entries_of(table, range(len(table.header)), self._context)
                    self._read_log(table, layout, entries, is_of_homes=False)
                else:
                    tables.append(Table.of(name, sheet, options))
        # Without a faulty table's columns, those of the others cannot be told from slips.
        if not tables or files.keys() & self.errors.keys():
            return
        tables = trimmed(tables, self._context)
        if unknown := unknown_columns(tables):
            advice = 'in "columns", map them to fields or to null'
            self._context.doubt(
                tables[0].options, f"left out the columns {some_of(unknown)}; {advice}"
            )
        self.doubts += doubtful_columns(tables)
        for table in tables:
            with self._noting(table.name):
                check_no_slip(table, unknown)
                table.check_shape()
                self._read_table(table, tables)
        of_devices = [table for table in tables if "bus" in table.kinds]
        taken = {row.position for table in of_devices for row in self.rows.get(table.name, ())}
        self._context.idle_meters |= {
            meter_of(table.options.defaults | entry.values)
            for table in of_devices
            for entry in self._empty.get(table.name, ())
            if entry.position not in taken
        }

    def _read_table(self, table: Table, tables: list[Table]) -> None:
        context = self._context
        is_of_homes = has_row_per_home(table, tables)
        has_days = is_log(table, is_of_homes)
        if len(table.body.rows) > limits.ROWS and not has_days:
            raise BadFile(f"has more than the limit of {limits.ROWS:,} rows")
        entries = entries_of(table, numeric_places(tables), context)
        if is_of_homes:
            entries, self._empty[table.name] = split_off_empty(table, tables, entries, context)
        # Times of day hold for every day, so there is no day of a log to choose.
        if has_days and not any(is_daily(entry.values.get("arrival")) for entry in entries):
            self._read_log(table, None, entries, is_of_homes)
        else:
            self._keep(table, rows := table_rows(table, entries, context))
            context.readings.append(table_reading(table, entries, rows, context))

    def _read_log(
        self, table: Table, layout: Layout | None, entries: list[Entry], is_of_homes: bool
    ) -> None:
        context, options = self._context, table.options
        if context.clock is None:
            return
        if missing := set(ENDS) - table.places.keys():
            raise BadFile(f"has no column left for the {min(missing)}")
        stays = list(stays_of(table, layout, entries, context, context.clock))
        context.readings.append(log_reading(table, layout, entries, stays, context, is_of_homes))
        if is_of_homes:
            # A home's car is there on any day, so a row without its times is no stray one.
            report_faults([stay for stay in stays if stay.fault], options, context)
            stays = [stay for stay in stays if not stay.fault]
        gets_batteries = layout is not None and not is_by_energy(options)
        self._keep(table, log_rows(table, stays, gets_batteries, context, context.clock))

    def _keep(self, table: Table, rows: list[Entry]) -> None:
        self.rows[table.name] = rows
        defaults = table.options.defaults
        unused = [name for name in defaults if not any(name in row.values for row in rows)]
        if rows and unused:
            self._context.doubt(
                table.options,
                f'{", ".join(unused)} in "defaults" fits no session: '
                "each has an energy or a battery, not both",
            )


def has_row_per_home(table: Table, tables: Sequence[Table]) -> bool:
    """Whether several `tables` read the sheet, or this one's id also names the meter."""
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
    uses = [place for reader in tables for place in reader.places.values()]
    # A column of ids that nothing else reads is the device's own.
    of_the_home = (
        NAMING_FIELDS[1:] if uses.count(table.places.get("id", -1)) == 1 else NAMING_FIELDS
    )

    def is_empty(entry: Entry) -> bool:
        return all(
            name in of_the_home
            or (table.kinds[name] != "series" and str(value).lower() in NOT_GIVEN)
            for name, value in entry.values.items()
        )

    empty = list(filter(is_empty, entries))
    if empty and needed <= defaults.keys():
        context.doubt(
            table.options,
            f"no {table.name} in the lines "
            f'{some_of(entry.line for entry in empty)}, whose cells are empty; "defaults" '
            "complete a device, but make none",
        )
    return [entry for entry in entries if not is_empty(entry)], empty


def doubtful_columns(tables: Sequence[Table]) -> Iterator[Fault]:
    """Warnings of headers such as `profile`, which fill several tables but may be meant for one."""
    takers: dict[tuple[str, int], list[Table]] = {}
    for table in tables:
        for name, place in table.places.items():
            takers.setdefault((name, place), []).append(table)
    for (name, place), sharing in takers.items():
        is_unmapped = any(place not in table.mapped for table in sharing)
        if sharing[1:] and name not in NAMING_FIELDS and is_unmapped:
            yield Fault(
                f"the column {name} goes into {' and '.join(table.name for table in sharing)}; "
                'in the "columns" of each, map it to its field or to null',
                file=sharing[0].options.file,
            )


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
