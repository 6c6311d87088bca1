"""Rows of a table that are absent, each independently, with a share that is itself drawn."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Floats
from vppgen.case.fields import Case, rows_of
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind, Sample
from vppgen.uncertainty.distributions import error_at
from vppgen.uncertainty.samples import Samples


class Absences:
    def __init__(self, kind: str, case: Case) -> None:
        about, timeline = ERROR_KINDS[kind], Timeline.of(case)
        assert isinstance(about, AbsenceKind)
        rows = rows_of(case, about.table)
        self._about, self._distribution = about, getattr(case.uncertainty, kind)
        self._ids = [row.id for row in rows]
        self._in_period = np.flatnonzero([row.is_in(timeline) for row in rows])
        self.coordinates = [self._ids[at] for at in self._in_period]
        self.lean = -1.0

    def draw(self, score: Floats, coordinates: Floats) -> dict[str, np.ndarray]:
        absent = np.zeros((len(score), len(self._ids)), dtype=bool)
        share = np.clip(error_at(self._distribution, score), 0, 1)
        absent[:, self._in_period] = coordinates < ndtri(share)[:, None]
        return {self._about.array: absent}

    def read(self, sample: Sample) -> dict[str, np.ndarray]:
        absent = set(getattr(sample, self._about.sample_field))
        return {self._about.array: np.array([[name in absent for name in self._ids]], dtype=bool)}

    def fields(self, samples: Samples, at: int) -> dict[str, Any]:
        absent = np.flatnonzero(samples.arrays[self._about.array][at])
        return {self._about.sample_field: tuple(self._ids[row] for row in absent)}

    def size(self, samples: Samples) -> Floats:
        return np.asarray(samples.arrays[self._about.array][:, self._in_period].mean(axis=1))

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        return {self._about.count_column: samples.arrays[self._about.array].sum(axis=1)}
