"""Quantiles from independent samples, their confidence bounds, and what all estimators share.

Their target is q* = sup{q : P(g < q) ≤ α}. Each also takes a `bound_alpha` of at most α, whose
quantile its confidence bound is for.
"""

import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import bdtr, bdtrc, betaincinv, ndtri

from vppgen.arrays import Floats, Ints
from vppgen.settings.tolerances import TOLERANCES

Performance: TypeAlias = Callable[[Floats, float], Floats]
"""g at each row of standard normals. Where g exceeds the second argument, any number between
the two will do."""

CONFIDENCE = 0.95
TIE = TOLERANCES.answers.tie_kw
# One hypercube says nothing about its own error; the spread between several does.
_HYPERCUBES = 10
_RESAMPLES = 200


class Normals:
    """Points with `unnamed` coordinates, and then one for each name.

    A named coordinate has a stream of its own, so its numbers do not depend on which others
    exist. That gives related cases common random numbers.
    """

    def __init__(self, seed: Sequence[int], unnamed: int, names: Sequence[str] = ()) -> None:
        self.rng = np.random.default_rng(seed)
        self.dimension = unnamed + len(names)
        keys = (hashlib.sha256(name.encode(errors="replace")).digest()[:16] for name in names)
        named = [(np.random.default_rng([*seed, int.from_bytes(key)]), 1) for key in keys]
        self._streams = [(self.rng, unnamed), *named]

    def independent(self, count: int) -> Floats:
        return self._drawn(lambda rng, width: rng.standard_normal((count, width)))

    def uniform(self, count: int) -> Floats:
        return self._drawn(lambda rng, width: rng.random((count, width)))

    def latin_hypercube(self, count: int) -> Floats:
        """Points of which each coordinate has one in each of `count` equally likely slices."""
        order = np.arange(count, dtype=float)
        slices = self._drawn(lambda rng, width: rng.permuted(np.tile(order, (width, 1)), axis=1).T)
        return np.asarray(ndtri(np.clip((slices + self.uniform(count)) / count, 1e-16, 1 - 1e-16)))

    def _drawn(self, draw: Callable[[Generator, int], Floats]) -> Floats:
        return np.hstack([draw(rng, width) for rng, width in self._streams])


@dataclass(frozen=True)
class Level:
    """Samples from the region that lies within the previous level's threshold."""

    probability: float
    """Of that region."""
    values: Floats
    evaluations: Ints
    """Which evaluation of g gave each value, counted from 0. Chains repeat some."""
    threshold: float
    """Where the next level begins; for the last, the estimate."""


@dataclass(frozen=True)
class Estimate:
    value: float
    lower_bound: float | None
    """At most q* with 95% confidence; None if the samples cannot support that."""
    standard_error: float | None
    """None on a plateau, where the density is no guide."""
    levels: tuple[Level, ...]


def rank_of(share: float, count: int) -> int:
    """Where q* stands among `count` sorted values, from 0."""
    return min(math.floor(share * count + 1e-9), count - 1)


def level_holding(levels: Sequence[Level], probability: float) -> int:
    """The deepest level whose region contains the quantile."""
    holds = [at for at, level in enumerate(levels) if level.probability > probability * (1 + 1e-9)]
    return max(holds, default=0)


def quantile(levels: Sequence[Level], probability: float) -> float:
    level = levels[level_holding(levels, probability)]
    rank = rank_of(probability / level.probability, len(level.values))
    return float(np.partition(level.values, rank)[rank])


def is_on_plateau(levels: Sequence[Level], alpha: float) -> bool:
    """Whether many distinct samples share the quantile's value."""
    level = levels[level_holding(levels, alpha)]
    tied = level.evaluations[np.abs(level.values - quantile(levels, alpha)) <= TIE]
    return len(np.unique(tied)) >= max(5, rank_of(alpha / level.probability, len(level.values)) / 5)


def wilks_rank(count: int, alpha: float, confidence: float = CONFIDENCE) -> int:
    """The highest rank, from 1, that is at most q* among `count` independent values; else 0."""
    return int(np.sum(bdtr(np.arange(rank_of(alpha, count) + 1), count, alpha) <= 1 - confidence))


def wilks_bound(values: Floats, alpha: float) -> float | None:
    rank = wilks_rank(len(values), alpha)
    return float(np.sort(values)[rank - 1]) if rank else None


def wilks_count(alpha: float) -> int:
    """How many independent values `wilks_bound` needs."""
    return math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-alpha))


def evaluate_lowest(g: Performance, blocks: Iterable[Floats], lowest: int) -> list[Floats]:
    """g for each block, insisting on exact values only for the `lowest` smallest overall."""
    found: list[Floats] = []
    smallest = np.zeros(0)
    for block in blocks:
        found.append(g(block, smallest[-1] + TIE if len(smallest) == lowest else math.inf))
        smallest = np.sort(np.concatenate([smallest, found[-1]]))[:lowest]
    return found


def least_share(tries: ArrayLike, misses: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """Clopper and Pearson's lower bound on the probability of no miss."""
    hits = np.subtract(tries, misses)
    return np.where(
        hits > 0, betaincinv(np.maximum(hits, 1), np.add(misses, 1), 1 - confidence), 0.0
    )


def is_consistent(tries: int, failures: int, reliability: float) -> bool:
    """False if the reliability would give this many failures in under 5% of tries."""
    return not failures or bool(bdtrc(failures - 1, tries, 1 - reliability) >= 1 - CONFIDENCE)


def default_count(alpha: float) -> int:
    return max(math.ceil(9 / alpha * (1 - 1e-9)), _HYPERCUBES)


def hypercubes(normals: Normals, count: int) -> Iterator[Floats]:
    """The points of a direct estimate."""
    sizes = [len(range(first, count, _HYPERCUBES)) for first in range(min(_HYPERCUBES, count))]
    return map(normals.latin_hypercube, sizes)


def monte_carlo_quantile(
    g: Performance, normals: Normals, alpha: float, bound_alpha: float, count: int
) -> Estimate:
    decisive = rank_of(3 * alpha, count) + 1
    parts = evaluate_lowest(g, hypercubes(normals, count), decisive)
    return quantile_of_parts(parts, alpha, bound_alpha, normals.rng)


def quantile_of_parts(
    parts: list[Floats], alpha: float, bound_alpha: float, rng: np.random.Generator
) -> Estimate:
    """The estimate from values in parts that are independent of each other."""
    values = np.concatenate(parts)
    count = len(values)
    estimate = float(np.sort(values)[rank_of(alpha, count)])
    levels = (Level(1.0, values, np.arange(count), estimate),)
    error = None if is_on_plateau(levels, alpha) else _bootstrap_error(parts, alpha, rng)
    return Estimate(estimate, wilks_bound(values, bound_alpha), error, levels)


def _bootstrap_error(parts: list[Floats], alpha: float, rng: np.random.Generator) -> float | None:
    """The estimate's spread when whole hypercubes are drawn again with replacement."""
    sizes = np.array([len(part) for part in parts])
    tails = [np.sort(part)[: rank_of(alpha, int(sizes.max()) * len(parts)) + 1] for part in parts]
    estimates = []
    for drawn in rng.integers(len(parts), size=(_RESAMPLES, len(parts))):
        rank = rank_of(alpha, int(sizes[drawn].sum()))
        estimates.append(np.partition(np.concatenate([tails[at] for at in drawn]), rank)[rank])
    return float(np.std(estimates)) or None
