"""Loops over short vectors, for which NumPy's operators would allocate."""

import numpy as np

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import inline
from vppgen.solvers.lp.blocks.tableau import Sparse


@inline
def fill(vector: Floats, value: float) -> None:
    for at in range(len(vector)):
        vector[at] = value


@inline
def copy(target: Floats, source: Floats) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@inline
def add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += factor * source[at]


@inline
def times_row(matrix: Sparse, row: int, x: Floats) -> float:
    total = 0.0
    for at in range(matrix.start[np.uint64(row)], matrix.start[np.uint64(row + 1)]):
        total += matrix.value[at] * x[matrix.column[at]]
    return total


@inline
def dot(one: Floats, other: Floats) -> float:
    # Four sums run side by side, and in the same order on every machine.
    a = b = c = d = 0.0
    for first in range(0, len(one) - 3, 4):
        i, j, k, m = (
            np.uint64(first),
            np.uint64(first + 1),
            np.uint64(first + 2),
            np.uint64(first + 3),
        )
        a, b = a + one[i] * other[i], b + one[j] * other[j]
        c, d = c + one[k] * other[k], d + one[m] * other[m]
    for at in range(len(one) // 4 * 4, len(one)):
        a += one[np.uint64(at)] * other[np.uint64(at)]
    return a + b + c + d
