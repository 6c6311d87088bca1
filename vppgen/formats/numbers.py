"""Numbers as text that reads back to the same bits."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.errors import VppgenError
from vppgen.program.program import Problem


def spelled(values: Floats) -> list[str]:
    # Values repeat across steps and states, and spelling them is the slow part of writing.
    distinct, position = np.unique(values + 0.0, return_inverse=True)
    texts = [repr(value).removesuffix(".0") for value in distinct.tolist()]
    return [texts[at] for at in position.tolist()]


def check_exportable(problem: Problem) -> None:
    """Readers differ on these, and some read them as something else."""
    numbers = np.concatenate([problem.matrix.data, problem.rhs, problem.objective])
    if not np.isfinite(numbers).all() or not (problem.lower <= problem.upper).all():
        raise VppgenError("the problem has a number that is not finite, or crossed bounds")
