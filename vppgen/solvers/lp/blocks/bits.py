"""Sets of numbers: as bits, which give their members in order, and as a list with flags."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from vppgen.arrays import Flags, Ints
from vppgen.solvers.lp.blocks.jit import inline
from vppgen.solvers.lp.blocks.tableau import Indices


@inline
def enlist(listed: Indices, is_listed: Flags, count: int, number: int | np.uint64) -> int:
    """Returns the new count. It has no branch, which the processor could not foresee."""
    listed[np.uint64(count)] = number
    count += not is_listed[number]
    is_listed[number] = True
    return count


@inline
def mark(bits: Ints, number: int) -> None:
    bits[np.uint64(number >> 6)] |= 1 << (number & 63)


@inline
def flip(bits: Ints, number: int) -> None:
    bits[np.uint64(number >> 6)] ^= 1 << (number & 63)


@inline
def is_marked(bits: Ints, number: int) -> bool:
    return bool(bits[np.uint64(number >> 6)] & (1 << (number & 63)))


@inline
def next_marked(bits: Ints, number: int, end: int) -> int:
    """The first from `number` on, or one from `end` on if there is none before it."""
    while number < end:
        word = bits[np.uint64(number >> 6)] >> (number & 63)
        if word:
            return int(number + trailing_zeros(word))
        number = (number | 63) + 1
    return end


@inline
def list_marked(bits: Ints, first_word: int, end_word: int, found: Indices) -> int:
    """Fills in their distances from the first word's start, and returns how many there are."""
    count = 0
    for at in range(end_word - first_word):
        word = bits[first_word + at]
        while word:
            bit = trailing_zeros(word)
            found[count], count = 64 * at + bit, count + 1
            word ^= 1 << bit
    return count
