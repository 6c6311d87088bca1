"""A low quantile of many draws from a guess for each, and the true values of those that decide.

The guess's errors are measured on draws near the quantile before it has learnt from them. With
the worst of those errors on every unsolved draw, Wilks' order statistic is a safe bound; with the
best, it is as high as it could be. Draws between the two are solved until they meet. The worst is
never a gain: guesses that are too low can hide draws that are as bad as guessed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators.quantiles import TIE, rank_of, wilks_rank

CONFIDENCE = 0.975
"""Above 95%, which leaves room for a draw whose guess errs more than any that was seen."""
_AT_A_TIME, _ERRORS_KEPT = 10, 20
_STEEPEST_TAIL = 3.0


@dataclass(frozen=True)
class Bracket:
    value: float
    lower_bound: float
    standard_error: float | None
    width: float
    """By how much solving all draws might raise the bound."""


def bracketed_quantile(
    guesses: Callable[[], Floats],
    solve: Callable[[Ints, Floats], Floats],
    alpha: float,
    bound_alpha: float,
    most_solves: int,
    gap: float,
    enough: float = 0.0,
) -> Bracket:
    """`solve` gets draws' numbers and guesses, and may improve the guesses. Its values may be
    `gap` under the truth. It ends at once at a width of the share `enough`. The draws must be
    enough for Wilks' bound."""
    guessed = guesses()
    rank = rank_of(alpha, len(guessed))
    bound_rank = wilks_rank(len(guessed), bound_alpha, CONFIDENCE) - 1
    solved, values, errors = np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0)
    tail = lowest(guessed, rank + _AT_A_TIME)
    ranks = np.linspace(bound_rank, max(rank, bound_rank + _AT_A_TIME - 1), _AT_A_TIME)
    new = np.unique(tail[ranks.astype(int).clip(max=len(tail) - 1)])
    while True:
        found = solve(new, guessed[new])
        errors = np.append(errors, found - guessed[new])[-_ERRORS_KEPT:]
        solved, values, guessed = np.append(solved, new), np.append(values, found), guesses()
        # No error moves the others among the lowest, of which twice the rank may be looked at.
        last = min(2 * (rank + _AT_A_TIME) + len(solved), len(guessed) - 1)
        is_low = guessed <= _smallest(guessed, last, digits=None) + np.ptp(errors)
        is_low[solved] = True
        draws = np.flatnonzero(is_low)
        low_guesses, places = guessed[draws], np.searchsorted(draws, solved)
        safe, likely, hopeful = (
            _with_errors(low_guesses, own, places, values)
            for own in (errors.min(keepdims=True, initial=0), errors, errors.max(keepdims=True))
        )
        low, middle, high = (_smallest(own, bound_rank) for own in (safe, low_guesses, hopeful))
        error = _standard_error(likely, rank, len(guessed))
        is_open = (safe < high - TIE) & (hopeful > low + TIE) & (safe < hopeful)
        left = most_solves - len(solved)
        # On a plateau, the differences are the solver's own, and no number of solves ends them.
        is_near = high - low <= gap * high and is_open.sum() > left
        is_closed = high - low <= max((error or 0.0) / 2, TIE) or is_near
        is_done = (is_closed and len(errors) == _ERRORS_KEPT) or high - low < enough * high
        if left <= 0 or is_done or len(solved) == len(guessed):
            value = _smallest(likely, rank)
            if error is not None:
                error = math.hypot(error, errors.std() / math.sqrt(len(errors)))
            return Bracket(value, min(low, value), error, high - low)
        distance = abs(low_guesses - middle) + np.where(is_open, 0, 1 + 2 * high)
        distance[places] = np.inf
        new = draws[lowest(distance, min(_AT_A_TIME, len(draws) - len(solved)))]


def _with_errors(guessed: Floats, errors: Floats, solved: Ints, values: Floats) -> Floats:
    """The errors are dealt out in turn."""
    found = (
        guessed + np.resize(errors, len(guessed)) if errors[1:].size else guessed + errors
    ).clip(min=0)
    found[solved] = values
    return found


def lowest(values: Floats, count: int) -> Ints:
    """In order; of equal values the earliest."""
    below = np.flatnonzero(values <= _smallest(values, min(count, len(values)) - 1, digits=None))
    return below[np.argsort(values[below], kind="stable")[:count]]


def _smallest(values: Floats, rank: int, digits: int | None = 7) -> float:
    found = float(np.partition(values, rank)[rank])
    return found if digits is None else round(found, digits)


def _standard_error(values: Floats, rank: int, draws: int) -> float | None:
    """The number of draws below a value varies by its square root. None on a plateau."""
    reach = math.sqrt(max(rank, 1) * (1 - rank / draws))
    # A window of twice that is steadier.
    ends = max(rank - round(2 * reach), 0), min(rank + round(2 * reach) + 1, len(values) - 1)
    low, middle, high = np.partition(values, (ends[0], rank, ends[1]))[[ends[0], rank, ends[1]]]
    if min(high - middle, middle - low) <= TIE:
        return None
    # A cliff further down is another way to fail, and says nothing of the slope here.
    rise = high - middle + min(middle - low, _STEEPEST_TAIL * (high - middle))
    return float(rise * reach / (ends[1] - ends[0]))
