"""The results that an auction may give, from those of the days before."""

import numpy as np

from vppgen.arrays import Floats

_HALF_LIFE_DAYS = 2.0
_QUANTILES = (np.arange(100) + 0.5) / 100


def likely_results(prices: Floats) -> Floats:
    """Equally likely and rising, indexed [lot, result]. `prices` is indexed [day, lot]."""
    scale = 0.1 * float(np.nanmean(np.abs(prices))) or 1.0
    logs, is_known = np.arcsinh(prices / scale), ~np.isnan(prices)
    weights = is_known * 2 ** (np.arange(len(prices))[:, None] / _HALF_LIFE_DAYS)
    with np.errstate(invalid="ignore"):
        means = np.cumsum(weights * np.nan_to_num(logs), axis=0) / np.cumsum(weights, axis=0)
    errors = logs[1:] - means[:-1]
    errors = errors[~np.isnan(errors)]
    spread = np.quantile(errors, _QUANTILES) if len(errors) else np.zeros(1)
    return np.asarray(np.round(scale * np.sinh(means[-1][:, None] + spread), 8))
