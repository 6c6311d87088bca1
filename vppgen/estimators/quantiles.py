"""What the quantile estimators share. Their target is q* = sup{q : P(g < q) ≤ α}.

Each also takes a `bound_alpha` of at most α, whose quantile its confidence bound is for.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import bdtr

from vppgen.arrays import Floats, Ints
from vppgen.settings.tolerances import TOLERANCES

Performance: TypeAlias = Callable[[Floats, float], Floats]
"""g at each row of standard normals. Where g exceeds the second argument, any number between
the two will do."""

CONFIDENCE = 0.95
TIE = TOLERANCES.answers.tie_kw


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
