"""What studies ask of any solver, and what they get back."""

import math
from dataclasses import dataclass
from typing import Protocol

from vppgen.arrays import Floats

ABSOLUTE_GAP = 1e-6


def proven_gap(value: float, bound: float) -> float:
    """The least gap at which |value − bound| ≤ gap × max(|value|, |bound|) + 1e-6."""
    excess = abs(value - bound) - ABSOLUTE_GAP
    return excess / max(abs(value), abs(bound)) if excess > 0 else 0.0


@dataclass(frozen=True)
class Answer:
    """A solution of a minimisation."""

    value: float
    bound: float
    """No solution has a lower value."""
    price: float
    """The dual of the quantity row, with the binaries as this solution has them."""
    x: Floats

    @property
    def gap(self) -> float:
        return proven_gap(self.value, self.bound)


class Session(Protocol):
    """Solves one sample after another. None for an answer means infeasible."""

    @property
    def doubts(self) -> int:
        """How many answers failed their check and were worked out again from cold."""

    def load(self, parameters: Floats) -> None: ...

    def set_quantity(self, quantity_kw: float) -> None: ...

    def solve_relaxed(self) -> Answer | None: ...

    def solve_integer(self, gap: float, enough: float = -math.inf) -> Answer | None:
        """A real schedule: within `gap`, below `enough`, or the best found within the limits."""

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        """An answer for the current sample, with a value for every column of the program."""


class Route(Protocol):
    """A way to solve one goal of one program. It can be sent to workers."""

    def session(self, parameters: Floats) -> Session: ...
