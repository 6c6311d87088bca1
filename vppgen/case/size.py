"""Refuse a case that is too large, before anything is built from it."""

from typing import Any

from vppgen import limits
from vppgen.case.blocks import states_of
from vppgen.case.fields import TABLES, Case, rows_of
from vppgen.case.timeline import step_count
from vppgen.errors import Fault


def table_size_faults(raw: dict[str, Any]) -> list[Fault]:
    network = raw.get("network")
    tables = {name: raw.get(name) for name in TABLES} | (
        network if isinstance(network, dict) else {}
    )
    return [
        Fault(f"has {len(rows):,} rows; the limit is {limits.ROWS:,}", table)
        for table, rows in tables.items()
        if isinstance(rows, list | tuple) and len(rows) > limits.ROWS
    ]


def matrix_rows(case: Case) -> int:
    """For a case with no fault. It counts rows that may turn out not to be needed."""
    per_step = sum(
        row.kind.rows_per_step * len(rows_of(case, table)) for table, row in TABLES.items()
    )
    per_step += case.model.flow_segments * len(rows_of(case, "branches"))
    return per_step * step_count(case) * len(states_of(case))


def matrix_size_faults(case: Case) -> list[Fault]:
    if (rows := matrix_rows(case)) <= limits.MATRIX_ROWS:
        return []
    return [
        Fault(
            f"the matrix would have about {rows:,} rows, and the limit is {limits.MATRIX_ROWS:,}; "
            "use a shorter period, longer steps or fewer model.flow_segments"
        )
    ]
