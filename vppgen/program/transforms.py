"""Other questions for the same plant, as changes to its program.

Rows, columns and parameters keep their families, and new ones come last under a name of their own.
So `rows` and `columns` find the way back in a changed program, as `renumbered` does in a slice.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from vppgen.arrays import Flags, Floats, Ints, Matrix
from vppgen.program.builder import Entries, Terms
from vppgen.program.names import Axes, Family
from vppgen.program.program import Affine, Goal, Program, Role, Switches


def steps_of(families: Sequence[Family]) -> Ints:
    """Of each row, column or parameter; −1 for one that belongs to no step."""
    parts = []
    for family in families:
        steps = np.arange(family.axes.steps or 1, dtype=np.int32) - (not family.axes.steps)
        parts.append(np.broadcast_to(steps[:, None], family.present.shape)[family.present])
    return np.concatenate(parts)


def in_steps(families: Sequence[Family], steps: range) -> Flags:
    """Whether each belongs to one of these steps, or to none at all."""
    step = steps_of(families)
    return (step < 0) | ((step >= steps.start) & (step < steps.stop))


def in_dispatch(families: Sequence[Family]) -> Flags:
    """Whether each row or column belongs to the first state, or to none at all."""
    return np.concatenate([np.nonzero(family.present)[1] == 0 for family in families])


def renumbered(numbers: Ints, is_kept: Flags) -> Ints:
    """With −1 for those that are not kept."""
    return renumbering(is_kept)[numbers]


def renumbering(is_kept: Flags) -> Ints:
    """The new number at each old one, and at −1."""
    numbers = np.full(len(is_kept) + 1, -1)
    numbers[:-1][is_kept] = np.arange(np.count_nonzero(is_kept))
    return numbers


def sliced(program: Program, has_row: Flags, has_column: Flags) -> Program:
    """Its parameters stay as they are."""
    rows, columns, old = np.flatnonzero(has_row), np.flatnonzero(has_column), program.switches
    has_switch, has_quantity = has_column[old.column], has_row[program.quantity_rows]
    return replace(
        program,
        matrix=program.matrix[rows][:, columns],
        sense=program.sense[rows],
        rhs=program.rhs[rows],
        lower=program.lower[columns],
        upper=program.upper[columns],
        objectives={goal: costs[columns] for goal, costs in program.objectives.items()},
        switches=Switches(
            renumbered(old.column[has_switch], has_column),
            *(renumbered(part[has_switch], has_row) for part in (old.off_row, old.on_row)),
        ),
        row_roles=program.row_roles[rows],
        column_roles=program.column_roles[columns],
        row_families=_families(program.row_families, has_row),
        column_families=_families(program.column_families, has_column),
        quantity_rows=renumbered(program.quantity_rows[has_quantity], has_row),
        quantity_parameters=program.quantity_parameters[has_quantity],
    )


def with_objective(program: Program, goal: Goal, costs: Floats | Affine) -> Program:
    """As its only one."""
    return replace(program, objectives={goal: _affine(program, costs)})


def with_parameters(program: Program, name: str, count: int) -> tuple[Program, Affine]:
    """Also returns the new parameters' values."""
    known = program.parameter_count
    wider = replace(
        program,
        rhs=program.rhs.widened(count),
        lower=program.lower.widened(count),
        upper=program.upper.widened(count),
        objectives={goal: costs.widened(count) for goal, costs in program.objectives.items()},
        parameter_families=_and_family(program.parameter_families, name, known, count),
    )
    slope = sparse.eye_array(count, known + count, k=known, format="csr")
    return wider, Affine(np.zeros(count), slope)


def without_idle_parameters(program: Program) -> tuple[Program, Ints]:
    """Also returns the former numbers of those that are left."""
    vectors = [program.rhs, program.lower, program.upper, *program.objectives.values()]
    used = np.unique(np.concatenate([vector.slope.indices for vector in vectors])).astype(np.int64)
    is_used = np.bincount(used, minlength=program.parameter_count) > 0

    def narrowed(vector: Affine) -> Affine:
        return Affine(vector.constant, sparse.csr_array(vector.slope[:, used]))

    return replace(
        program,
        rhs=narrowed(program.rhs),
        lower=narrowed(program.lower),
        upper=narrowed(program.upper),
        objectives={goal: narrowed(costs) for goal, costs in program.objectives.items()},
        parameter_families=_families(program.parameter_families, is_used),
        quantity_parameters=renumbered(program.quantity_parameters, is_used),
    ), used


def with_bounds(
    program: Program, columns: Ints, lower: Floats | Affine, upper: Floats | Affine
) -> Program:
    """These take the place of those columns' bounds."""
    return replace(
        program,
        lower=program.lower.replaced(columns, _affine(program, lower)),
        upper=program.upper.replaced(columns, _affine(program, upper)),
    )


def with_rows(program: Program, name: str, matrix: Matrix, sense: str, rhs: Affine) -> Program:
    """Limits on single devices."""
    count, first = matrix.shape[0], len(program.sense)
    return replace(
        program,
        matrix=sparse.csr_array(sparse.vstack([program.matrix, matrix])),
        sense=np.append(program.sense, np.full(count, sense)),
        rhs=Affine.join([program.rhs, rhs]),
        row_roles=np.append(program.row_roles, np.full(count, Role.LIMIT)),
        row_families=_and_family(program.row_families, name, first, count),
    )


def with_terms(program: Program, rows: Ints, terms: Terms) -> Program:
    """Added to these rows."""
    entries = Entries()
    for coefficients, columns in terms:
        entries.add(rows, columns, coefficients)
    added = entries.matrix(program.matrix.shape)
    return replace(program, matrix=sparse.csr_array(program.matrix + added))


def with_columns(program: Program, name: str, matrix: Matrix, costs: Floats) -> Program:
    """From 0 upwards, with these costs in every objective."""
    count, first = matrix.shape[1], program.matrix.shape[1]

    def longer(vector: Affine, values: Floats) -> Affine:
        return Affine.join([vector, _affine(program, values)])

    return replace(
        program,
        matrix=sparse.csr_array(sparse.hstack([program.matrix, matrix])),
        lower=longer(program.lower, np.zeros(count)),
        upper=longer(program.upper, np.full(count, np.inf)),
        objectives={goal: longer(vector, costs) for goal, vector in program.objectives.items()},
        column_roles=np.append(program.column_roles, np.full(count, Role.PLAIN)),
        column_families=_and_family(program.column_families, name, first, count),
    )


def with_targets(
    program: Program, name: str, columns: Ints, sense: str, targets: Affine, costs: Floats
) -> Program:
    """Elastic rows: each column is to keep its target, and pays its cost for each unit that it is
    `{name}_over` or `{name}_under`."""
    first, count = len(program.sense), len(columns)
    program = with_rows(program, name, picking(columns, program.matrix.shape[1]), sense, targets)
    rows = sparse.csr_array(picking(first + np.arange(count), first + count).T)
    if sense != "G":
        program = with_columns(program, f"{name}_over", -rows, costs)
    if sense != "L":
        program = with_columns(program, f"{name}_under", rows, costs)
    return program


def with_program(program: Program, other: Program, shared: Matrix) -> Program:
    """With the other's rows and columns, at no cost. Its vectors have the same parameters, and its
    rows have the terms `shared` in this program's first columns."""
    rows, columns = program.matrix.shape
    entries = shared.data, shared.indices, shared.indptr
    left: Matrix = sparse.csr_array(entries, shape=(shared.shape[0], columns))
    no_costs = _affine(program, np.zeros(other.matrix.shape[1]))
    switches = zip(vars(program.switches).values(), vars(other.switches).values(), strict=True)

    def after(families: Sequence[Family], first: int) -> tuple[Family, ...]:
        return tuple(replace(family, first=first + family.first) for family in families)

    return replace(
        program,
        matrix=sparse.block_array([[program.matrix, None], [left, other.matrix]], format="csr"),
        sense=np.append(program.sense, other.sense),
        rhs=Affine.join([program.rhs, other.rhs]),
        lower=Affine.join([program.lower, other.lower]),
        upper=Affine.join([program.upper, other.upper]),
        objectives={goal: Affine.join([of, no_costs]) for goal, of in program.objectives.items()},
        switches=Switches(
            *(
                np.append(earlier, first + later)
                for (earlier, later), first in zip(switches, (columns, rows, rows), strict=True)
            )
        ),
        row_roles=np.append(program.row_roles, other.row_roles),
        column_roles=np.append(program.column_roles, other.column_roles),
        row_families=program.row_families + after(other.row_families, rows),
        column_families=program.column_families + after(other.column_families, columns),
    )


def picking(entries: Ints, count: int) -> Matrix:
    """The matrix that takes these entries from a vector of that length."""
    places = np.arange(len(entries)), entries
    return sparse.csr_array((np.ones(len(entries)), places), shape=(len(entries), count))


def _affine(program: Program, values: Floats | Affine) -> Affine:
    if isinstance(values, Affine):
        return values
    return Affine(values, sparse.csr_array((len(values), program.parameter_count)))


def _and_family(
    families: Sequence[Family], name: str, first: int, count: int
) -> tuple[Family, ...]:
    axes = Axes(segments=count)
    return (*families, Family(name, axes, np.full(axes.shape, bool(count)), first))


def _families(families: Sequence[Family], is_kept: Flags) -> tuple[Family, ...]:
    kept, first = [], 0
    for family in families:
        present = family.present.copy()
        present[family.present] = is_kept[family.first :][: present.sum()]
        kept.append(replace(family, present=present, first=first))
        first += int(present.sum())
    return tuple(kept)
