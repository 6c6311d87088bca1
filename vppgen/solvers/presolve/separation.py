"""The program without its linking rows, which falls apart into one block for each meter."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from vppgen.arrays import Flags, Ints
from vppgen.program.program import Affine, Program, Role

LOCAL_ROLES = [Role.LEVEL, Role.LIMIT]


def emptied(program: Program, is_dropped: Flags) -> Program:
    """These rows become 0 ≤ 0, so that all keep their numbers."""
    matrix = sparse.csr_array(sparse.diags_array(~is_dropped * 1.0) @ program.matrix)
    return replace(
        program,
        matrix=matrix.sorted_indices(),
        sense=np.where(is_dropped, "L", program.sense),
        rhs=program.rhs.where(~is_dropped, 0.0),
        row_roles=np.where(is_dropped, Role.LIMIT, program.row_roles),
    )


def separated(program: Program) -> Program:
    """A capacity problem whose costs are parameters: one for each column, after the sample's.
    Levels and flows have none."""
    is_kept = np.isin(program.row_roles, LOCAL_ROLES)
    is_kept |= (program.row_roles == Role.GRID) & (program.sense == "E")
    for rows in (program.switches.off_row, program.switches.on_row, program.quantity_rows):
        is_kept[rows] = True
    apart, is_device = emptied(program, ~is_kept), program.column_roles != Role.GRID
    count, known = program.lower.slope.shape
    costs = Affine(np.zeros(count), sparse.eye_array(count, known + count, k=known, format="csr"))
    costs = costs.where(is_device & (program.column_roles != Role.LEVEL), 0.0)
    return replace(
        apart,
        rhs=apart.rhs.widened(count),
        lower=program.lower.where(is_device, -np.inf).widened(count),
        upper=program.upper.where(is_device, np.inf).widened(count),
        objectives={"capacity": costs},
    )


def block_of_columns(program: Program) -> Ints:
    """Columns that no chain of local rows joins have different numbers."""
    is_local = np.isin(program.row_roles, LOCAL_ROLES)
    is_local[program.switches.off_row] = is_local[program.switches.on_row] = True
    matrix = program.matrix[np.flatnonzero(is_local)]
    graph = sparse.block_array([[None, matrix.T], [matrix, None]], format="csr", dtype=float)
    return connected_components(graph, directed=False)[1][: matrix.shape[1]].astype(np.int64)
