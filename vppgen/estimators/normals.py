"""Random points in standard normal space."""

import hashlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from vppgen.arrays import Floats


class Normals:
    """Points with `unnamed` coordinates, and then one for each name.

    A named coordinate has a stream of its own, so its numbers do not depend on which others
    exist. That gives related cases common random numbers.
    """

    def __init__(self, seed: Sequence[int], unnamed: int, names: Sequence[str] = ()) -> None:
        self.rng = np.random.default_rng(seed)
        self.dimension = unnamed + len(names)
        keys = (hashlib.sha256(name.encode(errors="replace")).digest()[:16] for name in names)
        own = [(np.random.default_rng([*seed, int.from_bytes(key)]), 1) for key in keys]
        self._streams = [(self.rng, unnamed), *own]

    def independent(self, count: int) -> Floats:
        return self._drawn(lambda rng, width: rng.standard_normal((count, width)))

    def uniform(self, count: int) -> Floats:
        return self._drawn(lambda rng, width: rng.random((count, width)))

    def latin_hypercube(self, count: int) -> Floats:
        """Each coordinate has one point in each of `count` equally likely slices."""
        order = np.arange(count, dtype=float)
        slices = self._drawn(lambda rng, width: rng.permuted(np.tile(order, (width, 1)), axis=1).T)
        return np.asarray(ndtri(np.clip((slices + self.uniform(count)) / count, 1e-16, 1 - 1e-16)))

    def _drawn(self, draw: Callable[[Generator, int], Floats]) -> Floats:
        return np.hstack([draw(rng, width) for rng, width in self._streams])
