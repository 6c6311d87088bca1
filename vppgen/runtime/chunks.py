"""Hand chunks to any executor, with the task travelling to each worker once."""

import itertools
import os
import pickle
import platform
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeAlias, TypeVar, runtime_checkable

from vppgen.errors import VppgenError
from vppgen.interrupts import ctrl_c_held_back, finished
from vppgen.runtime.local import LocalPool, Take, shared_with_workers
from vppgen.runtime.saved import SavedWork

Result = TypeVar("Result")
Call: TypeAlias = tuple[Any, ...]
Done: TypeAlias = tuple[int, Any]
"""A call's place and its result."""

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


def _in_turn(wanted: Iterable[int]) -> Take:
    waiting = deque(wanted)
    return lambda under_way: waiting.popleft() if waiting and under_way < _MOST_IN_FLIGHT else None


class Workers(ExitStack, Generic[Result]):
    """Without an executor, chunks run in this process. Closing it withdraws the task."""

    def __init__(
        self, task: Callable[..., Result], executor: Executor | None, saved: SavedWork | None = None
    ) -> None:
        super().__init__()
        self._task, self._executor, self._saved = task, executor, saved
        self._jobs = itertools.count()
        self._key, self._payload = uuid.uuid4().hex, b""
        self._sent_with: dict[str, int] = {}
        """By worker: the job that last carried the task for its sake."""
        self.callback(_tasks_here.pop, self._key, None)

    def map(
        self,
        samples: Any,
        *arguments: object,
        on_done: Callable[[int], None] | None = None,
        size: int = CHUNK_SAMPLES,
        meanwhile: Callable[[], object] = lambda: None,
    ) -> list[Result]:
        """`task(chunk, *arguments)` for each chunk. `on_done` is told each one's size. If any is
        to be solved, this process first does `meanwhile`, during which local workers begin."""
        starts = range(0, len(samples), size)
        calls: list[Call] = [(samples[start : start + size], *arguments) for start in starts]
        results: list[Any] = [self._saved and self._saved.load(call) for call in calls]
        missing = [at for at, result in enumerate(results) if result is None]
        tell = on_done or (lambda _: None)
        tell(len(samples) - sum(len(calls[at][0]) for at in missing))
        with closing(self._finished(calls, missing, cache(meanwhile))) as done:
            for at, result in done:
                results[at] = result
                tell(len(calls[at][0]))
        return results

    def _finished(
        self, calls: Sequence[Call], wanted: list[int], meanwhile: Callable[[], object]
    ) -> Generator[Done, None, None]:
        def here(at: int) -> Done:
            meanwhile()
            return self._kept(calls, at, self._task(*calls[at]))

        executor, left, deaths = self._executor, dict.fromkeys(wanted), 0
        is_too_few = not executor.suits(len(left)) if isinstance(executor, LocalPool) else not left
        if executor is None or is_too_few:
            yield from map(here, wanted)
            return
        there = partial(self._remotely, executor, calls, self._is_sent_with_all(len(wanted)))
        if isinstance(executor, LocalPool):
            executor.start(executor.count)
            attempt = shared_with_workers(wanted, executor.processes, here, there)
        else:
            meanwhile()
            attempt = there(_in_turn(wanted))
        while left:
            try:
                with closing(attempt):
                    for at, result in attempt:
                        del left[at]
                        deaths = 0
                        yield at, result
            except BrokenExecutor:
                deaths += 1
                if not isinstance(executor, LocalPool) or deaths == _MOST_DEATHS_IN_A_ROW:
                    raise VppgenError(WORKERS_DIE) from None
                executor.shutdown(cancel_futures=True)
                # What has killed a worker might kill this process, so it leaves them the rest.
                attempt = there(_in_turn(left))

    def _kept(self, calls: Sequence[Call], at: int, result: Any) -> Done:
        if self._saved is not None:
            self._saved.save(calls[at], result)
        return at, result

    def _is_sent_with_all(self, calls: int) -> bool:
        """Packs the task when it is first needed, and tells if each of these calls carries it."""
        if self._payload:
            return False
        self._payload = pickle.dumps(self._task, pickle.HIGHEST_PROTOCOL)
        if isinstance(self._executor, Broadcasting):
            self.enter_context(self._executor.broadcast(self._key, self._payload))
            return False
        # A call that comes back for want of the task loses its turn, which matters among few.
        return calls <= _FEW_CALLS

    def _remotely(
        self, executor: Executor, calls: Sequence[Call], all_carry_it: bool, take: Take
    ) -> Generator[Done, None, None]:
        flying = dict[Future[Any], int]()

        def submit(at: int, stranger: _Stranger | None) -> None:
            job, payload = next(self._jobs), self._payload if all_carry_it else None
            # Jobs start in order, so a reply to one before the task's own says nothing new.
            if stranger and stranger.job > self._sent_with.get(stranger.worker, -1):
                self._sent_with[stranger.worker], payload = job, self._payload
            with ctrl_c_held_back():
                flying[executor.submit(_work, self._key, job, payload, *calls[at])] = at

        try:
            while True:
                while (at := take(len(flying))) is not None:
                    submit(at, None)
                if not flying:
                    return
                for future, result in finished(flying):
                    at = flying.pop(future)
                    if isinstance(result, _Stranger):
                        submit(at, result)
                    else:
                        yield self._kept(calls, at, result)
        finally:
            # A local pool ends its workers instead.
            with ctrl_c_held_back():
                for future in () if isinstance(executor, LocalPool) else flying:
                    future.cancel()
