"""A low quantile from many draws, of which only those that a cheap guess ranks lowest are solved.

Unlike a chain, it needs no slope towards a failure. It needs a guess that knows of it.
"""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from vppgen.arrays import Floats
from vppgen.estimators import quantiles
from vppgen.estimators.normals import Normals
from vppgen.estimators.quantiles import TIE, Estimate, Level, Performance, rank_of

SCREENING_CONFIDENCE = 0.99
"""Above 95%, which leaves room for a draw that the guess wrongly passes over."""
# Per draw that is expected below the quantile.
_SOLVED, _KEPT = 2, 20
_BLOCK_NUMBERS = 2_000_000


class Surrogate(Protocol):
    numbers_each: int
    """The memory that a guess takes."""

    def guess(self, points: Floats) -> Floats:
        """Near g where g is low."""

    def learn(self, points: Floats) -> None: ...


def screened_quantile(
    g: Performance,
    surrogate: Surrogate,
    normals: Normals,
    alpha: float,
    bound_alpha: float,
    draws: int,
    cutoff: float,
) -> tuple[Estimate, bool]:
    """The estimate, and whether the draws kept reach past it. Only true values of g count in it,
    and each draw that was not solved is taken to lie above them. `draws` must be enough for
    Wilks' bound."""
    rank = rank_of(alpha, draws)
    points, guess_beyond = _lowest_guesses(surrogate, normals, draws, _KEPT * rank)
    values, evaluations = np.zeros(len(points)), np.full(len(points), -1)
    while True:
        is_open = evaluations < 0
        ranked = np.argsort(np.where(is_open, surrogate.guess(points) + TIE, values), kind="stable")
        lowest = ranked[: _SOLVED * rank]
        if not len(new := lowest[is_open[lowest]]):
            break
        values[new] = g(points[new], cutoff)
        evaluations[new] = np.sum(~is_open) + np.arange(len(new))
        surrogate.learn(points[new])

    values = values[lowest]
    level = Level(len(lowest) / draws, values, evaluations[lowest], float(values[rank]))
    # The number of draws below a value varies by its square root.
    reach = math.sqrt(rank)
    low, high = np.interp([rank - reach, rank + reach], np.arange(len(values)), values)
    is_flat = high - low <= TIE or quantiles.is_on_plateau([level], alpha)
    bound = float(values[quantiles.wilks_rank(draws, bound_alpha, SCREENING_CONFIDENCE) - 1])
    estimate = Estimate(level.threshold, bound, None if is_flat else (high - low) / 2, (level,))
    return estimate, level.threshold <= guess_beyond + TIE


def below(first: Level, screened: Estimate, earlier_evaluations: int) -> Estimate:
    """A screened estimate as the second level under one of independent samples."""
    (level,) = screened.levels
    second = replace(level, evaluations=level.evaluations + earlier_evaluations)
    return replace(screened, levels=(replace(first, threshold=float(level.values.max())), second))


def _lowest_guesses(
    surrogate: Surrogate, normals: Normals, draws: int, kept: int
) -> tuple[Floats, float]:
    """Those points, and a guess that no other lies under."""
    points, guesses = np.zeros((0, normals.dimension)), np.zeros(0)
    block = max(1, _BLOCK_NUMBERS // surrogate.numbers_each)
    for done in range(0, draws, block):
        more = normals.independent(min(block, draws - done))
        points, guesses = np.vstack([points, more]), np.append(guesses, surrogate.guess(more))
        lowest = np.argsort(guesses, kind="stable")[:kept]
        points, guesses = points[lowest], guesses[lowest]
    return points, float(guesses[-1]) if draws > kept else math.inf
