"""The errors that a case declares, as functions of standard normals.

Each distribution is a rising function of a normal score. Scores may have a memory, and those of
several kinds may be correlated.
"""

import math
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from vppgen.arrays import Flags, Floats
from vppgen.case.fields import DEVICE_TABLES, Case, ids_of, own_shares, rows_of
from vppgen.case.timeline import Timeline
from vppgen.case.uncertainty import (
    ERROR_KINDS,
    AbsenceKind,
    Correlation,
    Empirical,
    Error,
    Normal,
    Sample,
    StudentT,
    TruncatedNormal,
)
from vppgen.uncertainty.fleet_logs import ABSENT_SLOTS
from vppgen.uncertainty.past import Past
from vppgen.uncertainty.samples import Samples

# Lets errors be perfectly correlated.
_JITTER = 2e-9
_NOTICEABLE = 0.02
_BISECTIONS = 30


def error_at(error: Error | None, normals: Floats) -> Floats:
    if error is None:
        return np.zeros(normals.shape)
    if isinstance(error, Normal):
        return error.mean + error.std * normals
    if isinstance(error, StudentT):
        scale = error.scale or (error.std or 0.0) * math.sqrt(max(error.dof - 2, 0) / error.dof)
        # From the nearer tail, where probabilities keep their digits.
        standard = -np.sign(normals) * stdtrit(error.dof, ndtr(-np.abs(normals)))
        return np.asarray(error.mean + scale * standard)
    if isinstance(error, TruncatedNormal):
        return _truncated(error, normals)
    if isinstance(error, Empirical):
        # On average, a share i / (n + 1) of new errors lies below the i-th of n old ones.
        values = np.sort(np.array(error.values, dtype=float))
        ranks = ndtr(normals) * (len(values) + 1) - 1
        return np.asarray(np.interp(ranks, np.arange(len(values)), values))
    return error.low + (error.high - error.low) * ndtr(normals)


def _truncated(error: TruncatedNormal, normals: Floats) -> Floats:
    from scipy.stats import truncnorm

    low = -np.inf if error.low is None else error.low
    high = np.inf if error.high is None else error.high
    if low == high:
        return np.full(normals.shape, low)
    edges = (low - error.mean) / error.std, (high - error.mean) / error.std
    standard = truncnorm.ppf(np.clip(ndtr(normals), 1e-300, 1 - 1e-16), *edges)
    return np.asarray(np.clip(error.mean + error.std * standard, low, high))


@lru_cache(maxsize=8)
def path_loadings(steps: int, step_hours: float, correlation_hours: float) -> Floats:
    """The matrix [step, normal] that turns independent normals into a stationary path of scores.

    The symmetric root of the correlations keeps two paths as close as their memories allow.
    In the cosine basis the first normal moves all steps one way, as an error with no memory does.
    """
    apart = abs(np.arange(steps) - np.arange(steps)[:, None])
    neighbours = np.exp(-step_hours / correlation_hours) if correlation_hours else 0.0
    values, vectors = np.linalg.eigh(neighbours**apart)
    root = (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    cosines = np.cos(np.pi / steps * np.outer(np.arange(steps) + 0.5, np.arange(steps)))
    # The last digits depend on the number of threads.
    loadings: Floats = (root @ (cosines / np.linalg.norm(cosines, axis=0))).round(10)
    loadings.flags.writeable = False  # It is cached.
    return loadings


class Copula:
    """Mixes independent normals so that two kinds' scores in one step have the declared
    correlation, on average over the steps."""

    def __init__(self, correlation: Correlation, loadings: dict[str, Floats]) -> None:
        """`loadings` has each correlated kind, in the order of the kinds."""
        self._kinds = list(loadings)
        order = [correlation.errors.index(kind) for kind in self._kinds]
        declared = np.array(correlation.matrix)[np.ix_(order, order)]
        overlap = np.ones_like(declared)
        for (row, one), (column, other) in combinations(enumerate(loadings.values()), 2):
            shared = min(one.shape[1], other.shape[1])
            mean = (one[:, :shared] * other[:, :shared]).sum(axis=1).mean()
            overlap[row, column] = overlap[column, row] = round(mean, 8)
        self._matrix = _towards(declared, declared / overlap)
        reached = self._matrix * overlap
        self.warnings = [
            f"the errors of {self._kinds[row]} and {self._kinds[column]} correlate by "
            f"{reached[row, column]:.2f}, not {declared[row, column]:g}, as their memories differ; "
            "give them closer correlation_hours"
            for row, column in np.argwhere(np.triu(abs(reached - declared) > _NOTICEABLE))
        ]

    def mix(self, points: Floats, places: dict[str, list[int]]) -> None:
        """In place. Each kind's normals stand in these columns, its score first."""
        paths = [kind for kind in self._kinds if places[kind][1:]]
        for kinds, part in ((self._kinds, slice(1)), (paths, slice(1, None))):
            if chosen := [self._kinds.index(kind) for kind in kinds]:
                matrix = self._matrix[np.ix_(chosen, chosen)] + _JITTER * np.eye(len(chosen))
                columns = [places[kind][part] for kind in kinds]
                points[:, columns] = np.einsum(
                    "ij,sjt->sit", np.linalg.cholesky(matrix), points[:, columns]
                )


def _towards(valid: Floats, wanted: Floats) -> Floats:
    """The correlation matrix nearest to `wanted` on the line between the two."""
    share, stride = 0.0, 1.0
    for _ in range(_BISECTIONS):
        trial = min(share + stride, 1.0)
        if np.linalg.eigvalsh(valid + trial * (wanted - valid)).min() >= 0:
            share = trial
        stride /= 2
    return valid + share * (wanted - valid)


class ForecastError:
    """An error that is a number, or one for each step."""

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
        return self.sizes(samples) | {f"{self._kind}_t{at}": errors for at, errors in steps}


class Absences:
    """Rows of a table that are absent, each independently, with a share that is itself drawn or
    with their own."""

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
        if own := own_shares(case, kind):
            # Those that never fail need no random numbers.
            in_period = {name for name in in_period if own.get(name, self._distribution)}
        self._in_period = np.flatnonzero([name in in_period for name in self._ids])
        shares = np.array([own.get(self._ids[at], np.nan) for at in self._in_period])
        self._with_own = np.flatnonzero(~np.isnan(shares))
        self._own_limits = ndtri(shares[self._with_own])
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
        coordinates = np.broadcast_to(coordinates, (len(score), len(self.coordinates)))
        drawn = coordinates < ndtri(share)[:, None]
        drawn[:, self._with_own] = coordinates[:, self._with_own] < self._own_limits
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
