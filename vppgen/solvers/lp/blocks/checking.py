"""`certificates.py` as one compiled pass. In NumPy it would take as long as the solve."""

from vppgen.arrays import Floats
from vppgen.solvers import certificates
from vppgen.solvers.lp.blocks.jit import compiled, inline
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
    reduced: Floats,
) -> tuple[float, float, float]:
    """The largest violation, the duality gap and the objective. Fills in the reduced costs."""
    violation = gap = objective = 0.0
    for column in range(len(x)):
        reduced[column] = cost[column]
    for row in range(len(duals)):
        activity, at, dual = 0.0, len(x) + row, duals[row]
        for entry in range(rows.start[row], rows.start[row + 1]):
            activity += rows.value[entry] * x[rows.column[entry]]
            reduced[rows.column[entry]] -= dual * rows.value[entry]
        excess, part = _residuals(activity, dual, bounds[0, at], bounds[1, at], allowed)
        violation, gap = max(violation, excess), gap + part
    for at in range(len(x)):
        excess, part = _residuals(x[at], reduced[at], bounds[0, at], bounds[1, at], allowed)
        violation, gap, objective = max(violation, excess), gap + part, objective + cost[at] * x[at]
    return violation, gap, objective
