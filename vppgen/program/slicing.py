"""Cut some steps or states out of a program."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vppgen.arrays import Flags, Ints
from vppgen.program.names import Family
from vppgen.program.program import Program, Switches


def steps_of(families: Sequence[Family]) -> Ints:
    """Of each row, column or parameter; −1 for one that belongs to no step."""
    parts = []
    for family in families:
        steps = np.arange(family.axes.steps or 1, dtype=np.int32) - (not family.axes.steps)
        parts.append(np.broadcast_to(steps[:, None], family.present.shape)[family.present])
    return np.concatenate(parts)


def in_steps(families: Sequence[Family], steps: range) -> Flags:
    """Whether each belongs to one of these steps, or to none at all."""
    own = steps_of(families)
    return (own < 0) | ((own >= steps.start) & (own < steps.stop))


def in_dispatch(families: Sequence[Family]) -> Flags:
    """Whether each row or column belongs to the first state, or to none at all."""
    return np.concatenate([np.nonzero(family.present)[1] == 0 for family in families])


def renumbered(numbers: Ints, is_kept: Flags) -> Ints:
    """With −1 for those that are not kept."""
    return np.append(np.where(is_kept, np.cumsum(is_kept) - 1, -1), -1)[numbers]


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
        objectives={goal: own[columns] for goal, own in program.objectives.items()},
        switches=Switches(
            renumbered(old.column[has_switch], has_column),
            *(renumbered(own[has_switch], has_row) for own in (old.off_row, old.on_row)),
        ),
        row_roles=program.row_roles[rows],
        column_roles=program.column_roles[columns],
        row_families=_families(program.row_families, has_row),
        column_families=_families(program.column_families, has_column),
        quantity_rows=renumbered(program.quantity_rows[has_quantity], has_row),
        quantity_parameters=program.quantity_parameters[has_quantity],
    )


def _families(families: Sequence[Family], is_kept: Flags) -> tuple[Family, ...]:
    kept, first = [], 0
    for family in families:
        present = family.present.copy()
        present[family.present] = is_kept[family.first :][: present.sum()]
        kept.append(replace(family, present=present, first=first))
        first += int(present.sum())
    return tuple(kept)
