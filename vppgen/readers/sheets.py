"""Read the tables that come from one sheet: a plain table, a charging log, or a row per home."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from vppgen import limits
from vppgen.errors import Fault, some_of
from vppgen.readers import homes
from vppgen.readers.context import Context
from vppgen.readers.headers import Table, check_no_slip, trimmed, unknown_columns
from vppgen.readers.log_layouts import Layout, is_by_energy, log_sheet, recognised_log
from vppgen.readers.logs import is_log, log_rows, report_faults
from vppgen.readers.moving import is_daily
from vppgen.readers.options import TableFile
from vppgen.readers.rows import Entry, entries_of, numeric_places, table_rows
from vppgen.readers.stays import stays_of
from vppgen.readers.table_readings import log_reading, table_reading
from vppgen.tables.sheet import BadFile, Sheet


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
                sheets[name] = self._sheet(name, options)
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

    def _sheet(self, name: str, options: TableFile) -> Sheet:
        if name == "ev_sessions":
            return log_sheet(options, name, self._context)
        return self._context.sheet(options, name)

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
            self._context.notes.append(
                f"{tables[0].options.file}: left out the columns {some_of(unknown)}; "
                'in "columns", map them to fields or to null'
            )
        self.doubts += homes.doubtful_columns(tables)
        for table in tables:
            with self._noting(table.name):
                check_no_slip(table, unknown)
                table.check_shape()
                self._read_table(table, tables)
        of_devices = [table for table in tables if "bus" in table.kinds]
        taken = {row.position for table in of_devices for row in self.rows.get(table.name, ())}
        self._context.idle_meters |= {
            homes.meter_of(table.options.defaults | entry.values)
            for table in of_devices
            for entry in self._empty.get(table.name, ())
            if entry.position not in taken
        }

    def _read_table(self, table: Table, tables: list[Table]) -> None:
        context = self._context
        is_of_homes = homes.is_of_homes(table, tables)
        has_days = is_log(table, is_of_homes)
        if len(table.body.rows) > limits.ROWS and not has_days:
            raise BadFile(f"has more than the limit of {limits.ROWS:,} rows")
        entries = entries_of(table, numeric_places(tables), context)
        if is_of_homes:
            entries, self._empty[table.name] = homes.split_off_empty(
                table, tables, entries, context
            )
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
        if missing := {"arrival", "departure"} - table.places.keys():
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
            self._context.notes.append(
                f'{table.options.file}: {", ".join(unused)} in "defaults" fits no session: '
                "each has an energy or a battery, not both"
            )
