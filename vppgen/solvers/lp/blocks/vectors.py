"""Loops over short vectors, for which NumPy's operators would allocate."""

from vppgen.arrays import Floats
from vppgen.solvers.lp.blocks.jit import inline


@inline
def fill(vector: Floats, value: float) -> None:
    for at in range(len(vector)):
        vector[at] = value


@inline
def add(target: Floats, factor: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += factor * source[at]


@inline
def squared_length(vector: Floats) -> float:
    # Two sums run side by side, and in the same order on every machine.
    even, odd = vector[len(vector) - 1] ** 2 * (len(vector) & 1), 0.0
    for at in range(len(vector) // 2):
        even, odd = even + vector[2 * at] ** 2, odd + vector[2 * at + 1] ** 2
    return float(even + odd)
