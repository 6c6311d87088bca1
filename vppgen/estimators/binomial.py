"""What a count of failures says of a reliability, exactly."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, betaincinv

from vppgen.arrays import Floats
from vppgen.estimators.quantiles import CONFIDENCE


def least_share(tries: ArrayLike, misses: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """Clopper and Pearson's lower bound on the probability of no miss."""
    hits = np.subtract(tries, misses)
    return np.where(
        hits > 0, betaincinv(np.maximum(hits, 1), np.add(misses, 1), 1 - confidence), 0.0
    )


def is_consistent(tries: int, failures: int, reliability: float) -> bool:
    """False if the reliability would give this many failures in under 5% of tries."""
    return not failures or bool(bdtrc(failures - 1, tries, 1 - reliability) >= 1 - CONFIDENCE)
