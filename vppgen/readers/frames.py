"""A case's tables and profiles as DataFrames."""

import json
from datetime import datetime
from typing import Any

import pandas as pd

from vppgen.case.fields import TABLES, Case, rows_of
from vppgen.case.parsing import suggestion
from vppgen.errors import InputError
from vppgen.readers.context import Clock
from vppgen.readers.headers import field_kinds
from vppgen.readers.rows import series_text
from vppgen.tables.escaping import escaped, unescaped
from vppgen.tables.sheet import text_of


def table_frame(case: Case, name: str) -> pd.DataFrame:
    clock = Clock.of(case.time, case.product)
    if name == "profiles":
        columns = {key: pd.Series(values, dtype=float) for key, values in case.profiles.items()}
        frame = pd.DataFrame(columns)
        times = pd.date_range(clock.start, periods=len(frame), freq=clock.step, name="time")
        return frame.set_axis(times.tz_convert(clock.local))
    if name not in TABLES:
        known = [*TABLES, "profiles"]
        raise InputError(
            f"a case has no table '{name}'{suggestion(name, known) or '.'} "
            f"It has {', '.join(known)}"
        )

    def cell(value: Any, kind: str) -> Any:
        """As it is, but for the few that would be read back as something else."""
        if isinstance(value, datetime) and value.tzinfo:
            return value.astimezone(clock.local)
        if kind == "array":
            return json.dumps([own.model_dump(mode="json") for own in value])
        if isinstance(value, str) and unescaped(value) != value:
            return escaped(value)
        if kind == "series" and isinstance(value, float) and text_of(value) in case.profiles:
            return series_text(value, case.profiles)
        return value

    rows, kinds = [row.model_dump() for row in rows_of(case, name)], field_kinds(TABLES[name])
    for row, record in zip(rows, rows_of(case, name), strict=True):
        row |= {field: cell(getattr(record, field), kinds[field]) for field in row}
    frame = pd.DataFrame(rows, columns=list(kinds))
    numbers = {field: float for field, kind in kinds.items() if kind == "number"}
    return frame.astype(numbers).set_index("id")
