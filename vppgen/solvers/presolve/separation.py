"""The program without its linking rows, which falls apart into one block for each meter; and
without the rows between windows of steps, into one for each meter and window."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vppgen.arrays import Flags, Ints
from vppgen.program.program import Program, Role
from vppgen.program.transforms import steps_of, with_bounds, with_objective, with_parameters

LOCAL_ROLES = [Role.LEVEL, Role.LIMIT]


def emptied(program: Program, is_dropped: Flags) -> Program:
    """The program with these rows as 0 ≤ 0, so that all keep their numbers."""
    matrix = sparse.csr_array(sparse.diags_array(~is_dropped * 1.0) @ program.matrix)
    return replace(
        program,
        matrix=matrix.sorted_indices(),
        sense=np.where(is_dropped, "L", program.sense),
        rhs=program.rhs.where(~is_dropped, 0.0),
        row_roles=np.where(is_dropped, Role.LIMIT, program.row_roles),
    )


def rows_between_windows(program: Program, most_steps: int) -> Ints:
    """The local rows that join windows, of about equal length, of the steps that have binaries."""
    steps = steps_of(program.column_families)
    first, last = (end(steps[program.switches.column]) for end in (np.min, np.max))
    # A level goes with the step that starts from it, so that a store keeps its limits there.
    steps = (steps + (program.column_roles == Role.LEVEL)).clip(first, last) - first
    count = int(last - first + 1)
    window = steps * -(-count // most_steps) // count
    entries = program.matrix.tocoo()
    any_window = np.zeros(len(program.sense), dtype=window.dtype)
    any_window[entries.row] = window[entries.col]
    rows = np.unique(entries.row[any_window[entries.row] != window[entries.col]])
    return rows[np.isin(program.row_roles[rows], LOCAL_ROLES)].astype(np.int64)


def separated(program: Program, cut_rows: Ints) -> Program:
    """A capacity problem whose costs are parameters: one for each column, after the sample's.
    Flows have none, nor have the levels that stand in none of the `cut_rows`, which go too."""
    is_kept = np.isin(program.row_roles, LOCAL_ROLES)
    is_kept[cut_rows] = False
    is_kept |= (program.row_roles == Role.GRID) & (program.sense == "E")
    for rows in (program.switches.off_row, program.switches.on_row, program.quantity_rows):
        is_kept[rows] = True
    apart, is_device = emptied(program, ~is_kept), program.column_roles != Role.GRID
    has_cost = is_device & (program.column_roles != Role.LEVEL)
    has_cost[program.matrix[cut_rows].indices] = True
    roles = program.column_roles.copy()
    roles[_levels_given_by(program, cut_rows)] = Role.PLAIN
    apart, costs = with_parameters(apart, "cost", len(has_cost))
    flows = np.flatnonzero(~is_device)
    apart = with_bounds(apart, flows, np.full(len(flows), -np.inf), np.full(len(flows), np.inf))
    return with_objective(
        replace(apart, column_roles=roles), "capacity", costs.where(has_cost, 0.0)
    )


def _levels_given_by(program: Program, rows: Ints) -> Ints:
    """Each level equation among these rows gives the last of its levels."""
    is_equation = (program.row_roles[rows] == Role.LEVEL) & (program.sense[rows] == "E")
    entries, last = program.matrix[rows[is_equation]].tocoo(), np.zeros(is_equation.sum(), np.int64)
    is_level = program.column_roles[entries.col] == Role.LEVEL
    np.maximum.at(last, entries.row[is_level], entries.col[is_level])
    return last


def block_of_columns(program: Program) -> Ints:
    """Each column's block. Those that no chain of local rows joins are in different ones."""
    is_local = np.isin(program.row_roles, LOCAL_ROLES)
    is_local[program.switches.off_row] = is_local[program.switches.on_row] = True
    matrix = program.matrix[np.flatnonzero(is_local)]
    graph = sparse.block_array([[None, matrix.T], [matrix, None]], format="csr", dtype=float)
    return connected_components(graph, directed=False)[1][: matrix.shape[1]].astype(np.int64)
