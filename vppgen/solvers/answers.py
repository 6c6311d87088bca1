"""What studies ask of any solver, and what they get back."""

import math
from dataclasses import dataclass
from typing import Protocol

from vppgen.arrays import Floats
from vppgen.program.program import Goal, Program
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.statistics import Statistics

ABSOLUTE_GAP = TOLERANCES.answers.absolute_gap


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
    prices: Floats
    """The duals of the quantity rows, with the binaries as this solution has them."""
    x: Floats

    @property
    def price(self) -> float:
        """Of one more kW of every product."""
        return float(sum(self.prices.tolist()))

    @property
    def gap(self) -> float:
        return proven_gap(self.value, self.bound)


class Session(Protocol):
    """Solves one sample after another. None for an answer means infeasible."""

    statistics: Statistics

    def load(self, parameters: Floats) -> None: ...

    def set_quantity(self, quantity_kw: float | Floats) -> None: ...

    def solve_relaxed(self) -> Answer | None: ...

    def solve_integer(
        self, gap: float, cutoff: float = -math.inf, proves: bool = True
    ) -> Answer | None:
        """An integer solution: within `gap`, below `cutoff`, or the best within the limits. Unless
        it `proves` that, it may skip work that only tightens the bound."""

    def whole_solution(self, answer: Answer, integer: bool) -> Floats:
        """An answer for the current sample, with a value for every column of the program."""


class Route(Protocol):
    """A way to solve one goal of one program. It can be sent to workers."""

    program: Program
    goal: Goal

    def session(self, parameters: Floats) -> Session: ...
