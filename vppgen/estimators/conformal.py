"""The offer that fails on a new day with probability α at most, from the values of past days.

`values` is indexed [day, draw], the oldest day first; `ages` count the days before the new one.
"""

import math
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import TIE, rank_of

_TAIL_SHARE, _FEWEST_TAIL_DAYS = 0.1, 4
# In units of α: what a failure takes off the aim, and how low that may go.
_STEP, _LOWEST_AIM = 0.1, 0.1
_FAILURES_REMEMBERED = 6
LEAD_DAYS = 2
"""The age of the youngest day that is known at a bid."""


class Promise(NamedTuple):
    offer: float
    estimate: float
    """Of the α-quantile."""
    aimed_alpha: float
    """Under α after more failures than that allows."""
    is_extrapolated: bool


def promise(values: Floats, ages: Floats, alpha: float) -> Promise:
    days, draws = values.shape
    pooled, aim = np.sort(values, axis=None), _adapted(values[:, 0], ages, alpha)
    estimate = float(pooled[rank_of(alpha, len(pooled))])
    if alpha * (days + 1) < 1 - 1e-9:
        estimate = min(estimate, _tail(values, alpha, is_cautious=False))
    if (room := aim * (days + 1) - 1) < -1e-9:
        offer = min(_tail(values, aim, is_cautious=True), float(pooled[rank_of(aim, len(pooled))]))
        return Promise(min(offer, estimate), estimate, aim, True)
    # The new day counts as one whose draws all fail. With one draw a day, that is rank ⌊α(n + 1)⌋.
    offer = float(pooled[math.floor(draws * room + 1e-6)])
    return Promise(min(offer, estimate), estimate, aim, False)


def _adapted(values: Floats, ages: Floats, alpha: float) -> float:
    """Adaptive conformal inference (Gibbs and Candès 2021) along the last days, each judged by
    those that were known before it. The aim never rises above α."""
    if alpha * len(values) < 1 - 1e-9:
        return alpha
    recent = slice(-round(_FAILURES_REMEMBERED / alpha), None)
    is_known = ages >= ages[recent, None] + LEAD_DAYS
    counts, lower = (
        is_known.sum(axis=1),
        (is_known & (values <= values[recent, None] + TIE)).sum(axis=1),
    )
    aim = alpha
    for count, not_above in zip(counts.tolist(), lower.tolist(), strict=True):
        if alpha * (count + 1) >= 1 - 1e-9:
            has_failed = not_above < max(math.floor(aim * (count + 1) + 1e-9), 1)
            aim = min(max(aim + _STEP * alpha * (alpha - has_failed), _LOWEST_AIM * alpha), alpha)
    return aim


def _tail(values: Floats, alpha: float, is_cautious: bool) -> float:
    """The logarithm falls exponentially under the lowest tenth. The cautious form allows for how
    few days tell its slope."""
    days, draws = values.shape
    order = np.argsort(values, axis=None, kind="stable")
    count = min(max(int(_TAIL_SHARE * (days + 1)), _FEWEST_TAIL_DAYS), days - 1) * draws
    lowest = values.ravel()[order[: count + 1]]
    if lowest[0] <= TIE:
        # Declared errors may reach 0 more rarely than α; a day that did says it is no rarer.
        lowest = lowest[lowest > TIE]
        if count + 1 - len(lowest) >= min(alpha * values.size, draws):
            return 0.0
    slope = float(np.log(lowest[-1] / lowest[:-1]).mean())
    odds = max((count / draws + 1) / (days + 1) / alpha, 1.0)
    witnesses = len(np.unique(order[:count] // draws))
    depth = witnesses * (odds ** (1 / witnesses) - 1) if is_cautious else math.log(odds)
    return float(lowest[-1] * math.exp(-slope * depth))
