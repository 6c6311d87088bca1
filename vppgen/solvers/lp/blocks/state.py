"""Make, copy and extend the state of the block simplex."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Matrix
from vppgen.program.program import Affine
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.layout import Layout
from vppgen.solvers.lp.blocks.tableau import Sparse, Tableau
from vppgen.solvers.presolve.reduction import Limits


@dataclass(frozen=True)
class State:
    """Variables are the layout's columns, then a slack for each of `rows`."""

    tableau: Tableau
    rows: Limits
    matrix: Sparse
    bounds: Affine
    """The lower bounds of all variables, then the upper ones."""
    perturbation: Floats

    def copy(self) -> "State":
        parts = (part.copy() if isinstance(part, np.ndarray) else part for part in self.tableau)
        return replace(self, tableau=Tableau._make(parts))


def first_state(layout: Layout) -> State:
    """With every slack basic."""
    heights, widths = layout.sizes
    columns, local = len(layout.columns), len(layout.block_of_row)
    first_row, first_column, first_entry = (
        np.cumsum(np.append(0, counts)) for counts in (heights, widths, heights * widths)
    )
    matrix = layout.first_rows.matrix[:local].tocoo()
    block, entries = layout.block_of_row[matrix.row], np.zeros(first_entry[-1])
    within = (matrix.row - first_row[block]) * widths[block] + matrix.col - first_column[block]
    entries[first_entry[block] + within] = matrix.data
    blocks_alone = {
        "first_row": first_row,
        "first_column": first_column,
        "first_entry": first_entry,
        "live_end": first_column[1:],
        "block_of": np.concatenate([layout.block_of_column, layout.block_of_row]),
        "entries": entries,
        "basic": np.arange(columns, columns + local, dtype=np.uint32),
        "nonbasic": np.arange(columns, dtype=np.uint32),
        "side": np.zeros(columns),
        "working": np.zeros(0, dtype=np.int64),
    }
    return _completed(layout, blocks_alone, layout.first_rows)


def with_rows(layout: Layout, state: State, more: Limits) -> State:
    """The same basis under more linking rows. Bounds and costs are to be set afresh."""
    return _completed(layout, state.tableau._asdict(), Limits.join([state.rows, more]))


def compacted(state: State) -> State:
    """A copy in which the columns that hold an equation's slack stand last in their blocks."""
    t, rows = state.copy().tableau, state.rows
    is_equation = np.zeros(len(t.value), dtype=bool)
    width = rows.upper - rows.lower
    is_local = np.arange(len(rows.source)) < len(t.basic)
    is_equation[t.is_slack] = is_local & (width.constant == 0) & (abs(width.slope).sum(axis=1) == 0)
    block, is_dead = t.block_of[t.nonbasic], is_equation[t.nonbasic] & ~t.is_working
    order = np.lexsort((is_dead, block))
    for at in np.unique(block[is_dead]):
        own = order[t.first_column[at] : t.first_column[at + 1]] - t.first_column[at]
        entries = t.entries[t.first_entry[at] : t.first_entry[at + 1]].reshape(-1, len(own))
        entries[:] = entries[:, own]
    moved = {name: getattr(t, name)[order] for name in ("nonbasic", "side", "is_working")}
    live_end = t.first_column[1:] - np.bincount(block[is_dead], minlength=len(t.live_end))
    working = np.argsort(order)[t.working]
    return replace(state, tableau=t._replace(**moved, working=working, live_end=live_end))


def _completed(layout: Layout, old: dict[str, np.ndarray], rows: Limits) -> State:
    """Each new linking row's slack joins the working basis, in a block of its own."""
    columns, local = len(layout.columns), len(layout.block_of_row)
    variables, linking_count = columns + len(rows.source), len(rows.source) - local
    new = np.arange(linking_count - len(old["working"]))
    nonbasic = np.append(old["nonbasic"], len(old["block_of"]) + new).astype(np.uint32)
    block_of = np.append(old["block_of"], len(old["first_row"]) - 1 + new)
    working = np.append(old["working"], len(old["nonbasic"]) + new)
    blocks = layout.blocks + linking_count

    slacks = -sparse.eye_array(linking_count, len(rows.source), k=local)
    linking: Matrix = sparse.csr_array(sparse.hstack([rows.matrix[local:], slacks]))
    in_block: Matrix = sparse.csr_array((np.ones(variables), (np.arange(variables), block_of)))
    by_variable = ("lower", "upper", "cost", "perturbed_cost", "value", "multiplier", "weight")
    sizes = dict.fromkeys(by_variable, variables) | {"next_step": blocks}
    sizes |= dict.fromkeys(("reduced_cost", "rate"), len(nonbasic))
    sizes |= dict.fromkeys(("residual", "direction", "effect"), linking_count)
    tableau = Tableau(
        first_row=np.pad(old["first_row"], (0, len(new)), "edge"),
        first_column=np.append(old["first_column"], len(old["nonbasic"]) + 1 + new),
        first_entry=np.pad(old["first_entry"], (0, len(new)), "edge"),
        live_end=np.append(old["live_end"], len(old["nonbasic"]) + 1 + new),
        block_of=block_of,
        linked_blocks=Sparse.of(sparse.csr_array(abs(linking) @ in_block)),
        linking=Sparse.of(linking),
        linking_by_variable=Sparse.of(sparse.csr_array(linking.T)),
        is_slack=np.arange(variables) >= columns,
        entries=old["entries"],
        basic=old["basic"],
        nonbasic=nonbasic,
        side=np.pad(old["side"], (0, len(new))),
        is_working=np.bincount(working, minlength=len(nonbasic)) > 0,
        working=working,
        working_in=np.bincount(block_of[nonbasic[working]], minlength=blocks),
        inverse=np.zeros((linking_count, linking_count)),
        is_unchecked=np.ones(blocks, dtype=bool),
        is_touched=np.zeros(blocks, dtype=bool),
        iterations=np.zeros(1, dtype=np.int64),
        queue=np.zeros(blocks, dtype=np.int64),
        **{name: np.zeros(size) for name, size in sizes.items()},
    )
    program, own = layout.reduction.program, layout.columns
    bounds = Affine.join([program.lower[own], rows.lower, program.upper[own], rows.upper])
    # Positive, so that of equal schedules the idlest wins: it seldom charges while discharging.
    shares = np.random.default_rng(0).uniform(0.5, 1, columns)
    perturbation = TOLERANCES.block_simplex.perturbation * shares
    return State(tableau, rows, Sparse.of(rows.matrix), bounds, perturbation)
