"""What the fast path asks of a solver of the relaxation."""

from typing import NamedTuple, Protocol

from vppgen.arrays import Floats, Ints
from vppgen.solvers.presolve.reduction import Reduction
from vppgen.solvers.statistics import Statistics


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

    def keep_as_start(self) -> None:
        """Let the engine's later problems begin with the limits and the basis found so far."""

    def patch(self, parameters: Floats) -> None:
        """Move to another sample."""

    def set_quantity(self, quantity_kw: float | Floats) -> None: ...

    def restrict(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Replace all restrictions: these columns keep to these bounds as well as their own."""

    def release(self) -> None: ...

    def solve(self) -> Floats | None:
        """An optimum over all limits, or None. Of the program's columns, the devices' are set."""

    def objective(self) -> float: ...

    def prices(self) -> Floats:
        """The duals of the quantity rows."""

    def duals(self) -> Duals | None:
        """None if the solver gave no proof."""

    def conflict(self) -> Conflict: ...

    def grid_sources(self) -> Ints:
        """The `Limits.source` of the rows that it has taken on."""


class Engine(Protocol):
    """Starts problems, all from the same state. It can be sent to workers."""

    def problem(self, parameters: Floats, statistics: Statistics) -> Relaxation: ...
