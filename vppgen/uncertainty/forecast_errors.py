"""Errors that are a number, drawn from the distribution that the case declares."""

from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.case.uncertainty import Sample
from vppgen.uncertainty.distributions import error_at
from vppgen.uncertainty.samples import Samples


class ForecastError:
    def __init__(self, kind: str, case: Case) -> None:
        self._kind, self._distribution = kind, getattr(case.uncertainty, kind)
        self.coordinates: list[str] = []
        self.lean = 0.0

    def draw(self, score: Floats, coordinates: Floats) -> dict[str, np.ndarray]:
        return {self._kind: error_at(self._distribution, score)}

    def read(self, sample: Sample) -> dict[str, np.ndarray]:
        return {self._kind: np.array([getattr(sample, self._kind)])}

    def fields(self, samples: Samples, at: int) -> dict[str, Any]:
        return {self._kind: samples.arrays[self._kind][at].tolist()}

    def size(self, samples: Samples) -> Floats:
        return np.asarray(samples.error(self._kind).mean(axis=1))

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        return {self._kind: self.size(samples)}
