"""HiGHS's branch and bound on the reduced problem, where diving leaves the gap open."""

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Program
from vppgen.settings import SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.highs import Options
from vppgen.solvers.lp.lazy import LazyProblem

_MOST_BINARIES_TO_BRANCH = 1000
_NODES_FOR_ANY_SCHEDULE = 10_000
# Presolve and the solver's tolerances can each spoil an answer, so there is a second try.
TRIES: tuple[Options, ...] = (
    {"mip_feasibility_tolerance": TOLERANCES.integers.feasibility},
    {"mip_feasibility_tolerance": TOLERANCES.integers.feasibility_on_retry, "presolve": "off"},
)


def default_node_limit(program: Program) -> int:
    """A few seconds' worth. On a large plant the first node alone can take a minute."""
    binaries = len(program.switches.column)
    return 0 if binaries > _MOST_BINARIES_TO_BRANCH else 10**8 // max(binaries, 100) ** 2


def branch_and_bound(
    mixed: LazyProblem, incumbent: Floats | None, settings: SolverSettings, options: Options
) -> Ints | None:
    """The binaries of the best schedule found; None if there is no schedule."""
    mixed.highs.set_gap(settings.gap)
    mixed.highs.set_options(**options)
    if settings.node_limit is not None:
        mixed.highs.limit_nodes(settings.node_limit, _NODES_FOR_ANY_SCHEDULE)
    if (x := mixed.solve(incumbent)) is None:
        return None
    return np.rint(x[mixed.reduction.binaries.binary]).astype(np.int64)
