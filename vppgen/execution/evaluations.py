"""The capacity g of samples, as the estimators call it."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from vppgen.arrays import Floats, Ints
from vppgen.estimators.quantiles import TIE
from vppgen.execution.task import SampleSolver
from vppgen.solvers.answers import Session
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import SampleSpace


class Status(IntEnum):
    PROVEN = 0
    BOUND_ONLY = 1
    """A real schedule, too good to matter for the quantile, so not proven within the gap."""
    INFEASIBLE = 2


@dataclass(frozen=True)
class Evaluations:
    """Every sample that was solved, in order."""

    samples: Samples
    capacity_kw: Floats
    bound_kw: Floats
    status: Ints


def settled_kw(found_kw: Floats) -> Floats:
    """Rounded, so that 90 kW is not bid as 89."""
    return np.where(found_kw > TIE, found_kw.round(9), 0.0)


def sample_capacity(session: Session, _: int, gap: float, cutoff_kw: float) -> tuple[float, ...]:
    """Its capacity, bound, status and gap."""
    if (answer := session.solve_integer(gap, cutoff=-cutoff_kw)) is None:
        return 0.0, 0.0, Status.INFEASIBLE, 0.0
    if answer.gap > gap and -answer.value > cutoff_kw:
        return -answer.value, -answer.bound, Status.BOUND_ONLY, 0.0
    return -answer.value, -answer.bound, Status.PROVEN, answer.gap


class Recorder:
    """Keeps every sample and answer, of which the first `count` are reported."""

    def __init__(self, space: SampleSpace, solver: SampleSolver, gap: float) -> None:
        self._space, self._solver, self._gap = space, solver, gap
        self._samples: list[Samples] = []
        self._answers: list[Floats] = []
        self.last_points, self.count = np.zeros((0, space.dimension)), 0

    def __call__(self, points: Floats, cutoff_kw: float) -> Floats:
        if not len(points):
            return np.zeros(0)
        self.last_points = points
        return self.of(self._space.at(points), cutoff_kw)

    def of(self, samples: Samples, cutoff_kw: float = math.inf) -> Floats:
        found = self._solver(samples, self._gap, cutoff_kw)
        found[:, :2] = settled_kw(found[:, :2])
        self._samples.append(samples)
        self._answers.append(found)
        self.count += len(samples)
        return found[:, 0].copy()

    def finish(self) -> tuple[Evaluations, float]:
        """All evaluations, and the largest gap among the proven ones."""
        capacity_kw, bound_kw, status, gap = np.concatenate(self._answers)[: self.count].T
        samples = Samples.join(self._samples)[: self.count]
        return Evaluations(samples, capacity_kw, bound_kw, status.astype(int)), float(gap.max())
