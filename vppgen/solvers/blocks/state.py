"""Make, copy and extend the state of the block simplex."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vppgen.arrays import Floats, Ints, Matrix
from vppgen.program.builder import Entries
from vppgen.program.program import Affine, Role
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.blocks.jit import guarded
from vppgen.solvers.blocks.layout import Layout, Levels
from vppgen.solvers.blocks.tableau import COUNTERS, USED, Indices, Sparse, Tableau, copy_rows
from vppgen.solvers.presolve.reduction import Limits

_SPARE_ENTRIES = 4_000_000
_ZERO = TOLERANCES.block_simplex.tableau_zero
_CONSTANT = Tableau._fields[: Tableau._fields.index("lower")]


@dataclass(frozen=True)
class State:
    """Variables are the layout's columns, then a slack for each of `rows`."""

    tableau: Tableau
    rows: Limits
    bounds: Affine
    """The lower bounds of all variables, then the upper ones."""
    perturbation: Floats

    def copy(self, has_room: bool = True) -> "State":
        """A copy. Without room for the tableaus to fill in, it can only be copied again."""
        t = self.tableau
        parts = _packed_tableaus(t, has_room) | _room_for_ties(t.linking.start, has_room)
        for name, part in t._asdict().items():
            if isinstance(part, np.ndarray) and name not in parts and name not in _CONSTANT:
                parts[name] = part.copy()
        return replace(self, tableau=t._replace(**parts))

    def with_more_room(self) -> "State":
        """The state with its tableaus repacked. It takes over this one's other arrays."""
        return replace(self, tableau=self.tableau._replace(**_packed_tableaus(self.tableau, True)))


def first_state(layout: Layout) -> State:
    """The basis of the levels and of the other rows' slacks."""
    columns, local, levels = len(layout.columns), len(layout.block_of_row), Levels.of(layout)
    basic, nonbasic = columns + np.arange(local), np.delete(np.arange(columns), levels.columns)
    basic[levels.rows] = levels.columns
    block_of_column, (heights, stored) = layout.block_of_column[nonbasic], layout.sizes
    widths = np.bincount(block_of_column, minlength=layout.blocks)
    first_row, first_variable = _firsts(heights), _firsts(stored)
    first_word, rows = _firsts(_words(stored)[block_of_column]), layout.first_rows.matrix
    matrix = levels.terms(rows[:local])[:, nonbasic]
    has_slack = sparse.diags_array(1.0 * (basic >= columns))
    limits = Sparse.of(sparse.csr_array((has_slack @ rows[:local]).T))
    limits.column[:] = limits.column - first_row[layout.block_of_row[limits.column]]
    blocks_alone = _tableaus_of(layout, matrix, first_word) | {
        "first_row": first_row,
        "first_column": _firsts(widths),
        "first_variable": first_variable,
        "first_word": first_word.astype(np.uint32),
        "block_of_row": layout.block_of_row.astype(np.uint32),
        "block_of_column": block_of_column,
        "largest_block": int((stored * widths).max()),
        "is_large": layout.is_large,
        "limits_by_variable": limits,
        "level": levels.columns.astype(np.uint32),
        "level_row": levels.rows.astype(np.uint32),
        "level_scale": 1 / rows[levels.rows][:, levels.columns].diagonal(),
        "basic": basic.astype(np.uint32),
        "nonbasic": nonbasic,
        "side": np.zeros(len(nonbasic)),
        "working": np.zeros(0, dtype=np.int64),
    }
    return _completed(layout, blocks_alone, layout.first_rows)


def refactored(layout: Layout, state: State, blocks: Ints) -> State:
    """The same basis, with these blocks' tableaus made afresh from their rows. That sheds the
    errors of an ill-conditioned basis that they have passed through."""
    t, count = state.tableau, len(layout.columns)
    old = _packed_tableaus(t, has_room=False)
    starts = np.append(old["row_start"][:count], old["row_end"][count - 1])
    entries = old["entry_value"][: starts[-1]], old["entry_column"][: starts[-1]], starts
    matrix = sparse.csr_array(entries, shape=(count, len(t.nonbasic)))
    matrix = sparse.diags_array(1.0 * ~np.isin(layout.block_of_column, blocks)) @ matrix
    slacks = -sparse.eye_array(len(state.rows.source), format="csr")
    fresh = Entries()
    for block in blocks.tolist():
        rows, columns = (np.arange(*first[block:][:2]) for first in (t.first_row, t.first_column))
        basic = t.basic[rows].astype(np.int64)
        rows, basic = rows[~np.isin(count + rows, basic)], basic[basic < count]
        tight = sparse.csr_array(sparse.hstack([state.rows.matrix[rows], slacks[rows]], "csr"))
        try:
            factors = splu(sparse.csc_array(tight[:, basic]))
        except RuntimeError:
            return state  # Singular, so the check fails again, and the solve begins afresh.
        values = -factors.solve(tight[:, t.nonbasic[columns]].toarray())
        fresh.add(basic[:, None], columns, values * (abs(values) > _ZERO))
    parts = _tableaus_of(layout, matrix + fresh.matrix(matrix.shape), t.first_word)
    return replace(state, tableau=t._replace(**parts)).with_more_room()


def _tableaus_of(layout: Layout, matrix: Matrix, first_word: Ints | Indices) -> dict[str, Any]:
    """From their entries by [variable, column]."""
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries, pattern = matrix.tocoo(), np.zeros(first_word[-1], dtype=np.int64)
    bit = entries.row - _firsts(layout.sizes[1])[layout.block_of_column[entries.row]]
    np.bitwise_or.at(pattern, first_word[entries.col] + bit // 64, 1 << bit % 64)
    # One row more, for a slack's.
    tableaus, starts = Sparse.of(matrix), np.append(matrix.indptr, matrix.nnz).astype(np.uint32)
    rooms = np.diff(starts).astype(np.int64)
    packed = _packed(starts[:-1], starts[1:], (tableaus.column, tableaus.value), rooms)
    return packed | {"pattern": pattern}


def with_rows(layout: Layout, state: State, more: Limits) -> State:
    """The same basis under more linking rows. Bounds and costs are to be set afresh."""
    return _completed(layout, state.tableau._asdict(), Limits.join([state.rows, more]))


def _room_for_ties(starts: Any, has_room: bool = True) -> dict[str, Any]:
    """Empty lists for each linking row, some times as long as the longest row."""
    shape = len(starts) - 1, 4 * int(np.diff(starts).max()) if has_room else 0
    return {"tie_column": np.empty(shape, dtype=np.uint32), "tie_value": np.empty(shape)}


def _firsts(counts: Ints) -> Ints:
    return np.cumsum(np.append(0, counts), dtype=np.int64)


def _words(bits: Any) -> Any:
    return (bits + 63) // 64


def _packed_tableaus(t: Tableau, has_room: bool) -> dict[str, Any]:
    entries, lengths = (t.entry_column, t.entry_value), (t.row_end - t.row_start).astype(np.int64)
    if not has_room:
        return _packed(t.row_start, t.row_end, entries, lengths)
    # A row that has grown once is likely to again.
    rooms = np.clip(t.row_limit - t.row_start, lengths + lengths // 4 + 2, 3 * lengths + 18)
    rooms[-1] = len(t.sums)
    used = int(rooms.sum())
    spare = max(used, min(7 * used, _SPARE_ENTRIES)) + 2 * t.largest_block
    return _packed(t.row_start, t.row_end, entries, rooms, spare)


def _packed(
    start: Indices, end: Indices, entries: tuple[Indices, Floats], rooms: Ints, spare: int = 0
) -> dict[str, Any]:
    """Rows in their order, each in its room. The spare entries take no memory until used."""
    first = _firsts(rooms)
    used, size = int(first[-1]), int(first[-1]) + spare
    starts, to = first.astype(np.uint32), (np.empty(size, dtype=np.uint32), np.empty(size))
    guarded(copy_rows, start, end, entries, starts, to)
    counters = np.zeros(COUNTERS, dtype=np.int64)
    counters[USED] = used
    return {
        "row_start": starts[:-1].copy(),
        "row_end": starts[:-1] + (end - start),
        "row_limit": starts[1:],
        "entry_column": to[0],
        "entry_value": to[1],
        "counters": counters,
    }


def _thinned(rows: Matrix) -> Matrix:
    """Each less an earlier one, where that leaves fewer entries. A symmetric product's two rows of
    a step then hold one swing each."""
    entries = rows.tocoo()
    _, kind = np.unique(entries.col + 1j * entries.data, return_inverse=True)
    exact, loose = (
        sparse.csr_array((np.ones(rows.nnz), (entries.row, indices)))
        for indices in (kind, entries.col)
    )
    # Equal entries cancel, and those in other columns fill in.
    saved = np.tril((exact @ exact.T + loose @ loose.T).toarray() - np.diff(rows.indptr), -1)
    indices = np.flatnonzero(saved.max(axis=1) > 0)
    mix = sparse.csr_array(
        (np.ones(len(indices)), (indices, saved.argmax(axis=1)[indices])), saved.shape
    )
    return sparse.csr_array(rows - mix @ rows)


def _completed(layout: Layout, old: dict[str, Any], rows: Limits) -> State:
    """Each new linking row's slack joins the working basis, in a block of its own."""
    columns, local = len(layout.columns), len(layout.block_of_row)
    variables, linking_count = columns + len(rows.source), len(rows.source) - local
    new = np.arange(linking_count - len(old["working"]))
    nonbasic = np.append(old["nonbasic"], variables - len(new) + new).astype(np.uint32)
    block_of_column = np.append(old["block_of_column"], len(old["first_row"]) - 1 + new)
    working = np.append(old["working"], len(old["nonbasic"]) + new)
    blocks, largest = layout.blocks + linking_count, int(np.max(layout.sizes)) + 1
    places = len(nonbasic) + local
    place, position = np.zeros(variables, dtype=np.uint32), np.full(len(nonbasic), -1)
    place[nonbasic] = np.arange(len(nonbasic))
    place[old["basic"]] = np.arange(places - local, places)
    position[working] = np.arange(linking_count)

    slacks = -sparse.eye_array(linking_count, len(rows.source), k=local)
    linking: Matrix = sparse.csr_array(sparse.hstack([rows.matrix[local:], slacks]))
    product = len(layout.first_rows.source) - local
    linking = sparse.csr_array(sparse.vstack([_thinned(linking[:product]), linking[product:]]))
    of_variables = ("lower", "upper", "cost", "perturbed_cost", "value", "multiplier")
    sizes = dict.fromkeys(of_variables, variables) | {"rate": places, "nearest": 2 * blocks + 2}
    sizes |= dict.fromkeys(("held_value", "sums"), largest)
    sizes |= dict.fromkeys(("reduced_cost", "true_reduced_cost", "pivot_row"), len(nonbasic))
    sizes |= dict.fromkeys(
        ("residual", "edge_weight", "direction", "effect", "linked"), linking_count
    )
    counts = {"listed": places + 1, "picked": places + 1, "linked_rows": linking_count + 1}
    counts |= dict.fromkeys(("held_variable", "summed"), largest) | {"queue": blocks + 1}
    made = {
        "first_row": np.pad(old["first_row"], (0, len(new)), "edge"),
        "first_column": np.append(old["first_column"], len(old["nonbasic"]) + 1 + new),
        "first_variable": np.pad(old["first_variable"], (0, len(new)), "edge"),
        "first_word": np.pad(old["first_word"], (0, len(new)), "edge"),
        "block_of_column": block_of_column.astype(np.uint32),
        "rows": Sparse.of(rows.matrix),
        "rows_by_level": Sparse.of(sparse.csr_array(rows.matrix[:, old["level"]].T)),
        "linking": Sparse.of(linking),
        "linking_by_variable": Sparse.of(by_variable := sparse.csr_array(linking.T)),
        "linked_variable": by_variable.tocoo().row.astype(np.uint32),
        "nonbasic": nonbasic,
        "place": place,
        "side": np.pad(old["side"], (0, len(new))),
        "position": position,
        "working": working,
        "working_in": np.bincount(block_of_column[working], minlength=blocks),
        "inverse": np.zeros((linking_count, linking_count)),
        "is_listed": np.zeros(places, dtype=bool),
        "is_summed": np.zeros(largest, dtype=bool),
        "is_tied": np.zeros(len(nonbasic), dtype=bool),
        "tie_count": np.zeros(linking_count, dtype=np.int64),
        **_room_for_ties(linking.indptr),
        "is_unchecked": np.zeros(_words(local), dtype=np.int64),
        "next_step": np.full(blocks, np.inf),
        **{name: np.zeros(size) for name, size in sizes.items()},
        **{name: np.zeros(count, dtype=np.uint32) for name, count in counts.items()},
    }
    tableau = Tableau(**(old | made))
    program, kept = layout.reduction.program, layout.columns
    bounds = Affine.join([program.lower[kept], rows.lower, program.upper[kept], rows.upper])
    # Positive, so that of equal schedules the idlest wins: it seldom charges while discharging.
    # A cost on levels would only set the steps against each other, for a fifth more pivots.
    shares = np.random.default_rng(0).uniform(0.5, 1, columns)
    shares[program.column_roles[kept] == Role.LEVEL] = 0.0
    perturbation = TOLERANCES.block_simplex.perturbation * shares
    return State(tableau, rows, bounds, perturbation)
