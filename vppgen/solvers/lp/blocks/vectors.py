"""Loops over short vectors, for which NumPy's operators would allocate."""

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import inline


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
def dot(one: Floats, other: Floats) -> float:
    # Four sums run side by side, and in the same order on every machine.
    a = b = c = d = 0.0
    for at in range(len(one) // 4):
        a, b = a + one[4 * at] * other[4 * at], b + one[4 * at + 1] * other[4 * at + 1]
        c, d = c + one[4 * at + 2] * other[4 * at + 2], d + one[4 * at + 3] * other[4 * at + 3]
    for at in range(len(one) // 4 * 4, len(one)):
        a += one[at] * other[at]
    return a + b + c + d
