"""Rows of a table that are absent, each independently, with a share that is itself drawn."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from vppgen.arrays import Flags, Floats
from vppgen.case.fields import DEVICE_TABLES, Case, ids_of, rows_of
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import ERROR_KINDS, AbsenceKind, Sample
from vppgen.uncertainty.distributions import error_at
from vppgen.uncertainty.fleet_logs import ABSENT_SLOTS
from vppgen.uncertainty.past import Past
from vppgen.uncertainty.samples import Samples


class Absences:
    def __init__(self, kind: str, case: Case, past: Past | None) -> None:
        about, timeline = ERROR_KINDS[kind], Timeline.of(case)
        assert isinstance(about, AbsenceKind)
        self._kind = kind
        self._about, self._distribution = about, getattr(case.uncertainty, kind)
        self._ids = ids_of(case, about.table)
        is_device = about.table in DEVICE_TABLES
        in_period = {
            row.id if is_device else row.meter or row.bus
            for table in ([about.table] if is_device else DEVICE_TABLES)
            for row in rows_of(case, table)
            if row.is_in(timeline)
        }
        self._in_period = np.flatnonzero([name in in_period for name in self._ids])
        # A meter and a session may share an id, and must not share a random stream.
        prefix = "" if is_device else f"\0{kind} "
        self.coordinates = [prefix + self._ids[at] for at in self._in_period]
        # A fleet's cars have no ids, so their slots stand for them.
        logs = past.logs if past and about.table == "ev_sessions" else {}
        slots = [f"\0{name} {at}" for name, log in logs.items() for at in range(log.slots)]
        self.coordinates += slots
        self._slots = len(slots)
        self.loadings: Floats = np.ones((1, 1))

    def draw(self, score: Floats, coordinates: Floats) -> dict[str, np.ndarray]:
        absent = np.zeros((len(score), len(self._ids)), dtype=bool)
        share = np.clip(error_at(self._distribution, score), 0, 1)
        drawn = np.broadcast_to(
            coordinates < ndtri(share)[:, None], (len(score), len(self.coordinates))
        )
        absent[:, self._in_period] = drawn[:, : len(self._in_period)]
        return {self._about.array: absent} | self._of_slots(drawn[:, len(self._in_period) :])

    def _of_slots(self, absent: Flags) -> dict[str, np.ndarray]:
        return {ABSENT_SLOTS: absent} if self._slots else {}

    def extreme(self, score: Floats) -> dict[str, np.ndarray]:
        return self.draw(score, -score[:, None])

    def read(self, sample: Sample) -> dict[str, np.ndarray]:
        absent = set(getattr(sample, self._about.sample_field))
        flags = np.array([[name in absent for name in self._ids]], dtype=bool)
        return {self._about.array: flags} | self._of_slots(np.zeros((1, self._slots), dtype=bool))

    def fields(self, samples: Samples, at: int) -> dict[str, Any]:
        absent = np.flatnonzero(samples.arrays[self._about.array][at])
        return {self._about.sample_field: tuple(self._ids[row] for row in absent)}

    def sizes(self, samples: Samples) -> dict[str, Floats]:
        absent = [samples.arrays[self._about.array][:, self._in_period]]
        absent += [samples.arrays[ABSENT_SLOTS]] if self._slots else []
        flags = np.hstack(absent)
        return {self._kind: flags.sum(axis=1) / max(flags.shape[1], 1)}

    def columns(self, samples: Samples) -> dict[str, np.ndarray]:
        return {self._about.count_column: samples.arrays[self._about.array].sum(axis=1)}
