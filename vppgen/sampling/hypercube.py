"""Latin hypercubes in standard normal space."""

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats


def latin_hypercube(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """`count` points of which each coordinate has one in each of `count` equally likely slices."""
    slices = rng.permuted(np.tile(np.arange(count), (dimension, 1)), axis=1).T
    uniform = (slices + rng.random((count, dimension))) / count
    return np.asarray(ndtri(np.clip(uniform, 1e-16, 1 - 1e-16)))
