"""Each kind of distribution, as a rising function of a standard normal."""

import math

import numpy as np
from scipy.special import ndtr, stdtrit

from vppgen.arrays import Floats
from vppgen.case.uncertainty import Empirical, Error, Normal, StudentT, TruncatedNormal


def error_at(error: Error | None, normals: Floats) -> Floats:
    if error is None:
        return np.zeros(normals.shape)
    if isinstance(error, Normal):
        return error.mean + error.std * normals
    if isinstance(error, StudentT):
        scale = error.scale or (error.std or 0.0) * math.sqrt(max(error.dof - 2, 0) / error.dof)
        # From the nearer tail, where probabilities keep their digits.
        standard = -np.sign(normals) * stdtrit(error.dof, ndtr(-np.abs(normals)))
        return np.asarray(error.mean + scale * standard)
    if isinstance(error, TruncatedNormal):
        return _truncated(error, normals)
    if isinstance(error, Empirical):
        # On average, a share i / (n + 1) of new errors lies below the i-th of n old ones.
        values = np.sort(np.array(error.values, dtype=float))
        ranks = ndtr(normals) * (len(values) + 1) - 1
        return np.asarray(np.interp(ranks, np.arange(len(values)), values))
    return error.low + (error.high - error.low) * ndtr(normals)


def _truncated(error: TruncatedNormal, normals: Floats) -> Floats:
    from scipy.stats import truncnorm

    low = -np.inf if error.low is None else error.low
    high = np.inf if error.high is None else error.high
    if low == high:
        return np.full(normals.shape, low)
    edges = (low - error.mean) / error.std, (high - error.mean) / error.std
    standard = truncnorm.ppf(np.clip(ndtr(normals), 1e-300, 1 - 1e-16), *edges)
    return np.asarray(np.clip(error.mean + error.std * standard, low, high))
