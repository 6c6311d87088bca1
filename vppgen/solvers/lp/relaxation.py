"""What the fast path asks of a solver of the relaxation, and when it believes one."""

from typing import NamedTuple, Protocol

from vppgen.arrays import Floats, Ints
from vppgen.solvers.presolve.reduction import Reduction

_LARGEST_VIOLATION = 2e-7
_LARGEST_GAP = 2e-7
_LEAST_INFEASIBILITY = 1e-7


class Conflict(NamedTuple):
    """Why a problem is infeasible, by column of the program."""

    blame: Floats
    """Above 0 where the upper bound is to blame, below 0 where the lower one is."""
    cause: Ints
    """Numbers the causes, each of which would be enough alone."""


class Duals(NamedTuple):
    """Of an optimum or, after an infeasible problem, the multiples of rows that prove that."""

    reduction: Reduction
    limits: Ints
    values: Floats


class Relaxation(Protocol):
    """One problem, kept warm from sample to sample."""

    reduction: Reduction
    doubts: int
    """How many answers failed their check and were worked out again from cold."""

    def keep_as_start(self) -> None:
        """Let the engine's later problems begin with the limits and the basis found so far."""

    def patch(self, parameters: Floats) -> None:
        """Move to another sample."""

    def set_quantity(self, quantity_kw: float) -> None: ...

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace all restrictions: these columns keep to these bounds as well as their own."""

    def release(self) -> None: ...

    def solve(self) -> Floats | None:
        """An optimum over all limits, or None. Of the program's columns, the devices' are set."""

    def objective(self) -> float: ...

    def price(self) -> float:
        """The dual of the quantity row."""

    def duals(self) -> Duals | None:
        """None if the solver gave no proof."""

    def conflict(self) -> Conflict: ...

    def grid_sources(self) -> Ints:
        """The `Limits.source` of the rows that it has taken on."""


class Engine(Protocol):
    """Starts problems, all from the same state. It can be sent to workers."""

    def problem(self, parameters: Floats) -> Relaxation: ...


def is_optimum_proven(violation: float, objective: float, bound: float) -> bool:
    """`bound` is what the duals prove. NaN fails."""
    size = max(1.0, 1e-3 * abs(objective))
    return violation <= _LARGEST_VIOLATION and abs(objective - bound) <= _LARGEST_GAP * size


def is_infeasibility_proven(bound: float, multiples: Floats) -> bool:
    """`bound` is the least value of a sum of rows, in these multiples, that ought to be 0."""
    return bool(bound > _LEAST_INFEASIBILITY * abs(multiples).max())
