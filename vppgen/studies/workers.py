"""Run chunks of samples on local processes."""

import signal
from collections.abc import Callable, Iterator, Sequence
from types import TracebackType
from typing import Any, Generic, Self, TypeAlias, TypeVar

from vppgen.errors import VppgenError
from vppgen.sampling.errors import Samples
from vppgen.settings import check_count

Result = TypeVar("Result")
Progress: TypeAlias = Callable[[str, int, int], None]
"""Told the step ("capacity" or "curve"), the samples done and those expected."""

# Chunks never depend on the number of workers, and each starts from the same solver state.
CHUNK_SAMPLES = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_task_of_this_worker: Callable[..., Any]


def check_workers(workers: int | None) -> None:
    if workers is not None:
        check_count("workers", workers, 1, 4096)


class Workers(Generic[Result]):
    """Each worker gets the task once. Scripts need no `__main__` guard, thanks to loky."""

    def __init__(self, task: Callable[..., Result], count: int | None, samples: int) -> None:
        """`count` is the most workers, None for all cores; `samples` the most in one call."""
        import loky

        self._task = task
        count = min(count or loky.cpu_count(), -(-samples // CHUNK_SAMPLES))
        self._pool = None
        if count > 1:
            self._pool = loky.ProcessPoolExecutor(
                count, initializer=_receive, initargs=(task,), env=_ONE_THREAD
            )

    def map(self, samples: Samples | Sequence[Any], *arguments: object) -> Iterator[Result]:
        """`task(chunk, *arguments)` for each chunk, in order."""
        from loky import BrokenProcessPool

        starts = range(0, len(samples), CHUNK_SAMPLES)
        chunks = (samples[start : start + CHUNK_SAMPLES] for start in starts)
        if self._pool is None:
            yield from (self._task(chunk, *arguments) for chunk in chunks)
            return
        try:
            for future in [self._pool.submit(_work, chunk, *arguments) for chunk in chunks]:
                yield future.result()
        except BrokenProcessPool:
            raise VppgenError("a worker died; if memory ran out, use fewer workers") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=error is not None)


def _receive(task: Callable[..., Any]) -> None:
    global _task_of_this_worker
    _task_of_this_worker = task
    # Ctrl-C reaches the whole process group; the parent alone answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _work(*arguments: object) -> Any:
    return _task_of_this_worker(*arguments)
