"""`certificates.py` as one compiled pass. In NumPy it would take as long as the solve."""

from vppgen.arrays import Floats
from vppgen.solvers import certificates
from vppgen.solvers.lp.blocks.jit import compiled, inline, unordered
from vppgen.solvers.lp.blocks.tableau import Sparse

_residuals = inline(certificates.residuals)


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
    gap = _total(part)
    for column in range(count):
        part[column] = cost[column] * x[column]
    return _largest(excess), gap, _total(part[:count])


@inline
def _total(values: Floats) -> float:
    # Four sums run side by side, and in the same order on every machine.
    a = b = c = d = 0.0
    for at in range(len(values) // 4):
        a, b = a + values[4 * at], b + values[4 * at + 1]
        c, d = c + values[4 * at + 2], d + values[4 * at + 3]
    for at in range(len(values) // 4 * 4, len(values)):
        a += values[at]
    return a + b + c + d


@unordered
def _largest(values: Floats) -> float:
    """At least 0. A NaN among them shows in the gap."""
    largest = 0.0
    for at in range(len(values)):
        largest = values[at] if values[at] > largest else largest
    return largest
