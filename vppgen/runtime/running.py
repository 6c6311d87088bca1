"""Where the chunks of a study run, where they are saved, and who hears of their progress."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from vppgen.case.fields import Case
from vppgen.case.rules import matrix_rows
from vppgen.runtime.chunks import CHUNK_SAMPLES, Workers
from vppgen.runtime.local import LocalPool
from vppgen.runtime.saved import SavedWork
from vppgen.settings import Progress, RunSettings, Settings
from vppgen.solvers.choice import installed_backend

Result = TypeVar("Result")
# As many workers as one study's chains keep busy.
_PARTS_FOR_A_CLUSTER = 10
# At the peak of a day's block, for pools of homes.
_BYTES_PER_ROW = 300


@contextmanager
def with_workers(settings: Settings, case: Case | None = None) -> Iterator[Settings]:
    """The same settings, with local processes if they have no executor. Give the `case` if each
    will compile it, so that by default there are no more than memory holds."""
    with LocalPool(
        settings.running.workers, _BYTES_PER_ROW * matrix_rows(case) if case else 0
    ) as pool:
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
    identity = [running.seed, settings.stored(), vars(settings.day), version, decisive]
    return Workers(task, running.executor, SavedWork(running.work_folder, identity))


def each_part(
    task: Callable[[Settings, int], Result],
    count: int,
    settings: Settings,
    step: str,
    *decisive: str,
    solves_many_samples: bool = False,
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Result]:
    """`task(settings, number)` for parts that are studies in themselves. Workers take whole ones,
    unless there are too few for all and each has many samples to share out."""
    running, executor = settings.running, settings.running.executor
    workers = executor.count if isinstance(executor, LocalPool) else _PARTS_FOR_A_CLUSTER
    is_shared_out = executor is not None and min(workers, count) > 1
    is_shared_out &= workers <= count or not solves_many_samples
    of_part = replace(running, progress=None)
    if is_shared_out:
        # Only local workers are sure to see the folder.
        folder = running.work_folder if isinstance(executor, LocalPool) else None
        of_part = RunSettings(running.seed, work_folder=folder)
    part = partial(_part, task, replace(settings, running=of_part))
    outer = replace(
        settings, running=replace(running, executor=executor if is_shared_out else None)
    )
    with pool_for(part, outer, step, *decisive) as pool:
        counter = Counter(running.progress, step, count)

        def on_done(more: int) -> None:
            counter(more)
            logging.getLogger(__name__).info("%s: %d of %d", step, counter.done, count)

        return pool.map(range(count), on_done=on_done, size=1, meanwhile=meanwhile)


def _part(task: Callable[[Settings, int], Result], settings: Settings, numbers: range) -> Result:
    return task(settings, numbers.start)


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
