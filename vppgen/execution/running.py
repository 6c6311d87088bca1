"""Where the chunks of a study run, where they are saved, and who hears of their progress."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeVar

from vppgen.settings import Progress, Settings
from vppgen.solvers.choice import installed_backend
from vppgen.workers.chunks import CHUNK_SAMPLES, Workers
from vppgen.workers.local import LocalPool
from vppgen.workers.saved import SavedWork

Result = TypeVar("Result")


@contextmanager
def with_workers(settings: Settings) -> Iterator[Settings]:
    """The same settings, with local processes if they have no executor."""
    with LocalPool(settings.running.workers) as pool:
        executor = settings.running.executor or pool
        yield replace(settings, running=replace(settings.running, executor=executor))


def expect_work(settings: Settings, samples: int, module: str) -> None:
    """Start local workers now for this many samples at a time, ready with `module`."""
    if isinstance(executor := settings.running.executor, LocalPool):
        executor.start(-(-samples // CHUNK_SAMPLES), module)


def pool_for(task: Callable[..., Result], settings: Settings, *decisive: str) -> Workers[Result]:
    """`decisive` is what the task's results depend on, besides its arguments and the settings."""
    running, solving = settings.running, settings.solving
    if running.work_folder is None:
        return Workers(task, running.executor)
    version = solving.is_built_in or installed_backend(solving.solver).version()
    identity = [running.seed, settings.stored(), version, decisive]
    return Workers(task, running.executor, SavedWork(running.work_folder, identity))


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
