"""Make, copy and extend the state of the block simplex."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.program import Affine
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.blocks.layout import Layout
from vppgen.solvers.lp.blocks.levels import Levels
from vppgen.solvers.lp.blocks.tableau import AMONG_TIES, USED, Sparse, Tableau
from vppgen.solvers.presolve.reduction import Limits

_SPARE_ENTRIES = 2_000_000


@dataclass(frozen=True)
class State:
    """Variables are the layout's columns, then a slack for each of `rows`."""

    tableau: Tableau
    rows: Limits
    bounds: Affine
    """The lower bounds of all variables, then the upper ones."""
    perturbation: Floats

    def copy(self) -> "State":
        """With room for the tableaus to fill in, which takes no memory until they do."""
        t, used = self.tableau, self.tableau.counters[USED]
        parts = _room_for_ties(t.linking.start)
        room = used + max(used, min(7 * used, _SPARE_ENTRIES)) + 2 * t.largest_block
        for name, part in t._asdict().items():
            if name.startswith("entry_"):
                parts[name] = np.zeros(room, dtype=part.dtype)
                parts[name][:used] = part[:used]
            elif isinstance(part, np.ndarray) and name not in parts:
                parts[name] = part.copy()
        return replace(self, tableau=t._replace(**parts))


def first_state(layout: Layout) -> State:
    """With the levels basic, and the other rows' slacks."""
    columns, local, levels = len(layout.columns), len(layout.block_of_row), Levels.of(layout)
    basic, nonbasic = columns + np.arange(local), np.delete(np.arange(columns), levels.columns)
    basic[levels.rows] = levels.columns
    block_of_column, (heights, _) = layout.block_of_column[nonbasic], layout.sizes
    widths = np.bincount(block_of_column, minlength=layout.blocks)
    first_row, first_word = _firsts(heights), _firsts(_words(heights)[block_of_column])
    rows = layout.first_rows.matrix
    matrix = levels.substituted(rows[:local])[:, nonbasic]
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries, pattern = matrix.tocoo(), np.zeros(first_word[-1], dtype=np.int64)
    bit = entries.row - first_row[layout.block_of_row[entries.row]]
    np.bitwise_or.at(pattern, first_word[entries.col] + bit // 64, 1 << bit % 64)
    blocks_alone = _packed(matrix.indptr[:-1], matrix.indptr[1:], matrix.indices, matrix.data) | {
        "first_row": first_row,
        "first_column": _firsts(widths),
        "first_word": first_word.astype(np.uint32),
        "block_of_row": layout.block_of_row.astype(np.uint32),
        "block_of_column": block_of_column,
        "largest_block": int((heights * widths).max()),
        "level": levels.columns.astype(np.uint32),
        "level_row": levels.rows.astype(np.uint32),
        "level_factor": rows[levels.rows][:, levels.columns].diagonal(),
        "pattern": pattern,
        "basic": basic.astype(np.uint32),
        "nonbasic": nonbasic,
        "side": np.zeros(len(nonbasic)),
        "working": np.zeros(0, dtype=np.int64),
    }
    return _completed(layout, blocks_alone, layout.first_rows)


def with_rows(layout: Layout, state: State, more: Limits) -> State:
    """The same basis under more linking rows. Bounds and costs are to be set afresh."""
    return _completed(layout, state.tableau._asdict(), Limits.join([state.rows, more]))


def compacted(state: State) -> State:
    """A copy without the gaps that moved rows have left. Only a copy of it has room to pivot."""
    t = state.copy().tableau
    packed = _packed(t.row_start, t.row_end, t.entry_column, t.entry_value)
    return replace(state, tableau=t._replace(**packed, **_room_for_ties(t.linking.start, 0)))


def _room_for_ties(starts: Any, share: int = 4) -> dict[str, Any]:
    """For each linking row, that many times the longest."""
    shape = len(starts) - 1, share * int(np.diff(starts).max())
    return {"tie_column": np.zeros(shape, dtype=np.uint32), "tie_value": np.zeros(shape)}


def _firsts(counts: Ints) -> Ints:
    return np.cumsum(np.append(0, counts), dtype=np.int64)


def _words(bits: Any) -> Any:
    return (bits + 63) // 64


def _packed(start: Any, end: Any, column: Any, value: Floats) -> dict[str, Any]:
    """Rows in their order, each with a little room to grow."""
    lengths = (end - start).astype(np.int64)
    first = _firsts(lengths + lengths // 4 + 2)
    within = np.arange(lengths.sum()) - np.repeat(_firsts(lengths)[:-1], lengths)
    old, new = (np.repeat(own, lengths) + within for own in (start, first[:-1]))
    columns, values = np.zeros(first[-1], dtype=np.uint32), np.zeros(first[-1])
    columns[new], values[new] = column[old], value[old]
    counters = np.zeros(AMONG_TIES + 1, dtype=np.int64)
    counters[USED] = first[-1]
    return {
        "row_start": first[:-1].astype(np.uint32),
        "row_end": (first[:-1] + lengths).astype(np.uint32),
        "row_limit": first[1:].astype(np.uint32),
        "entry_column": columns,
        "entry_value": values,
        "counters": counters,
    }


def _thinned(rows: Matrix) -> Matrix:
    """Each less an earlier one, where that leaves fewer entries. A symmetric product's two rows of
    a step then hold one swing each."""
    entries = rows.tocoo()
    _, kind = np.unique(entries.col + 1j * entries.data, return_inverse=True)
    exact, loose = (
        sparse.csr_array((np.ones(rows.nnz), (entries.row, own))) for own in (kind, entries.col)
    )
    # Equal entries cancel, and those in other columns fill in.
    saved = np.tril((exact @ exact.T + loose @ loose.T).toarray() - np.diff(rows.indptr), -1)
    own = np.flatnonzero(saved.max(axis=1) > 0)
    mix = sparse.csr_array((np.ones(len(own)), (own, saved.argmax(axis=1)[own])), saved.shape)
    return sparse.csr_array(rows - mix @ rows)


def _completed(layout: Layout, old: dict[str, Any], rows: Limits) -> State:
    """Each new linking row's slack joins the working basis, in a block of its own."""
    columns, local = len(layout.columns), len(layout.block_of_row)
    variables, linking_count = columns + len(rows.source), len(rows.source) - local
    new = np.arange(linking_count - len(old["working"]))
    nonbasic = np.append(old["nonbasic"], variables - len(new) + new).astype(np.uint32)
    block_of_column = np.append(old["block_of_column"], len(old["first_row"]) - 1 + new)
    working = np.append(old["working"], len(old["nonbasic"]) + new)
    blocks, (heights, _) = layout.blocks + linking_count, layout.sizes
    places = len(nonbasic) + local
    place, position = np.zeros(variables, dtype=np.uint32), np.full(len(nonbasic), -1)
    place[nonbasic] = np.arange(len(nonbasic))
    place[old["basic"]] = np.arange(places - local, places)
    position[working] = np.arange(linking_count)

    slacks = -sparse.eye_array(linking_count, len(rows.source), k=local)
    linking: Matrix = sparse.csr_array(sparse.hstack([rows.matrix[local:], slacks]))
    product = len(layout.first_rows.source) - local
    linking = sparse.csr_array(sparse.vstack([_thinned(linking[:product]), linking[product:]]))
    by_variable = ("lower", "upper", "cost", "perturbed_cost", "value", "multiplier")
    sizes = dict.fromkeys(by_variable, variables) | {"rate": places, "held_value": heights.max()}
    sizes |= dict.fromkeys(("reduced_cost", "pivot_row"), len(nonbasic))
    sizes |= dict.fromkeys(("residual", "direction", "effect", "linked"), linking_count)
    counts = {"listed": places + 1, "picked": places + 1, "linked_rows": linking_count + 1}
    counts |= {"held_row": heights.max()}
    made = {
        "first_row": np.pad(old["first_row"], (0, len(new)), "edge"),
        "first_column": np.append(old["first_column"], len(old["nonbasic"]) + 1 + new),
        "first_word": np.pad(old["first_word"], (0, len(new)), "edge"),
        "block_of_column": block_of_column.astype(np.uint32),
        "rows": Sparse.of(rows.matrix),
        "rows_by_level": Sparse.of(sparse.csr_array(rows.matrix[:, old["level"]].T)),
        "linking": Sparse.of(linking),
        "linking_by_variable": Sparse.of(sparse.csr_array(linking.T)),
        "nonbasic": nonbasic,
        "place": place,
        "side": np.pad(old["side"], (0, len(new))),
        "position": position,
        "working": working,
        "working_in": np.bincount(block_of_column[working], minlength=blocks),
        "inverse": np.zeros((linking_count, linking_count)),
        "is_listed": np.zeros(places, dtype=bool),
        "is_tied": np.zeros(len(nonbasic), dtype=bool),
        "tie_count": np.zeros(linking_count, dtype=np.int64),
        **_room_for_ties(linking.indptr),
        "is_unchecked": np.zeros(_words(local), dtype=np.int64),
        "next_step": np.zeros(blocks),
        "queue": np.zeros(blocks + 1, dtype=np.int64),
        **{name: np.zeros(size) for name, size in sizes.items()},
        **{name: np.zeros(count, dtype=np.uint32) for name, count in counts.items()},
    }
    tableau = Tableau(**(old | made))
    program, own = layout.reduction.program, layout.columns
    bounds = Affine.join([program.lower[own], rows.lower, program.upper[own], rows.upper])
    # Positive, so that of equal schedules the idlest wins: it seldom charges while discharging.
    shares = np.random.default_rng(0).uniform(0.5, 1, columns)
    perturbation = TOLERANCES.block_simplex.perturbation * shares
    return State(tableau, rows, bounds, perturbation)
