"""From values over intervals of any length to one value per step."""

import numpy as np

from vppgen.arrays import Floats

_HOUR_S = 3600
_STEADY_ROWS = 3


def inferred_lengths(starts_s: Floats, single_s: float) -> Floats:
    """How long each of these rising stamps holds: until the next, unless rows are missing there.

    The resolution may change within a file, so the nearest steady stretch gives it.
    """
    gaps = np.diff(starts_s)
    if not len(gaps):
        return np.full(len(starts_s), single_s)
    run = np.cumsum(np.append(False, gaps[1:] != gaps[:-1]))
    is_steady = (np.bincount(run)[run] >= _STEADY_ROWS) & (gaps <= max(_HOUR_S, 1.05 * gaps.min()))
    if is_steady.any():
        steady = np.flatnonzero(is_steady)
        nearest = np.rint(np.interp(starts_s, starts_s[steady], np.arange(len(steady)))).astype(int)
        resolution = gaps[steady[nearest]]
    else:
        resolution = np.full(len(starts_s), gaps.min())
    to_next = np.append(gaps, np.inf)
    # A day has 25 hours when the clocks go back.
    return np.where(to_next <= 1.1 * resolution, to_next, resolution)


def step_means(
    starts_s: Floats, ends_s: Floats, values: Floats, step_s: float, steps: int
) -> Floats:
    """Times count from the first step's start. NaN for a step that is not wholly covered."""
    first = np.clip(np.floor(starts_s / step_s + 1e-9), 0, steps).astype(np.int64)
    last = np.clip(np.ceil(ends_s / step_s - 1e-9), 0, steps).astype(np.int64)
    counts = np.where(np.isnan(values), 0, np.maximum(last - first, 0))
    row = np.repeat(np.arange(len(values)), counts)
    step = first[row] + np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    share = (
        np.minimum(ends_s[row], (step + 1) * step_s) - np.maximum(starts_s[row], step * step_s)
    ) / step_s
    is_covered = np.bincount(step, share, steps) > 1 - 1e-6
    return np.where(is_covered, np.bincount(step, share * values[row], steps), np.nan)
