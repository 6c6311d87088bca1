"""`certificates.py` as one compiled pass. In NumPy it would take as long as the solve."""

from collections.abc import Callable

from numba.extending import overload

from vppgen.arrays import Floats
from vppgen.solvers import certificates
from vppgen.solvers.lp.blocks.jit import compiled, inline, reordered, unordered
from vppgen.solvers.lp.blocks.tableau import Sparse
from vppgen.solvers.lp.blocks.vectors import dot

_residuals = inline(certificates.residuals)


@overload(certificates.at_most)  # type: ignore[untyped-decorator]
def _at_most(value: float, most: float) -> Callable[[float, float], float]:
    """One instruction, where NumPy's minimum also tests both for NaN."""

    def at_most(value: float, most: float) -> float:
        return most if most < value else value

    return at_most


@compiled
def measure(
    rows: Sparse,
    x: Floats,
    cost: Floats,
    duals: Floats,
    bounds: Floats,
    allowed: float,
    room: Floats,
) -> tuple[float, float, float]:
    """The largest violation, the duality gap and the objective. `room` is indexed
    [(reduced cost, scratch, scratch), variable]."""
    reduced, excess, part = room[0], room[1], room[2]
    lower, upper, count = bounds[0], bounds[1], len(x)
    for column in range(count):
        reduced[column], excess[column] = cost[column], x[column]
    activities, by_row = excess[count:], reduced[count:]
    for row in range(len(duals)):
        activity, dual = 0.0, duals[row]
        for entry in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[entry] * x[rows.column[entry]]
            reduced[rows.column[entry]] -= dual * rows.value[entry]
        activities[row], by_row[row] = activity, dual
    for at in range(len(excess)):
        excess[at], part[at] = _residuals(excess[at], reduced[at], lower[at], upper[at], allowed)
    return _largest(excess), _total(part), dot(cost, x)


@reordered
def _total(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += values[at]
    return total


@unordered
def _largest(values: Floats) -> float:
    """At least 0. A NaN among them shows in the gap."""
    largest = 0.0
    for at in range(len(values)):
        largest = values[at] if values[at] > largest else largest
    return largest
