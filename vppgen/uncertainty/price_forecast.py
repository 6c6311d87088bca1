"""The results that an auction may give, from those of the days before.

With y = asinh(price / scale), a lot's slow mean m and a few terms x that are known a day ahead, the
forecast of y is m + β·x. One β is fitted to all past days and lots, whose errors give the spread.
"""

import numpy as np

from vppgen.arrays import Floats, Ints

_SLOW_DAYS, _FAST_DAYS, _ERROR_DAYS = 14, 2, 30
"""Half-lives."""
_SCALE_DAYS, _WEEK = 30, 7
_SMALL_SHARE, _LOW_QUANTILE, _REFITS = 0.1, 0.15, 4
_QUANTILES = (np.arange(100) + 0.5) / 100


def likely_results(prices: Floats, day: int, lot_days: Ints, is_paid_as_bid: bool) -> Floats:
    """Equally likely and rising, indexed [lot, result].

    `prices` is indexed [day, lot], and ends on the eve of `day`. Each lot has one in its last 30.
    """
    sizes = np.abs(prices[-_SCALE_DAYS:])
    scale = float(np.median(sizes[sizes > 0])) if np.any(sizes > 0) else 1.0
    small = _SMALL_SHARE * scale
    # A bid that is paid its own price gains nothing from a spike, and loses all in a dip.
    scale = small if is_paid_as_bid else scale
    days = np.vstack([np.arange(day - len(prices), day)[:, None] + 0 * lot_days, lot_days])
    forecasts = scale * np.sinh(_forecasts(np.arcsinh(prices / scale), days, is_paid_as_bid))
    # Errors grow with the level, so they are taken in what is nearly a logarithm.
    logs = np.arcsinh(forecasts / small)
    likely = logs[-1][:, None] + _recent_quantiles(np.arcsinh(prices / small) - logs[:-1])
    # Prices are negative only in a market where they have been.
    return np.asarray(np.round(small * np.sinh(likely), 8).clip(min(np.nanmin(prices), 0)))


def _forecasts(y: Floats, days: Ints, is_low: bool) -> Floats:
    """For each day and the one after the last: the mean, or a low quantile."""
    slow = _means_before(y, _SLOW_DAYS)
    deviations = y - slow[:-1]
    if not (is_known := ~np.isnan(deviations)).any():
        return slow
    if is_low:
        last = _last_before(y) - slow
        terms = [last, _mean_of_day(last), _least_of_week_before(y) - slow, np.ones_like(slow)]
    else:
        terms = [_means_before(y, _FAST_DAYS) - slow, _means_of_like_days(y, days) - slow]
    x, count = np.nan_to_num(np.stack(terms, axis=-1)), int(is_known.any(axis=1).sum())
    return np.asarray(slow + x @ _fitted(x[:-1][is_known], deviations[is_known], count, is_low))


def _means_before(y: Floats, half_life_days: float) -> Floats:
    """Of the earlier days, for each day and the one after the last; NaN if there is none."""
    weights = ~np.isnan(y) * 2 ** (np.arange(len(y))[:, None] / half_life_days)
    totals = np.cumsum(weights, axis=0)
    means = np.cumsum(weights * np.nan_to_num(y), axis=0) / np.where(totals > 0, totals, np.nan)
    return _later(means, 1)


def _later(y: Floats, days: int) -> Floats:
    return np.vstack([np.full((days, y.shape[1]), np.nan), y])[: len(y) + 1]


def _last_before(y: Floats) -> Floats:
    rows = np.maximum.accumulate(~np.isnan(y) * np.arange(len(y))[:, None], axis=0)
    return _later(np.take_along_axis(y, rows, axis=0), 1)


def _least_of_week_before(y: Floats) -> Floats:
    return np.asarray(np.fmin.reduce([_later(y, days) for days in range(1, _WEEK + 1)]))


def _mean_of_day(values: Floats) -> Floats:
    return np.broadcast_to(np.nan_to_num(values).mean(axis=1, keepdims=True), values.shape)


def _means_of_like_days(y: Floats, days: Ints) -> Floats:
    """Of weekends for a weekend, and else of weekdays."""
    is_weekday = np.is_busday(days.astype("datetime64[D]"))
    of_weekdays, of_weekends = (
        _means_before(np.where(is_weekday[:-1] == kind, y, np.nan), _SLOW_DAYS)
        for kind in (True, False)
    )
    return np.where(is_weekday, of_weekdays, of_weekends)


def _fitted(x: Floats, y: Floats, days: int, is_low: bool) -> Floats:
    """By least squares or, reweighted, for a low quantile. A ridge worth one day draws the first
    term's weight to a half and the others to 0, so that few days give nothing wild."""
    unit, weights = np.eye(x.shape[1]), np.ones(len(y))
    for _ in range(1 + _REFITS * is_low):
        weighted = x.T * weights
        products = weighted @ x
        ridge = np.trace(products) / len(unit) / days + 1e-9
        beta = np.linalg.solve(products + ridge * unit, weighted @ y + ridge * unit[0] / 2)
        sizes = np.abs(errors := y - x @ beta)
        sides = np.where(errors > 0, _LOW_QUANTILE, 1 - _LOW_QUANTILE)
        weights = sides / np.maximum(sizes, sizes.mean() / 2 + 1e-6)
    return np.asarray(beta)


def _recent_quantiles(errors: Floats) -> Floats:
    days, lots = np.nonzero(~np.isnan(errors))
    if not len(days):
        return np.zeros(1)
    order = np.argsort(known := errors[days, lots])
    weights = np.cumsum(2 ** (days[order] / _ERROR_DAYS))
    return np.asarray(known[order][np.searchsorted(weights, _QUANTILES * weights[-1])])
