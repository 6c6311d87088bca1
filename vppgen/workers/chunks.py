"""Hand chunks to any executor, with the task travelling to each worker once."""

import itertools
import os
import pickle
import platform
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, runtime_checkable

from vppgen.errors import VppgenError
from vppgen.interrupts import ctrl_c_held_back, finished
from vppgen.workers.local import LocalPool
from vppgen.workers.saved import SavedWork

Result = TypeVar("Result")
Call: TypeAlias = tuple[Any, ...]

# Chunks never depend on the number of workers, and each starts from the same solver state.
CHUNK_SAMPLES = 10
WORKERS_DIE = "workers keep dying; if memory ran out, use fewer of them"
_MOST_DEATHS_IN_A_ROW = 3
_FEW_CALLS, _MOST_IN_FLIGHT = 12, 2000
_TASKS_KEPT = 4
_tasks_here: dict[str, Callable[..., Any]] = {}


@runtime_checkable
class Broadcasting(Protocol):
    """An executor with its own way to call `receive(key, payload)` on every worker."""

    def broadcast(self, key: str, payload: bytes) -> AbstractContextManager[object]: ...


@dataclass(frozen=True)
class _Stranger:
    """The reply of a worker that does not have the task."""

    worker: str
    job: int


def receive(key: str, payload: bytes) -> Callable[..., Any]:
    if (task := _tasks_here.get(key)) is None:
        task = _tasks_here[key] = pickle.loads(payload)
        for old in list(_tasks_here)[:-_TASKS_KEPT]:
            _tasks_here.pop(old, None)
    return task


def _work(key: str, job: int, payload: bytes | None, *arguments: object) -> Any:
    task = _tasks_here.get(key) if payload is None else receive(key, payload)
    return _Stranger(f"{platform.node()} {os.getpid()}", job) if task is None else task(*arguments)


class Workers(ExitStack, Generic[Result]):
    """Without an executor, chunks run in this process. Closing it withdraws the task."""

    def __init__(
        self, task: Callable[..., Result], executor: Executor | None, saved: SavedWork | None = None
    ) -> None:
        super().__init__()
        self._task, self._executor, self._saved = task, executor, saved
        self._key, self._payload = uuid.uuid4().hex, b""
        self._jobs = itertools.count()
        self._sent_with: dict[str, int] = {}
        """By worker: the job that last carried the task for its sake."""
        self.callback(_tasks_here.pop, self._key, None)

    def map(
        self,
        samples: Any,
        *arguments: object,
        on_done: Callable[[int], None] | None = None,
        size: int = CHUNK_SAMPLES,
    ) -> list[Result]:
        """`task(chunk, *arguments)` for each chunk. `on_done` is told each one's size."""
        starts = range(0, len(samples), size)
        calls: list[Call] = [(samples[start : start + size], *arguments) for start in starts]
        results: list[Any] = [self._saved and self._saved.load(call) for call in calls]
        missing = [at for at, result in enumerate(results) if result is None]
        tell = on_done or (lambda _: None)
        tell(len(samples) - sum(len(calls[at][0]) for at in missing))
        for at, result in self._finished(calls, missing):
            results[at] = result
            if self._saved is not None:
                self._saved.save(calls[at], result)
            tell(len(calls[at][0]))
        return results

    def _finished(self, calls: Sequence[Call], wanted: list[int]) -> Iterator[tuple[int, Any]]:
        executor, left, deaths = self._executor, dict.fromkeys(wanted), 0
        if executor is None or (isinstance(executor, LocalPool) and not executor.suits(len(left))):
            yield from ((at, self._task(*calls[at])) for at in wanted)
            return
        while left:
            try:
                for at, result in self._remotely(executor, calls, list(left)):
                    del left[at]
                    deaths = 0
                    yield at, result
            except BrokenExecutor:
                deaths += 1
                if not isinstance(executor, LocalPool) or deaths == _MOST_DEATHS_IN_A_ROW:
                    raise VppgenError(WORKERS_DIE) from None
                executor.shutdown(cancel_futures=True)

    def _remotely(
        self, executor: Executor, calls: Sequence[Call], wanted: list[int]
    ) -> Iterator[tuple[int, Any]]:
        # A call that comes back for want of the task loses its turn, which matters among few.
        all_carry_it = not self._payload and len(wanted) <= _FEW_CALLS
        if not self._payload:
            self._payload = pickle.dumps(self._task, pickle.HIGHEST_PROTOCOL)
            if isinstance(executor, Broadcasting):
                self.enter_context(executor.broadcast(self._key, self._payload))
                all_carry_it = False
        waiting, flying = deque(wanted), dict[Future[Any], int]()

        def submit(at: int, stranger: _Stranger | None) -> None:
            job, payload = next(self._jobs), self._payload if all_carry_it else None
            # Jobs start in order, so a reply to one before the task's own says nothing new.
            if stranger and stranger.job > self._sent_with.get(stranger.worker, -1):
                self._sent_with[stranger.worker], payload = job, self._payload
            with ctrl_c_held_back():
                flying[executor.submit(_work, self._key, job, payload, *calls[at])] = at

        try:
            while waiting or flying:
                while waiting and len(flying) < _MOST_IN_FLIGHT:
                    submit(waiting.popleft(), None)
                for future, result in finished(flying):
                    at = flying.pop(future)
                    if isinstance(result, _Stranger):
                        submit(at, result)
                    else:
                        yield at, result
        finally:
            # A local pool ends its workers instead.
            with ctrl_c_held_back():
                for future in () if isinstance(executor, LocalPool) else flying:
                    future.cancel()
