"""Markov chain proposals that leave the standard normal distribution unchanged."""

import math

import numpy as np

from vppgen.arrays import Floats
from vppgen.estimators.normals import Normals

_BEST_ACCEPTANCE = 0.44


class AdaptiveSampler:
    """Conditional sampling (Papaioannou et al. 2015), whose step size follows the acceptance."""

    def __init__(self) -> None:
        self._step_size = 0.6

    def propose(self, points: Floats, normals: Normals) -> Floats:
        noise = normals.independent(len(points))
        return math.sqrt(1 - self._step_size**2) * points + self._step_size * noise

    def adapt(self, acceptance: float, step: int) -> None:
        factor = math.exp((acceptance - _BEST_ACCEPTANCE) / math.sqrt(step))
        self._step_size = min(1.0, self._step_size * factor)


class MetropolisSampler:
    """The paper's modified Metropolis (Au & Beck 2001): each coordinate moves or stays alone."""

    def propose(self, points: Floats, normals: Normals) -> Floats:
        moved = points + normals.independent(len(points))
        density_ratio = np.exp(np.minimum((points**2 - moved**2) / 2, 0))
        return np.where(normals.uniform(len(points)) < density_ratio, moved, points)

    def adapt(self, acceptance: float, step: int) -> None:
        """Its width is fixed."""
