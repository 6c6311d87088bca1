"""Replace a raw case's references to files by what they hold."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import ValidationError

from vppgen.case.fields import TABLES, Product, Time
from vppgen.case.kinds import series_fields
from vppgen.case.parsing import UNREADABLE, parse, row_label
from vppgen.case.sources.context import Clock, Context
from vppgen.case.sources.log_layouts import read_log
from vppgen.case.sources.logs import log_rows
from vppgen.case.sources.options import ProfileFile, TableFile
from vppgen.case.sources.profiles import column_names, plain_values, profile_values
from vppgen.case.sources.rows import table_rows
from vppgen.errors import Fault
from vppgen.tables.sheet import BadFile

Options = TypeVar("Options", TableFile, ProfileFile)
_Reader: TypeAlias = Callable[[Options, str, Context], Any]


def _is_reference(value: object) -> bool:
    return isinstance(value, dict) and "file" in value


class Inliner:
    def __init__(self, raw: dict[str, Any], folder: Path, faults: list[Fault]) -> None:
        self._raw, self._faults = raw, faults
        self._origins: dict[tuple[str | None, str | None], tuple[str, int]] = {}
        self.context = context = Context(folder)
        with suppress(KeyError, ValidationError, ValueError, OverflowError, TypeError):
            time = Time.model_validate(raw["time"])
            context.timezone = time.timezone
            # A fault elsewhere in the product should not hide those of the files.
            period = {key: raw["product"][key] for key in ("start", "duration_hours")}
            others = {"direction": "up", "ramp_minutes": 0, "reliability": 0.5}
            if time.step_minutes >= 1e-3:
                context.clock = Clock.of(time, Product.model_validate(period | others))
        context.currency = str(raw.get("currency", "EUR"))
        context.pcc_bus = _object(raw, "network").get("pcc_bus")

    def inline(self) -> None:
        self._name_each_column()
        self.context.profile_names = set(_object(self._raw, "profiles"))
        for table in TABLES:
            owner = table_owner(self._raw, table)
            if _is_reference(owner.get(table)):
                owner[table] = self._read(TableFile, owner[table], self._table, Fault("", table))
        self._inline_histories()
        for owner, key, place in self._series():
            if _is_reference(owner.get(key)):
                owner[key] = self._read(ProfileFile, owner[key], profile_values, place)

    def located(self, fault: Fault) -> Fault:
        """With the file and line of its row."""
        file, line = self._origins.get((fault.table, fault.id), (fault.file, fault.line))
        return replace(fault, file=file, line=line)

    def _name_each_column(self) -> None:
        """`profiles` may itself name a file, each of whose columns is then a profile."""
        profiles = _object(self._raw, "profiles")
        if not isinstance(profiles.get("file"), str):
            return
        # No profile is a plain value, so these can only be options.
        shared = {key: own for key, own in profiles.items() if isinstance(own, str | int | float)}
        names = self._read(ProfileFile, shared, column_names, Fault("", "profiles"))
        if names is UNREADABLE:
            self._raw["profiles"] = UNREADABLE
        else:
            others = {key: own for key, own in profiles.items() if key not in shared}
            self._raw["profiles"] = {name: shared | {"column": name} for name in names} | others

    def _inline_histories(self) -> None:
        """The file of an empirical distribution stands under `values`, or right in it."""
        errors = _object(self._raw, "uncertainty")
        for kind, error in errors.items():
            if not isinstance(error, dict) or error.get("distribution") != "empirical":
                continue
            if _is_reference(error) and "values" not in error:
                options = [key for key in error if key != "distribution"]
                error["values"] = {key: error.pop(key) for key in options}
            if _is_reference(error.get("values")):
                place = Fault("", "uncertainty", field=str(kind))
                error["values"] = self._read(ProfileFile, error["values"], plain_values, place)

    def _series(self) -> Iterator[tuple[dict[str, Any], str, Fault]]:
        profiles = _object(self._raw, "profiles")
        yield from ((profiles, name, Fault("", "profiles", name)) for name in profiles)
        for name in ("price_per_mwh", "tariff_per_mwh"):
            yield _object(self._raw, "market"), name, Fault("", "market", field=name)
        for table, name in (
            (table, name) for table, row in TABLES.items() for name in series_fields(row)
        ):
            rows = self._raw.get(table)
            for at, row in enumerate(rows if isinstance(rows, list) else ()):
                if isinstance(row, dict) and _is_reference(row.get(name)):
                    yield row, name, Fault("", table, row_label(row.get("id"), at), name)

    def _read(self, kind: type[Options], raw: object, read: _Reader[Options], place: Fault) -> Any:
        own: list[Fault] = []
        options = parse(kind, raw, own)
        for fault in own:
            name = ".".join(part for part in (place.field, fault.field) if part)
            self._faults.append(replace(place, message=fault.message, field=name))
        if own:
            return UNREADABLE
        try:
            return read(options, place.field or place.id or place.table or "", self.context)
        except BadFile as error:
            self._faults.append(
                replace(place, message=f"the file {error}", file=options.file, line=error.line)
            )
            return UNREADABLE

    def _table(self, options: TableFile, table: str, context: Context) -> Any:
        is_mapped = "arrival" in options.columns.values()
        if table == "ev_sessions" and not is_mapped and (log := read_log(options, context)):
            if context.clock is None:
                return UNREADABLE
            rows, lines = log_rows(*log, options, context, context.clock)
        elif options.day is not None or options.skip_faulty:
            raise BadFile('is no charging log, so it takes no "day" or "skip_faulty"')
        else:
            rows, lines = table_rows(context.sheet(options, table), TABLES[table], options, context)
        for at, (row, line) in enumerate(zip(rows, lines, strict=True)):
            self._origins[table, row_label(row.get("id"), at)] = options.file, line
        return rows


def table_owner(raw: dict[str, Any], table: str) -> dict[str, Any]:
    return _object(raw, "network") if table in ("buses", "branches") else raw


def _object(raw: dict[str, Any], key: str) -> dict[str, Any]:
    return value if isinstance(value := raw.get(key), dict) else {}
