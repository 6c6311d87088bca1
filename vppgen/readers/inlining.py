"""Replace a raw case's references to files, and its pandas objects, by what they hold."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from vppgen.case.dated import Dated
from vppgen.case.fields import TABLES, Market, Place, Time
from vppgen.case.grid import Network
from vppgen.case.kinds import series_fields
from vppgen.case.parsing import UNREADABLE, parse, row_label
from vppgen.case.products import Product, ReservePrices
from vppgen.case.readings import Reading
from vppgen.cells import is_counted, is_frame, series_cell
from vppgen.errors import Fault
from vppgen.readers.auction_results import inlined_results
from vppgen.readers.context import (
    Clock,
    Context,
    Meaning,
    ProfileFile,
    TableFile,
    listed,
    priced_records,
)
from vppgen.readers.intervals import Intervals
from vppgen.readers.logs import logged_sessions
from vppgen.readers.moving import Span
from vppgen.readers.profiles import column_names, past_values, plain_values, read_column
from vppgen.readers.sheet import BadFile, Sheet, frame_sheet
from vppgen.readers.table_files import TableReader

Options = TypeVar("Options", TableFile, ProfileFile)
WholeSeries: TypeAlias = dict[Place, Callable[[], Dated]]


def is_reference(value: object) -> bool:
    return is_frame(value) or (isinstance(value, dict) and "file" in value)


class Inliner:
    def __init__(
        self,
        raw: dict[str, Any],
        folder: Path,
        faults: list[Fault],
        dated: WholeSeries | None = None,
    ) -> None:
        self._raw, self._faults = raw, faults
        self._dated = WholeSeries() if dated is None else dated
        self._origins: dict[tuple[str | None, str | None], tuple[str, int]] = {}
        self._sheets: dict[int, tuple[object, Sheet]] = {}
        self._meanings: dict[str | None, Meaning] = {}
        self.context = context = Context(folder)
        self.tables = TableReader(context)
        with suppress(KeyError, ValueError, OverflowError):
            context.timezone = Time.model_validate(raw["time"]).timezone
            if (span := Span.in_raw(raw)) and span.time.step_minutes >= 1e-3:
                context.clock = Clock.of(span.time, span.start, span.hours)
        context.currency = str(raw.get("currency", "EUR"))
        context.pcc_bus = _object(raw, "network").get("pcc_bus")

    def inline_tables(self) -> None:
        self._name_each_column()
        self.context.profile_names = {
            *_object(self._raw, "profiles"),
            *_object(self._raw, "history"),
        }
        files, mixed = {}, dict[str, list[Any]]()
        for table in TABLES:
            given = table_owner(self._raw, table).get(table)
            parts = listed(given) or [given]
            for at in (at for at, part in enumerate(parts) if is_reference(part)):
                mixed[table], table_owner(self._raw, table)[table] = parts, UNREADABLE
                place = Fault("", table, f"row {at + 1}" if parts[1:] else None)
                if options := self._options(TableFile, parts[at], place):
                    files[table, at] = options
        self.tables.read(files)
        for (table, at), error in self.tables.errors.items():
            self._report(error, files[table, at].file, Fault("", table))
        for table, parts in mixed.items():
            rows: list[Any] = []
            for at, part in enumerate(parts):
                if not is_reference(part):
                    rows.append(part)
                elif (table, at) not in self.tables.rows:
                    break
                for _, line, values in self.tables.rows.get((table, at), ()):
                    label = row_label(values.get("id"), len(rows))
                    self._origins[table, label] = files[table, at].file, line
                    rows.append(values)
            else:
                table_owner(self._raw, table)[table] = rows
                ids = {str(row.get("id")) for row in rows if isinstance(row, dict)}
                self.tables.lacking.get(table, set()).difference_update(ids)

    def inline_series(self) -> None:
        uses = ((owner.get(key), _meaning(place)) for owner, key, place in self._series())
        self._meanings = {name: use for name, use in uses if isinstance(name, str) and use}
        self._inline_empirical_errors()
        self._inline_past()
        self._inline_results()
        for owner, key, place in self._series():
            if is_reference(owner.get(key)):
                owner[key] = self._profile(owner[key], place)

    def undated_series(self) -> Iterator[tuple[dict[str, Any], str]]:
        """Where each series stands that no time-stamped file has filled."""
        for owner, key, place in list(self._series()):
            if (place.table, place.id, place.field) not in self._dated:
                yield owner, key

    def align_sample(self, sample: dict[str, Any]) -> None:
        """Its Series, by the clock of the case. A sample names no files."""
        profiles: Any = sample.get("profiles")
        if is_frame(profiles) and profiles.ndim == 2:
            sample["profiles"] = {str(name): column for name, column in profiles.items()}
        for owner, table in ((sample, None), (_object(sample, "profiles"), "profiles")):
            for key in [key for key in owner if is_frame(owner[key])]:
                owner[key] = self._profile(owner[key], Fault("", table, field=key))

    @property
    def notes(self) -> list[str]:
        return self.context.notes + list(map(str, self.tables.doubts))

    def readings(self) -> list[Reading]:
        """The readings, each with the warnings about its file."""
        about = {
            file: tuple(note for note in self.context.notes if note.startswith(f"{file}: "))
            for file in {reading.file for reading in self.context.readings}
        }
        return [replace(reading, warnings=about[reading.file]) for reading in self.context.readings]

    def located(self, faults: list[Fault]) -> list[Fault]:
        """The faults with the file and line of their rows, and what is doubtful in those files."""
        found = []
        for fault in faults:
            file, line = self._origins.get((fault.table, fault.id), (fault.file, fault.line))
            found.append(replace(fault, file=file, line=line))
        files = {fault.file for fault in found}
        return found + [doubt for doubt in self.tables.doubts if doubt.file in files]

    def _name_each_column(self) -> None:
        """`profiles` may itself name a file, each of whose columns is then a profile."""
        if is_frame(self._raw.get("profiles")):
            self._raw["profiles"] = {"file": self._raw["profiles"]}
        profiles = _object(self._raw, "profiles")
        file: Any = profiles.get("file")
        if not isinstance(file, str) and not (is_frame(file) and file.ndim == 2):
            return
        # No profile is a plain value, so these can only be options.
        shared = {
            key: value for key, value in profiles.items() if isinstance(value, str | int | float)
        }
        shared["file"] = file
        shared |= {
            key: value
            for key, value in profiles.items()
            if key in ("where", "missing") and not is_reference(value)
        }
        is_empty = is_frame(file) and not file.shape[1]
        names = [] if is_empty else self._read(shared, column_names, Fault("", "profiles"))
        if names is UNREADABLE:
            self._raw["profiles"] = UNREADABLE
            return
        columns = {name: shared | {"column": name} for name in names}
        if is_frame(file) and len(columns) == file.shape[1]:
            # Else each of a thousand profiles would look through all the columns.
            for options, (_, column) in zip(columns.values(), file.items(), strict=True):
                options["file"] = column
        others = {key: value for key, value in profiles.items() if key not in shared}
        self._raw["profiles"] = columns | others

    def _inline_empirical_errors(self) -> None:
        """The file of an empirical distribution stands under `values`, or right in it."""
        errors = _object(self._raw, "uncertainty")
        for kind, error in errors.items():
            if not isinstance(error, dict) or error.get("distribution") != "empirical":
                continue
            if is_reference(error) and "values" not in error:
                options = [key for key in error if key != "distribution"]
                error["values"] = {key: error.pop(key) for key in options}
            if is_reference(error.get("values")):
                place = Fault("", "uncertainty", field=str(kind))
                error["values"] = self._read(error["values"], plain_values, place)

    def _inline_past(self) -> None:
        for name, history in _object(self._raw, "history").items():
            for part in ("forecast", "actual") if isinstance(history, dict) else ():
                if is_reference(history.get(part)):
                    place = Fault("", "history", str(name), part)
                    history[part] = self._read(history[part], past_values, place)
        for at, fleet in enumerate(listed(self._raw.get("fleets"))):
            if not isinstance(fleet, dict):
                continue
            if isinstance(log := fleet.get("log"), str):
                # A cell of a table holds the sessions as JSON, or names their file.
                log = series_cell(log, ())
                fleet["log"] = log = {"file": log} if isinstance(log, str) else log
            if is_reference(log):
                place = Fault("", "fleets", row_label(fleet.get("id"), at), "log")
                fleet["log"] = self._read(log, logged_sessions, place, TableFile)

    def _inline_results(self) -> None:
        for key, label, product in priced_records(self._raw):
            by_side = _object(product, "results")
            sides = [(by_side, side, side) for side in ReservePrices.model_fields]
            for owner, name, side in [(product, "results", None), *sides] * (key != "market"):
                place = Fault("", key, label, f"results.{side}" if side else "results")
                if isinstance(owner.get(name), str):
                    self._faults.append(replace(place, message='must be {"file": …}, not a text'))
                    owner[name] = UNREADABLE
                elif is_reference(owner.get(name)):
                    read = partial(inlined_results, product, side)
                    owner[name] = self._read(owner[name], read, place)

    def _profile(self, reference: Any, place: Fault) -> Any:
        def read(options: ProfileFile, name: str, context: Context) -> list[float | None]:
            column = read_column(options, name, context)
            if not isinstance(column, Intervals):
                return column
            assert context.clock is not None
            self._dated[place.table, place.id, place.field] = partial(column.whole, context.clock)
            return column.in_steps(context.clock)

        return self._read(reference, read, place)

    def _series(self) -> Iterator[tuple[dict[str, Any], str, Fault]]:
        profiles = _object(self._raw, "profiles")
        yield from ((profiles, name, Fault("", "profiles", name)) for name in profiles)
        for key, label, record in priced_records(self._raw):
            for name in series_fields(Market if key == "market" else Product):
                yield record, name, Fault("", key, label, name)
                for direction in ReservePrices.model_fields:
                    yield (
                        _object(record, name),
                        direction,
                        Fault("", f"{key}.{name}", label, direction),
                    )
        for name in series_fields(Network):
            yield _object(self._raw, "network"), name, Fault("", "network", None, name)
        for table, name in (
            (table, name) for table, row in TABLES.items() for name in series_fields(row)
        ):
            for at, row in enumerate(listed(table_owner(self._raw, table).get(table))):
                if isinstance(row, dict) and not isinstance(row.get(name), float | None):
                    yield row, name, Fault("", table, row_label(row.get("id"), at), name)

    def _read(
        self,
        reference: Any,
        read: Callable[[Any, str, Context], Any],
        place: Fault,
        kind: Any = ProfileFile,
    ) -> Any:
        if is_frame(reference) and reference.ndim == 1 and is_counted(reference):
            # It is a list like any other, whatever its name says.
            reference = reference.rename(None)
        if (options := self._options(kind, reference, place)) is None:
            return UNREADABLE
        name = place.field or place.id or place.table or ""
        readings, before = self.context.readings, len(self.context.readings)
        is_named = place.table in ("profiles", "history")
        self.context.meaning = self._meanings.get(place.id) if is_named else _meaning(place)
        try:
            found = read(options, getattr(options, "named", None) or name, self.context)
        except BadFile as error:
            self._report(error, options.file, place)
            return UNREADABLE
        path = ".".join(filter(None, (place.table, place.id, place.field)))
        readings[before:] = [replace(reading, field=path) for reading in readings[before:]]
        return UNREADABLE if found is None else found

    def _options(self, kind: type[Options], reference: Any, place: Fault) -> Options | None:
        raw = {"file": reference} if is_frame(reference) else reference
        if is_frame(frame := raw["file"]):
            name = f"the {type(frame).__name__}"
            # Each is read before the next is met, but for the tables.
            of_table = " ".join(filter(None, (name, "of", place.table, place.id)))
            raw = raw | {"file": of_table if kind is TableFile else name}
            try:
                if id(frame) not in self._sheets:
                    self._sheets[id(frame)] = frame, frame_sheet(frame)
            except BadFile as error:
                self._faults.append(replace(place, message=f"{name} {error}"))
                return None
            self.context.frames[raw["file"]] = self._sheets[id(frame)][1]
        faults: list[Fault] = []
        options: Options = parse(kind, raw, faults)
        for fault in faults:
            name = ".".join(part for part in (place.field, fault.field) if part)
            self._faults.append(replace(place, message=fault.message, field=name))
        return None if faults else options

    def _report(self, error: BadFile, file: str, place: Fault) -> None:
        self._faults.append(error.fault(file, place, is_file=file not in self.context.frames))


def _meaning(place: Fault) -> Meaning:
    name = place.field or ""
    if re.search("per_mw_h|results", f"{place.table}.{name}"):
        return "reserve price"
    return "profile" if name == "profile" else "kW" if name[-3:] == "_kw" else None


def table_owner(raw: dict[str, Any], table: str) -> dict[str, Any]:
    return _object(raw, "network") if table in Network.model_fields else raw


def _object(raw: dict[str, Any], key: str) -> dict[str, Any]:
    return value if isinstance(value := raw.get(key), dict) else {}
