"""Direct Monte Carlo with Latin hypercubes."""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.estimators import quantiles
from vppgen.estimators.normals import Normals
from vppgen.estimators.quantiles import Estimate, Level, Performance, rank_of

# One hypercube says nothing about its own error; the spread between several does.
_HYPERCUBES = 10
_RESAMPLES = 200


def default_count(alpha: float) -> int:
    return max(math.ceil(9 / alpha * (1 - 1e-9)), _HYPERCUBES)


def monte_carlo_quantile(
    g: Performance, normals: Normals, alpha: float, bound_alpha: float, count: int
) -> Estimate:
    sizes = [len(range(first, count, _HYPERCUBES)) for first in range(min(_HYPERCUBES, count))]
    decisive = rank_of(3 * alpha, count) + 1
    parts = quantiles.evaluate_lowest(g, map(normals.latin_hypercube, sizes), decisive)
    return quantile_of_parts(parts, alpha, bound_alpha, normals.rng)


def quantile_of_parts(
    parts: list[Floats], alpha: float, bound_alpha: float, rng: np.random.Generator
) -> Estimate:
    """From values in parts that are independent of each other."""
    values = np.concatenate(parts)
    count = len(values)
    estimate = float(np.sort(values)[rank_of(alpha, count)])
    levels = (Level(1.0, values, np.arange(count), estimate),)
    error = None if quantiles.is_on_plateau(levels, alpha) else _bootstrap_error(parts, alpha, rng)
    return Estimate(estimate, quantiles.wilks_bound(values, bound_alpha), error, levels)


def _bootstrap_error(parts: list[Floats], alpha: float, rng: np.random.Generator) -> float | None:
    """The estimate's spread when whole hypercubes are drawn again with replacement."""
    sizes = np.array([len(part) for part in parts])
    tails = [np.sort(part)[: rank_of(alpha, int(sizes.max()) * len(parts)) + 1] for part in parts]
    estimates = []
    for drawn in rng.integers(len(parts), size=(_RESAMPLES, len(parts))):
        rank = rank_of(alpha, int(sizes[drawn].sum()))
        estimates.append(np.partition(np.concatenate([tails[at] for at in drawn]), rank)[rank])
    return float(np.std(estimates)) or None
