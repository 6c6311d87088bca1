"""The offer that fails on a new day with probability α at most, from the values of past days.

`values` is indexed [day, draw], the oldest day first; `ages` count the days before the new one.
`is_outage` marks the days that are of another kind, and so say nothing of the others' tail.
"""

import math
from typing import NamedTuple

import numpy as np

from vppgen.arrays import Flags, Floats, Ints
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


def promise(values: Floats, ages: Floats, alpha: float, is_outage: Flags | None = None) -> Promise:
    (days, draws), is_apart = values.shape, _apart(values, is_outage)
    pooled, aim = np.sort(values, axis=None), _adapted(values[:, 0], ages, alpha)
    estimate = float(pooled[rank_of(alpha, len(pooled))])
    if alpha * (days + 1) < 1 - 1e-9:
        estimate = min(estimate, _tails(values, is_apart, alpha, is_cautious=False))
    if (room := aim * (days + 1) - 1) < -1e-9:
        offer = _tails(values, is_apart, aim, is_cautious=True)
        offer = min(offer, float(pooled[rank_of(aim, len(pooled))]))
        return Promise(min(offer, estimate), estimate, aim, True)
    # The new day counts as one whose draws all fail. With one draw a day, that is rank ⌊α(n + 1)⌋.
    offer = float(pooled[math.floor(draws * room + 1e-6)])
    return Promise(min(offer, estimate), estimate, aim, False)


def deciding_days(values: Floats, alpha: float, is_outage: Flags, is_extrapolated: bool) -> Ints:
    """Their places, the worst first: the lowest share α, with all that tie, and the outages that
    lie under every other day. For a tail with no such outages, the days that weigh most in it."""
    means, is_apart = values.mean(axis=1), _apart(values, is_outage)
    count = rank_of(alpha, len(values)) + 1
    if is_extrapolated and not is_apart.any():
        count = max(count, _FEWEST_TAIL_DAYS)
    order = np.argsort(means, kind="stable")
    above = means - means[order[count - 1]]
    # What most days share is the plant's own limit, and none of them holds it down.
    is_plateau = np.mean(abs(above) <= TIE) > 0.5
    decides = is_apart | (above < (-TIE if is_plateau else TIE))
    return np.asarray(order[decides[order]])


def _apart(values: Floats, is_outage: Flags | None) -> Flags:
    """The outages that lie under every other day. The rest did the plant no harm to speak of."""
    if is_outage is None or is_outage.all():
        return np.zeros(len(values), dtype=bool)
    means = values.mean(axis=1)
    return np.asarray(means < means[~is_outage].min() - TIE)


def _adapted(values: Floats, ages: Floats, alpha: float) -> float:
    """The aim after adaptive conformal inference (Gibbs and Candès 2021) along the last days, each
    judged by those that were known before it. It never rises above α."""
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
            change = _STEP * alpha * (alpha - 1 if has_failed else alpha)
            aim = min(max(aim + change, _LOWEST_AIM * alpha), alpha)
    return aim


def _tails(values: Floats, is_apart: Flags, alpha: float, is_cautious: bool) -> float:
    """The lower quantile of the two kinds of day, each with a tail and a rate of its own. The step
    between them is no slope."""
    return min(
        _tail(kind, alpha * (len(values) + 1) / (len(kind) + 1), is_cautious)
        for kind in (values[~is_apart], values[is_apart])
        if len(kind) > 1
    )


def _tail(values: Floats, alpha: float, is_cautious: bool) -> float:
    """The α-quantile if the logarithm falls exponentially under the lowest tenth. The cautious form
    allows for how few days tell its slope."""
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
