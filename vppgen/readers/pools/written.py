"""A case as plain data that still holds for other dates: its tables are read, but its series name
their files, and its daily cars have their times of day."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from vppgen.case.devices import ENDS
from vppgen.case.fields import TABLES, Case
from vppgen.case.references import FileOptions
from vppgen.cells import series_cell
from vppgen.readers.context import Context
from vppgen.readers.loading import CaseSource, as_stated, case_and_notes, restore_signals
from vppgen.readers.moving import is_daily
from vppgen.readers.opening import path_of
from vppgen.readers.state import StateSource


class Written(NamedTuple):
    case: Case
    raw: dict[str, Any]
    """It names files by their whole paths."""
    warnings: list[str]


def as_written(
    source: CaseSource,
    overrides: Mapping[str, object] | None = None,
    date: datetime.date | str | None = None,
    state: "StateSource | None" = None,
) -> Written:
    given: dict[str, Any] = {}
    case, warnings = case_and_notes(source, overrides, date=date, state=state, given=given)
    raw = case.model_dump(mode="json", exclude_defaults=True)
    raw["product"] = as_stated(case.product)
    if case.products:
        raw["products"] = list(map(as_stated, case.products))
    restore_signals(raw, case)
    if state is not None:
        # A measured state belongs to one stay.
        given.pop("ev_sessions", None)
    folder = Path() if isinstance(source, Case | Mapping) else Path(source).parent
    return Written(case, _overlaid(raw, given, Context(folder)), warnings)


def _overlaid(read: Any, given: Any, context: Context, key: str = "") -> Any:
    if key == "log" and isinstance(given, str):
        given = {"file": series_cell(given, ())}
    if isinstance(given, dict) and isinstance(given.get("file"), str):
        path = path_of(FileOptions(file=given["file"]), context)
        return given | {"file": os.path.realpath(path)}
    if key in ENDS and is_daily(given):
        return str(given)
    if isinstance(read, dict) and isinstance(given, dict):
        return {name: _overlaid(read[name], given.get(name), context, name) for name in read}
    if not (isinstance(read, list) and isinstance(given, list | tuple)):
        return read
    if key == "products":
        return [_overlaid(*pair, context) for pair in zip(read, given, strict=True)]
    if key in TABLES and all(isinstance(row, dict) for row in given):
        # Reading adds a daily car's further stays, and drops meters with nothing behind them.
        by_id = {row["id"]: row for row in read}
        return [_overlaid(by_id[row["id"]], row, context) for row in given if row["id"] in by_id]
    return read
