"""Read the tables that come from one sheet: a plain table, a charging log, or a row per home."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from vppgen import limits
from vppgen.case.devices import ENDS
from vppgen.case.fields import TABLES
from vppgen.cells import id_key, text_of
from vppgen.errors import Fault, some_of
from vppgen.readers.context import Context, TableFile, listed
from vppgen.readers.layouts import LogLayout
from vppgen.readers.logs import is_log, log_rows, noted_stays, report_faults
from vppgen.readers.moving import is_daily
from vppgen.readers.opening import sheet_of
from vppgen.readers.sheet import BadFile, Sheet
from vppgen.readers.stays import is_by_energy, log_sheet, recognised_log
from vppgen.readers.tables import (
    NAMING_FIELDS,
    NOT_GIVEN,
    Entry,
    Table,
    check_no_slip,
    entries_of,
    meter_of,
    numeric_places,
    table_rows,
    trimmed,
    unknown_columns,
)

Part: TypeAlias = tuple[str, int]
"""A table's name, and a place in its list of rows and files."""
_SIZES = "capacity_kwh", "energy_kwh", "p_nom_kw", "p_max_kw", "p_kw", "q_nom_kvar", "q_kvar"


class TableReader:
    """Each part ends up in `rows` or in `errors`; a log in neither if the case has no clock."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.rows: dict[Part, list[Entry]] = {}
        self.errors: dict[Part, BadFile] = {}
        self.doubts: list[Fault] = []
        """Warnings, which may also be the cause of a file's faults."""
        self.lacking: dict[str, set[str]] = {}
        """By table, the ids of the homes that have no such device."""

    def read(self, files: Mapping[Part, TableFile]) -> None:
        # Tables that choose other rows share nothing.
        sharing: dict[tuple[int, str], tuple[Sheet, dict[Part, TableFile]]] = {}
        for part, options in files.items():
            with self._noting(part):
                read = log_sheet if part[0] == "ev_sessions" else sheet_of
                sheet = read(options, part[0], self._context)
                sharing.setdefault((id(sheet), repr(options.where)), (sheet, {}))[1][part] = options
        for sheet, group in sharing.values():
            with self._noting(min(group)):
                self._read_sheet(sheet, group)

    @contextmanager
    def _noting(self, part: Part) -> Iterator[None]:
        """Rows and errors within it are that part's."""
        self._part = part
        try:
            yield
        except BadFile as error:
            self.errors[part] = error

    def _read_sheet(self, sheet: Sheet, files: Mapping[Part, TableFile]) -> None:
        context, parts = self._context, {}
        for part, options in files.items():
            with self._noting(part):
                if part[0] == "ev_sessions" and (log := recognised_log(sheet, options, context)):
                    table, layout = log
                    entries = entries_of(table, range(len(table.header)), context)
                    self._read_log(table, layout, entries, is_of_homes=False)
                else:
                    parts[part] = Table.of(part[0], sheet, options)
        # Without a faulty table's columns, those of the others cannot be told from slips.
        if not parts or files.keys() & self.errors.keys():
            return
        tables = trimmed(list(parts.values()), context)
        if unknown := unknown_columns(tables):
            advice = 'in "columns", map them to fields or to null'
            context.doubt(tables[0].options, f"left out the columns {some_of(unknown)}; {advice}")
        self.doubts += doubtful_columns(tables)
        empty = []
        for part, table in zip(parts, tables, strict=True):
            with self._noting(part):
                check_no_slip(table, unknown)
                table.body.check_widths(len(table.header))
                empty += [(table, row) for row in self._read_table(table, tables)]
        of_devices = (part for part in parts if part[0] != "meters")
        taken = {row.position for part in of_devices for row in self.rows.get(part, ())}
        context.idle_meters |= {
            meter_of(table.options.defaults | row.values)
            for table, row in empty
            if row.position not in taken
        }

    def _read_table(self, table: Table, tables: list[Table]) -> list[Entry]:
        """Returns the homes that have no such device."""
        context, empty = self._context, list[Entry]()
        is_of_homes = has_row_per_home(table, tables)
        has_days = is_log(table, is_of_homes)
        if len(table.body.rows) > limits.ROWS and not has_days:
            raise BadFile(f"has more than the limit of {limits.ROWS:,} rows")
        entries = entries_of(table, numeric_places(tables), context)
        if is_of_homes:
            entries, empty = split_off_empty(table, tables, entries, context)
            ids = {row.values.get("id", str(row.position + 1)) for row in empty}
            self.lacking[table.name] = self.lacking.get(table.name, set()) | ids
        _doubt_empty_profiles(table, entries, context)
        # Times of day hold for every day, so there is no day of a log to choose.
        if has_days and not any(is_daily(entry.values.get("arrival")) for entry in entries):
            self._read_log(table, None, entries, is_of_homes)
        else:
            self._keep(table, table_rows(table, entries, context))
        return empty

    def _read_log(
        self, table: Table, layout: LogLayout | None, entries: list[Entry], is_of_homes: bool
    ) -> None:
        context, options = self._context, table.options
        if context.clock is None:
            return
        if missing := set(ENDS) - table.places.keys():
            raise BadFile(f"has no column left for the {min(missing)}")
        stays = noted_stays(table, layout, entries, context, is_of_homes)
        if is_of_homes:
            # A home's car is there on any day, so a row without its times is no stray one.
            report_faults([stay for stay in stays if stay.fault], options, context)
            stays = [stay for stay in stays if not stay.fault]
        gets_batteries = layout is not None and not is_by_energy(options)
        self._keep(table, log_rows(table, stays, gets_batteries, context, context.clock))

    def _keep(self, table: Table, rows: list[Entry]) -> None:
        self.rows[self._part] = rows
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
    """The homes that have such a device, if only in part, and those with nothing or 0 for it."""
    for _, _, values in entries:
        numbered = (key for key in NAMING_FIELDS if values.get(key, "")[:1].isdecimal())
        values |= {key: id_key(values[key]) for key in numbered}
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
        sizes = [entry.values[name] for name in _SIZES if name in entry.values]
        return bool(sizes and not any(sizes)) or all(
            name in of_the_home
            or (table.kinds[name] != "series" and str(value).lower() in {*NOT_GIVEN, "0", "0.0"})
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
    # Every home has some demand, so there such a word is more likely to mean unknown.
    demands = zip(table.body.lines, table.cells("p_kw"), strict=True) if "p_kw" in needed else ()
    worded = {line for line, cell in demands if text_of(cell)[:1].isalpha()}
    if unknown := [row for row in empty if row.line in worded]:
        doubt = f"no load for {_named(unknown)}, whose demand is not given; fill it, or write 0"
        context.doubt(table.options, doubt)
    return [entry for entry in entries if not is_empty(entry)], empty


def _doubt_empty_profiles(table: Table, entries: list[Entry], context: Context) -> None:
    lacking = [entry for entry in entries if "profile" not in entry.values]
    if 0 < len(lacking) < len(entries) and "profile" not in table.options.defaults:
        context.doubt(
            table.options,
            f"the {table.name} {_named(lacking)} have no profile though others do, so theirs is 1 "
            'by day and night; fill their cells, or give one in "defaults"',
        )


def _named(entries: list[Entry]) -> str:
    return some_of(entry.values.get("id", f"in line {entry.line}") for entry in entries)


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
    rows = (row for table in TABLES for row in listed(raw.get(table)) if isinstance(row, dict))
    idle = idle - set(map(meter_of, rows))
    raw["meters"] = [
        row
        for row in meters
        if not (isinstance(row, dict) and isinstance(name := row.get("id"), str) and name in idle)
    ]
