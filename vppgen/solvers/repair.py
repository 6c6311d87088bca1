"""Turn a relaxed solution into a real schedule, by fixing binaries and re-solving."""

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.solvers.lazy import LazyProblem

_TOLERANCE_KW = 1e-8
_OPEN = -1
_MOST_SOLVES = 400


def repair(problem: LazyProblem, x: Floats, hasty: bool) -> Floats | None:
    """A solution that some integer values of the binaries allow, or None if none was found.

    Only the binaries that `x` needs fractional are fixed, round by round. A hasty repair also
    keeps every clear choice between two columns, which takes fewer rounds but finds less.
    The problem is left restricted, with the duals of the solution returned.
    """
    binaries = problem.reduction.binaries
    values = np.full(len(binaries.binary), _OPEN)
    reversed_once = np.zeros(len(values), dtype=bool)
    new = np.zeros(len(values), dtype=bool)
    solution: Floats | None = x
    for _ in range(_MOST_SOLVES):
        if solution is not None:
            excess = binaries.excess(solution)
            new = (values == _OPEN) & (excess.min(axis=0) > _TOLERANCE_KW)
            if not new.any():
                return solution
            if hasty and (new & binaries.exclusive).any():
                is_clear = excess.max(axis=0) > _TOLERANCE_KW
                new |= (values == _OPEN) & binaries.exclusive & is_clear
            # A device that runs below its minimum is needed, so switching it on seldom fails.
            values[new] = np.where(binaries.exclusive, excess.argmin(axis=0), 1)[new]
        else:
            suspects = np.flatnonzero(new & ~reversed_once)
            culprit = _most_to_blame(problem, suspects, values[suspects])
            if culprit is None:
                return None
            values[culprit] = 1 - values[culprit]
            reversed_once[culprit] = True
        fixed = np.flatnonzero(values != _OPEN)
        problem.restrict(*binaries.bounds(fixed, values[fixed]))
        solution = problem.solve()
    return None


def _most_to_blame(problem: LazyProblem, suspects: Ints, values: Ints) -> int | None:
    columns, _, upper = problem.reduction.binaries.bounds(suspects, values)
    blame = problem.conflict()[columns] * np.where(np.isfinite(upper), 1, -1)
    return int(suspects[blame.argmax()]) if (blame > _TOLERANCE_KW).any() else None
