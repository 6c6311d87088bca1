"""The one check of an LP's answer, whichever solver gave it, from the rows themselves.

With r = A x, the variables z = (x, r) lie between bounds. Any duals y give them the reduced
costs d = (c − Aᵀy, y), and c·x = d·z. So c·x is at least Σ d_j·(the bound that d_j presses on):
x is optimal if it reaches that sum. With c = 0, a sum above 0 proves infeasibility (Farkas).
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from vppgen.arrays import Floats
from vppgen.program.program import Matrix
from vppgen.settings.tolerances import TOLERANCES

_OWN = TOLERANCES.certificates


class Flaw(NamedTuple):
    kind: Literal["primal", "dual", "gap"]
    variable: int
    size: float


class Certifier:
    """For one matrix. All vectors by variable have its columns first and then its rows."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix, self._transposed = matrix, sparse.csr_array(matrix.T)

    def values(self, x: Floats) -> Floats:
        return np.concatenate([x, self.matrix @ x])

    def reduced_costs(self, cost: Floats | float, duals: Floats) -> Floats:
        return np.concatenate([cost - np.asarray(self._transposed @ duals), duals])


def primal_flaw(values: Floats, bounds: Floats, allowed: Floats | float) -> Flaw | None:
    """`bounds` has the lower ones in its first row, and the upper ones in its second."""
    excess = np.maximum(bounds[0] - values, values - bounds[1])
    worst = int(np.argmax(excess - allowed))
    return None if (excess <= allowed).all() else Flaw("primal", worst, excess[worst])


def dual_flaw(
    values: Floats, reduced_costs: Floats, bounds: Floats, allowed: float, allowed_gap: float
) -> Flaw | None:
    """`allowed` is the reduced cost that may press on an infinite bound."""
    pressing, slopes, limits = _pressed_bounds(reduced_costs, bounds, allowed)
    terms = slopes * (values[pressing] - limits)
    if (gap := np.maximum(terms, 0).sum()) <= allowed_gap:
        return None
    worst = int(np.argmax(np.where(np.isinf(limits), abs(slopes), -1) if gap == np.inf else terms))
    kind: Literal["dual", "gap"] = "dual" if gap == np.inf else "gap"
    return Flaw(kind, int(pressing[worst]), abs(slopes[worst]) if kind == "dual" else gap)


def proves_optimum(
    values: Floats, reduced_costs: Floats, bounds: Floats, objective: float, dual: float = _OWN.dual
) -> bool:
    """At the built-in solvers' tolerances. NaN fails."""
    allowed_gap = _OWN.duality_gap * max(1.0, abs(objective) / 1000)
    return not (
        primal_flaw(values, bounds, _OWN.primal)
        or dual_flaw(values, reduced_costs, bounds, dual, allowed_gap)
    )


def proves_infeasibility(
    ray: Floats, reduced_costs: Floats, bounds: Floats, dual: float = _OWN.dual
) -> bool:
    _, slopes, limits = _pressed_bounds(reduced_costs, bounds, dual)
    return bool((slopes * limits).sum() > _OWN.infeasibility * abs(ray).max())


def _pressed_bounds(
    reduced_costs: Floats, bounds: Floats, allowed: float
) -> tuple[np.ndarray, Floats, Floats]:
    limits = np.where(reduced_costs > 0, bounds[0], bounds[1])
    pressing = np.flatnonzero(~(np.isinf(limits) & (abs(reduced_costs) <= allowed)))
    return pressing, reduced_costs[pressing], limits[pressing]
