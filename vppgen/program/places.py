"""Where a family's rows and columns stand in the program."""

from collections.abc import Sequence

import numpy as np

from vppgen.arrays import Flags, Ints
from vppgen.program.names import Family
from vppgen.program.program import Program


class Places:
    """Arrays are indexed [owner, state, step, segment], with −1 where there is no entry.
    A family that the program lacks has no owners."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._rows, self._columns = (
            _numbered(program.row_families),
            _numbered(program.column_families),
        )

    def rows(self, family: str) -> Ints:
        return self._rows.get(family, _NONE)

    def columns(self, family: str) -> Ints:
        return self._columns.get(family, _NONE)

    def is_dispatch_row(self) -> Flags:
        flags = np.zeros(self._program.matrix.shape[0], dtype=bool)
        for family in self._program.row_families:
            if family.axes.states is not None:
                own = self._rows[family.name][:, 0]
                flags[own[own >= 0]] = True
        return flags


_NONE = np.zeros((0, 1, 1, 1), dtype=np.int64)


def _numbered(families: Sequence[Family]) -> dict[str, Ints]:
    numbers, first = {}, 0
    for family in families:
        count = family.present.cumsum().reshape(family.present.shape)
        numbers[family.name] = np.where(family.present, first + count - 1, -1)
        first += int(family.present.sum())
    return numbers
