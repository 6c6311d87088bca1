"""How a study is run, which all kinds of study take in the same way."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias, TypedDict, TypeVar, Unpack

from vppgen import settings
from vppgen.case.fields import Case
from vppgen.case.reading import case_hash
from vppgen.errors import InputError
from vppgen.files import PathLike
from vppgen.solvers.choice import SolverChoice
from vppgen.workers.chunks import CHUNK_SAMPLES, Workers
from vppgen.workers.local import LocalPool
from vppgen.workers.saved import SavedWork

Result = TypeVar("Result")
Progress: TypeAlias = Callable[[str, int, int], None]
"""Told the step's name, the samples done and those expected."""


class Running(TypedDict, total=False):
    seed: int
    solver: str
    time_limit_s: float | None
    """For each solve."""
    node_limit: int | None
    """For each branch and bound of the built-in solver; by default, less for larger plants."""
    workers: int | None
    """Local processes; all cores by default."""
    executor: Executor | None
    """Runs the chunks instead of local processes."""
    work_folder: PathLike | None
    """Finished chunks are saved here, and those found here are not solved again."""
    progress: Progress | None


@dataclass(frozen=True, kw_only=True)
class Runtime:
    seed: int = 0
    solver: str = "highs"
    time_limit_s: float | None = None
    node_limit: int | None = None
    workers: int | None = None
    executor: Executor | None = None
    work_folder: PathLike | None = None
    progress: Progress | None = None

    @property
    def choice(self) -> SolverChoice:
        return SolverChoice(self.solver, self.time_limit_s, self.node_limit)

    def expect(self, samples: int, module: str = __name__) -> None:
        """Start local workers now for this many samples at a time, ready with `module`."""
        if isinstance(self.executor, LocalPool):
            self.executor.start(-(-samples // CHUNK_SAMPLES), module)

    def pool(self, task: Callable[..., Result], case: Case, *decisive: object) -> Workers[Result]:
        """`decisive` is whatever else the task's results depend on."""
        if self.work_folder is None:
            return Workers(task, self.executor)
        identity = [
            type(task).__name__,
            case_hash(case),
            self.seed,
            self.choice.identity(),
            decisive,
        ]
        return Workers(task, self.executor, SavedWork(self.work_folder, identity))

    def counter(self, step: str, expected: int) -> "Counter":
        return Counter(self.progress, step, expected)


@dataclass
class Counter:
    progress: Progress | None
    step: str
    expected: int
    done: int = 0

    def __call__(self, more: int) -> None:
        self.done += more
        self.expected = max(self.expected, self.done)
        if self.progress is not None:
            self.progress(self.step, self.done, self.expected)


@contextmanager
def runtime(**running: Unpack[Running]) -> Iterator[Runtime]:
    if unknown := running.keys() - Running.__optional_keys__:
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    given = Runtime(**running)
    settings.check_seed(given.seed)
    given = replace(given, seed=int(given.seed))
    settings.check_workers(given.workers)
    if given.executor is None:
        with LocalPool(given.workers) as pool:
            yield replace(given, executor=pool)
    elif isinstance(given.executor, Executor):
        yield given
    else:
        raise InputError(
            "executor must be a concurrent.futures.Executor, such as Dask's client.get_executor()"
        )
