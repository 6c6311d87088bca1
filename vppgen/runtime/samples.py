"""Ask one question of many samples on the workers, and keep the capacities that it finds."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, ClassVar, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from vppgen.arrays import Floats, Ints
from vppgen.errors import SolverError
from vppgen.estimators.quantiles import TIE
from vppgen.model.plant import Plant
from vppgen.report.results import Result
from vppgen.runtime.preparation import fallback_warnings
from vppgen.runtime.running import Counter, pool_for
from vppgen.settings import Settings
from vppgen.solvers.answers import Route, Session, proven_gap
from vppgen.solvers.statistics import Statistics
from vppgen.uncertainty.samples import Samples
from vppgen.uncertainty.space import SampleSpace

Question: TypeAlias = Callable[..., ArrayLike]
"""A module's function. It gets the session, the sample's place in its chunk and further plain
arguments, and gives numbers of a fixed shape."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solved(Result):
    """What every answer tells of how it came about."""

    _KEYS: ClassVar[tuple[str, ...]] = ()

    warnings: tuple[str, ...] = ()
    statistics: Statistics = field(default_factory=Statistics)

    @property
    def cold_resolves(self) -> int:
        return self.statistics.fallbacks

    def summary(self) -> dict[str, Any]:
        notes = {"statistics": self.statistics.summary(), "warnings": list(self.warnings)}
        return {key: getattr(self, key) for key in (*self._KEYS, "cold_resolves")} | notes


class Chunk(NamedTuple):
    """What came of some samples."""

    numbers: Floats
    """With the sample as the first axis."""
    statistics: Statistics


class Worked(Protocol):
    @property
    def statistics(self) -> Statistics: ...


def total_statistics(results: Iterable[Worked]) -> Statistics:
    return sum((result.statistics for result in results), Statistics())


@contextmanager
def naming_sample(plant: Plant, samples: Samples, at: int) -> Iterator[None]:
    """A solver's error then ends with the sample, in the form that `solve` takes."""
    try:
        yield
    except SolverError as error:
        sample = plant.space.record(samples, at).model_dump_json(exclude_defaults=True)
        raise SolverError(f"{error}, in the sample {sample}") from None


@dataclass(frozen=True)
class ChunkTask:
    plant: Plant
    route: Route
    questions: tuple[Question, ...]
    """Each is asked of all samples before the next, and a sample's answers are joined."""

    def __call__(self, samples: Samples, *arguments: object) -> Chunk:
        all_parameters = self.plant.parameters(samples)
        session = self.route.session(all_parameters[0])

        def answer(question: Question, at: int) -> ArrayLike:
            with naming_sample(self.plant, samples, at):
                session.load(all_parameters[at])
                return question(session, at, *arguments)

        places = range(len(samples))
        found = [
            np.array([answer(question, at) for at in places], float) for question in self.questions
        ]
        return Chunk(np.concatenate(found, axis=1) if found[1:] else found[0], session.statistics)


class SampleSolver(AbstractContextManager["SampleSolver"]):
    """Asks one question of any samples, on the workers. `step` names the work for the user."""

    def __init__(
        self,
        plant: Plant,
        route: Route,
        settings: Settings,
        question: Question | tuple[Question, ...],
        step: str,
        expected: int,
    ) -> None:
        self._route, self.statistics = route, Statistics()
        self._counter = Counter(settings.running.progress, step, expected)
        task = ChunkTask(plant, route, question if isinstance(question, tuple) else (question,))
        self._pool = pool_for(task, settings, step, plant.identity)

    def __exit__(self, failure: object, *_: object) -> None:
        self._pool.close()
        if failure is None:
            self._counter.expected = self._counter.done
            self._counter(0)
            logging.getLogger(__name__).info("%s: %s", self._counter.step, self.statistics)

    def __call__(self, samples: Samples, *arguments: object) -> Floats:
        """With the sample as the first axis."""
        chunks = self._pool.map(samples, *arguments, on_done=self._counter)
        self.statistics += total_statistics(chunks)
        return np.concatenate([chunk.numbers for chunk in chunks])

    @property
    def warnings(self) -> list[str]:
        return fallback_warnings(self.statistics, self._route)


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


def sample_capacity(
    session: Session, _: int, gap: float, cutoff_kw: float, proves: bool
) -> tuple[float, ...]:
    """Its capacity, bound, status and gap."""
    if (answer := session.solve_integer(gap, -cutoff_kw, proves)) is None:
        return 0.0, 0.0, Status.INFEASIBLE, 0.0
    if answer.gap > gap and (-answer.value > cutoff_kw or not proves):
        return -answer.value, -answer.bound, Status.BOUND_ONLY, 0.0
    return -answer.value, -answer.bound, Status.PROVEN, answer.gap


class Recorder:
    """Keeps every sample and answer, of which the first `count` are reported."""

    def __init__(self, space: SampleSpace, solver: SampleSolver, gap: float) -> None:
        self._space, self._solver, self._gap = space, solver, gap
        self._samples: list[Samples] = []
        self._answers: list[Floats] = []
        self.count = 0

    def __call__(self, points: Floats, cutoff_kw: float) -> Floats:
        if not len(points):
            return np.zeros(0)
        return self.of(self._space.at(points), cutoff_kw)

    def of(self, samples: Samples, cutoff_kw: float = math.inf, proves: bool = True) -> Floats:
        found = self._solver(samples, self._gap, cutoff_kw, proves)
        found[:, :2] = settled_kw(found[:, :2])
        self._samples.append(samples)
        self._answers.append(found)
        self.count += len(samples)
        return found[:, 0].copy()

    def prove(self, place: int, bound_of: Callable[[Samples, float], float]) -> None:
        """Gives that evaluation, unless it is proven, the bound for its sample and capacity."""
        self._answers = [np.concatenate(self._answers)]
        capacity_kw, _, status, _ = answer = self._answers[0][place]
        if status == Status.BOUND_ONLY:
            bound_kw = bound_of(Samples.join(self._samples)[place : place + 1], capacity_kw)
            answer[1:] = bound_kw, Status.PROVEN, proven_gap(capacity_kw, bound_kw)

    def finish(self) -> tuple[Evaluations, float]:
        """All evaluations, and the largest gap among the proven ones."""
        capacity_kw, bound_kw, status, gap = np.concatenate(self._answers)[: self.count].T
        samples = Samples.join(self._samples)[: self.count]
        return Evaluations(samples, capacity_kw, bound_kw, status.astype(int)), float(gap.max())
