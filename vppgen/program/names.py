"""What each row, column and parameter stands for, and its name in exported files."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Flags, Ints

_LONGEST_TOKEN = 32
_PORTABLE = re.compile(rf"[A-Za-z0-9_]{{1,{_LONGEST_TOKEN}}}")


@dataclass(frozen=True)
class Axes:
    """The labels of an array indexed [owner, state, step, segment]. None means no such axis."""

    table: str = ""
    owners: tuple[str, ...] | None = None
    states: tuple[str, ...] | None = None
    steps: int | None = None
    segments: int | None = None

    @property
    def shape(self) -> tuple[int, int, int, int]:
        owners, states = (1 if axis is None else len(axis) for axis in (self.owners, self.states))
        return owners, states, self.steps or 1, self.segments or 1


@dataclass(frozen=True)
class Family:
    """Consecutive rows or columns of one kind: one for each true entry of `present`."""

    name: str
    axes: Axes
    present: Flags
    first: int

    @property
    def numbers(self) -> Ints:
        """Indexed [owner, state, step, segment], with −1 where there is none."""
        numbers = np.full(self.present.shape, -1, dtype=np.int64)
        numbers[self.present] = np.arange(self.first, self.first + np.count_nonzero(self.present))
        return numbers

    def names(self, prefix: str) -> list[str]:
        """Such as `v_battery_charge__bess0_t1_up`. Only the family ends in two underscores."""
        axes = self.axes
        owners = [""] if axes.owners is None else ["_" + token for token in tokens(axes.owners)]
        states = [""] if axes.states is None else ["_" + state for state in axes.states]
        steps = [f"_t{step + 1}" for step in range(axes.steps or 0)] or [""]
        segments = [f"_s{segment}" for segment in range(axes.segments or 0)] or [""]
        stem = prefix + self.name + ("" if axes == Axes() else "_")
        indices = (index.tolist() for index in np.nonzero(self.present))
        return [
            f"{stem}{owners[owner]}{steps[step]}{states[state]}{segments[segment]}"
            for owner, state, step, segment in zip(*indices, strict=True)
        ]


def all_names(families: Sequence[Family], prefix: str) -> list[str]:
    return [name for family in families for name in family.names(prefix)]


def tokens(ids: Sequence[str]) -> list[str]:
    """Distinct spellings of distinct ids that every solver reads. Plain ids stay as they are."""
    taken = set(ids)
    spelled = []
    for position, text in enumerate(ids):
        if not _PORTABLE.fullmatch(text):
            plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode()
            stem = re.sub(r"[^A-Za-z0-9]+", "_", plain).strip("_")[:_LONGEST_TOKEN] or "id"
            number = position + 1
            while (text := f"{stem}_n{number}") in taken:
                number += len(ids)
            taken.add(text)
        spelled.append(text)
    return spelled
