"""The one check of an LP's answer, whichever solver gave it, from the rows themselves.

With r = A x, the variables z = (x, r) lie between bounds. Any duals y give them the reduced
costs d = (c − Aᵀy, y), and c·x = d·z. So no solution is cheaper than x by more than the duality gap
Σ d_j·(z_j − the bound that d_j presses on). At c = 0 and x = 0, a sum below 0 proves that there
is no solution (Farkas).
"""

from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.settings.tolerances import TOLERANCES

_CERTIFICATES = TOLERANCES.certificates
UNBOUNDED = 1e100
"""The distance to an infinite bound, so that 0 times it is 0."""


def at_most(value: Any, most: Any) -> Any:
    """The smaller of the two. A value of NaN stays."""
    return np.minimum(value, most)


def residuals(value: Any, reduced_cost: Any, lower: Any, upper: Any, allowed: float) -> Any:
    """How far a variable is outside its bounds, and its part of the duality gap; for one in
    compiled code, or for all as arrays. `allowed` may press on an infinite bound."""
    down = at_most(allowed * (lower == -np.inf) - reduced_cost, 0.0)
    up = at_most(allowed * (upper == np.inf) + reduced_cost, 0.0)
    above, below = at_most(value - lower, UNBOUNDED), at_most(upper - value, UNBOUNDED)
    return -at_most(above, below), -(down * above + up * below)


def variables(matrix: Any, x: Floats, cost: Floats | float, duals: Floats) -> tuple[Floats, ...]:
    """The variables z and their reduced costs d."""
    return np.append(x, matrix @ x), np.append(cost - duals @ matrix, duals)


def proves_optimum(violation: float, gap: float, objective: float) -> bool:
    """Whether these meet the built-in solvers' tolerances. NaN and infinity fail."""
    allowed = _CERTIFICATES.duality_gap * max(1, abs(objective) / 1000)
    return violation <= _CERTIFICATES.primal and abs(gap) <= allowed and abs(objective) < np.inf


def proves_infeasibility(gap: float, ray: Floats) -> bool:
    return bool(-gap > _CERTIFICATES.infeasibility * abs(ray).max())
