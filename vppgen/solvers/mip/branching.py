"""HiGHS's branch and bound on the reduced problem, where diving leaves the gap open."""

from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.program.program import Program
from vppgen.settings import SolverSettings
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers.lp.lazy import LazyEngine, Start
from vppgen.solvers.presolve.reduction import Reduction
from vppgen.solvers.statistics import Statistics

_MOST_BINARIES_TO_BRANCH = 1000
_NODES_FOR_ANY_SCHEDULE = 10_000
# Presolve and the solver's tolerances can each spoil an answer, so there is a second try.
TRIES: tuple[dict[str, float | str], ...] = (
    {"mip_feasibility_tolerance": TOLERANCES.integers.feasibility},
    {"mip_feasibility_tolerance": TOLERANCES.integers.feasibility_on_retry, "presolve": "off"},
)


class Search(NamedTuple):
    binaries: Ints
    bound: float
    is_stopped: bool


def default_node_limit(program: Program) -> int:
    """A few seconds' worth. On a large plant the first node alone can take a minute."""
    binaries = len(program.switches.column)
    return 0 if binaries > _MOST_BINARIES_TO_BRANCH else 10**8 // max(binaries, 100) ** 2


def branch_and_bound(
    reduction: Reduction,
    parameters: Floats,
    grid_sources: Ints,
    incumbent: Floats | None,
    settings: SolverSettings,
    options: dict[str, float | str],
    statistics: Statistics,
) -> Search | None:
    """None if there is no schedule. It starts with those limits of the grid that have bound."""
    engine = LazyEngine(
        reduction, Start(reduction.first_limits(grid_sources)), settings.time_limit_s
    )
    mixed = engine.problem(parameters, statistics)
    mixed.highs.set_options(
        mip_rel_gap=settings.gap, mip_abs_gap=TOLERANCES.integers.absolute_gap, **options
    )
    if settings.node_limit is not None:
        mixed.highs.limit_nodes(settings.node_limit, _NODES_FOR_ANY_SCHEDULE)
    if (x := mixed.solve(incumbent)) is None:
        return None
    binaries = np.rint(x[reduction.binaries.binary]).astype(np.int64)
    return Search(binaries, mixed.highs.integer_bound(), mixed.highs.stopped)
