"""Errors that are a number, or one for each step, from the distribution that the case declares."""

from typing import Any

import numpy as np

from vppgen.arrays import Floats
from vppgen.case.fields import Case
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import Sample
from vppgen.uncertainty.distributions import error_at
from vppgen.uncertainty.past import Past
from vppgen.uncertainty.paths import path_loadings
from vppgen.uncertainty.samples import Samples


class ForecastError:
    def __init__(self, kind: str, case: Case, _: Past | None) -> None:
        self._kind, self._distribution = kind, getattr(case.uncertainty, kind)
        self._timeline = timeline = Timeline.of(case)
        self.loadings: Floats = np.ones((1, 1))
        memory_hours = getattr(self._distribution, "correlation_hours", None)
        self._is_path = memory_hours is not None
        if memory_hours is not None:
            self.loadings = path_loadings(timeline.steps, timeline.step_hours, memory_hours)
        self.coordinates = [f"\0{kind} {number}" for number in range(1, len(self.loadings))]

    def draw(self, score: Floats, coordinates: Floats) -> dict[str, np.ndarray]:
        if self._is_path:
            # Not a matrix product, whose last digits depend on the number of threads.
            score = np.einsum("tj,sj->st", self.loadings, np.column_stack([score, coordinates]))
        return {self._kind: error_at(self._distribution, score)}

    def extreme(self, score: Floats) -> dict[str, np.ndarray]:
        if self._is_path:
            score = np.outer(score, np.ones(len(self.loadings)))
        return {self._kind: error_at(self._distribution, score)}

    def read(self, sample: Sample) -> dict[str, np.ndarray]:
        error = getattr(sample, self._kind)
        is_per_step = self._is_path or isinstance(error, tuple)
        return {self._kind: np.array([self._timeline.values(error) if is_per_step else error])}

    def fields(self, samples: Samples, at: int) -> dict[str, Any]:
        error = samples.arrays[self._kind][at]
        return {self._kind: [0.0] * self._timeline.first + [*error] if error.ndim else float(error)}

    def sizes(self, samples: Samples) -> dict[str, Floats]:
        return {self._kind: samples.error(self._kind).mean(axis=1)}

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        steps = enumerate(samples.error(self._kind).T if self._is_path else (), start=1)
        return self.sizes(samples) | {f"{self._kind}_t{at}": own for at, own in steps}
