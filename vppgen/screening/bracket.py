"""A low quantile of many draws, from a surrogate value for each and the true values of a few.

The surrogate's residuals are measured on draws near the quantile before it has learnt from them.
With the worst of those on every unsolved draw, Wilks' order statistic is a safe bound; with the
best, it is as high as it could be. Draws between the two are solved until they meet. The worst is
never a gain: surrogate values that are too low can hide draws that are as bad as they say.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators.quantiles import TIE, rank_of, wilks_rank
from vppgen.screening.settings import ScreeningSettings

# Under the size of a tie, so that 90 kW is not bid as 89.
_DIGITS = 7


@dataclass(frozen=True)
class Bracket:
    value: float
    lower_bound: float
    standard_error: float | None
    width: float
    """By how much solving all draws might raise the bound."""


def bracketed_quantile(
    surrogate: Callable[[], Floats],
    solve: Callable[[Ints, Floats], Floats],
    alpha: float,
    bound_alpha: float,
    most_solves: int,
    gap: float,
    settings: ScreeningSettings,
    enough: float = 0.0,
) -> Bracket:
    """`solve` gets draws' numbers and surrogate values, and may improve the surrogate. Its values
    may be `gap` under the truth. A width of the share `enough` ends it at once. The draws must be
    enough for Wilks' bound."""
    predicted, batch = surrogate(), settings.solves_at_a_time
    rank = rank_of(alpha, len(predicted))
    bound_rank = wilks_rank(len(predicted), bound_alpha, settings.confidence) - 1
    solved, values, residuals = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)
    tail = lowest(predicted, rank + batch)
    ranks = np.linspace(bound_rank, max(rank, bound_rank + batch - 1), batch)
    new = np.unique(tail[ranks.astype(int).clip(max=len(tail) - 1)])
    while True:
        found = solve(new, predicted[new])
        residuals = np.append(residuals, found - predicted[new])[-settings.residuals_kept :]
        solved, values, predicted = np.append(solved, new), np.append(values, found), surrogate()
        # No residual moves the others among the lowest, of which twice the rank may be looked at.
        last = min(2 * (rank + batch) + len(solved), len(predicted) - 1)
        is_low = predicted <= _smallest(predicted, last) + np.ptp(residuals)
        is_low[solved] = True
        draws = np.flatnonzero(is_low)
        low_predicted, places = predicted[draws], np.searchsorted(draws, solved)
        worst, best = residuals.min(keepdims=True, initial=0), residuals.max(keepdims=True)
        safe, likely, hopeful = (
            _with_residuals(low_predicted, dealt, places, values)
            for dealt in (worst, residuals, best)
        )
        low, middle, high = (
            round(_smallest(outcome, bound_rank), _DIGITS)
            for outcome in (safe, low_predicted, hopeful)
        )
        error = _standard_error(likely, rank, len(predicted), settings.steepest_tail)
        is_open = (safe < high - TIE) & (hopeful > low + TIE) & (safe < hopeful)
        left = most_solves - len(solved)
        # On a plateau, the differences are the solver's own, and no number of solves ends them.
        is_near = high - low <= gap * high and is_open.sum() > left
        is_closed = high - low <= max((error or 0.0) / 2, TIE) or is_near
        is_done = (
            is_closed and len(residuals) == settings.residuals_kept
        ) or high - low < enough * high
        if left <= 0 or is_done or len(solved) == len(predicted):
            value = round(_smallest(likely, rank), _DIGITS)
            if error is not None:
                error = math.hypot(error, residuals.std() / math.sqrt(len(residuals)))
            return Bracket(value, min(low, value), error, high - low)
        distance = abs(low_predicted - middle) + np.where(is_open, 0, 1 + 2 * high)
        distance[places] = np.inf
        new = draws[lowest(distance, min(batch, len(draws) - len(solved)))]


def _with_residuals(predicted: Floats, residuals: Floats, solved: Ints, values: Floats) -> Floats:
    """Each draw's true value if it is solved, else its prediction with the residuals in turn."""
    # NumPy is slow to repeat one number.
    dealt = np.resize(residuals, len(predicted)) if len(residuals) > 1 else residuals
    found = (predicted + dealt).clip(min=0)
    found[solved] = values
    return found


def lowest(values: Floats, count: int) -> Ints:
    """The places of the lowest values, in order; of equal ones the earliest."""
    below = np.flatnonzero(values <= _smallest(values, min(count, len(values)) - 1))
    return below[np.argsort(values[below], kind="stable")[:count]]


def _smallest(values: Floats, rank: int) -> float:
    return float(np.partition(values, rank)[rank])


def _standard_error(values: Floats, rank: int, draws: int, steepest: float) -> float | None:
    """Of that order statistic, or None on a plateau."""
    # The number of draws below a value varies by its square root.
    reach = math.sqrt(max(rank, 1) * (1 - rank / draws))
    # A window of twice that is steadier.
    ends = max(rank - round(2 * reach), 0), min(rank + round(2 * reach) + 1, len(values) - 1)
    low, middle, high = np.partition(values, (ends[0], rank, ends[1]))[[ends[0], rank, ends[1]]]
    if min(high - middle, middle - low) <= TIE:
        return None
    # A cliff further down is another way to fail, and says nothing of the slope here.
    rise = high - middle + min(middle - low, steepest * (high - middle))
    return float(rise * reach / (ends[1] - ends[0]))
