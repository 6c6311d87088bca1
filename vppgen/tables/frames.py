"""A pandas DataFrame or Series as a sheet, so that it is read as a file is."""

import json
import sys
from datetime import date, datetime, time, timezone
from numbers import Integral, Real
from typing import Any

import numpy as np

from vppgen.tables.sheet import BadFile, Cell, Sheet, check_cells, text_of


def is_frame(value: object) -> bool:
    """Whoever has one has imported pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.DataFrame | pandas.Series)


def is_counted(frame: Any) -> bool:
    """Whether its index only numbers the rows."""
    index = frame.index
    return index.nlevels == 1 and index.name is None and index.dtype.kind in "iuf"


def frame_sheet(frame: Any) -> Sheet:
    """The index comes first, then the columns. The header has the line 0."""
    check_cells(frame.size)
    named = [(frame.name, frame)] if frame.ndim == 1 else list(frame.items())
    if any(isinstance(name, tuple) for name, _ in named) and frame.ndim == 2:
        raise BadFile("has several levels of headers; keep one")
    headers = [name for name, _ in named]
    index = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name is None or name not in headers
    ]
    columns = [
        ["" if name is None else text_of(_cell(name)), *_cells(values)]
        for name, values in index + named
    ]
    rows = list(map(list, zip(*columns, strict=True)))
    return Sheet(rows, list(range(len(rows))), index_columns=len(index))


def _cells(column: Any) -> list[Cell]:
    values = column.tolist()
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        # Through its shortest spelling, a 32-bit 0.95 stays 0.95.
        values = column.to_numpy("float32", na_value=np.nan).astype(str).astype(float).tolist()
    gaps = column.isna().tolist()
    return ["" if is_gap else _cell(value) for value, is_gap in zip(values, gaps, strict=True)]


def _cell(value: Any) -> Cell:
    if isinstance(value, str | time):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        # Long ids would lose digits as floats.
        is_long = isinstance(value, Integral) and abs(int(value)) > 2**53
        return str(value) if is_long else float(value)
    # A period or an interval of time counts from its start.
    value = getattr(value, "start_time", getattr(value, "left", value))
    if isinstance(value, datetime):
        offset = value.utcoffset()
        zone = None if offset is None else timezone(offset)
        return datetime.combine(value.date(), value.time(), zone)
    if isinstance(value, date):
        return datetime.combine(value, time())
    if is_frame(value) and not is_counted(value):
        raise BadFile("has a Series in a cell; put it in profiles, and its name in the cell")
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        items = value.tolist() if hasattr(value, "tolist") else value
        is_gap = sys.modules["pandas"].isna
        return json.dumps([None if is_gap(item) is True else item for item in items], default=_cell)
    return str(value)
