"""Worker processes on this machine: how many its memory holds, and how they share the work."""

import logging
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing import resource_tracker
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar, cast

from vppgen.heap import keep_freed_memory
from vppgen.interrupts import PATIENCE_S, ctrl_c_held_back

# By controller, which version 2 of Linux's control groups leaves empty: folder and file.
_LIMITS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Loky would take a large plant for a leak, and restart its workers.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}
Done = TypeVar("Done")
Take: TypeAlias = Callable[[int], int | None]
"""Given how many calls are under way: the next to begin, or None if there is none for now."""


def free_bytes(root: Path = Path("/")) -> int:
    """A group's whole limit counts as free, as most of what it uses may be cached files."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_group_limits(root)])


def _group_limits(root: Path) -> Iterator[int]:
    """Of this process's control groups, and of all above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8").splitlines()
    except OSError:
        return
    for _, controller, path in (line.split(":", 2) for line in lines):
        if controller in _LIMITS:
            (folder, name), group = _LIMITS[controller], Path(path.lstrip("/"))
            for ancestor in (group, *group.parents):
                # A group with no limit has no such file, or the word `max` in it.
                with suppress(OSError, ValueError):
                    yield int(
                        (root / "sys/fs/cgroup" / folder / ancestor / name).read_text("utf-8")
                    )


class LocalPool(Executor):
    """Starts when it is first needed, and again after a shutdown."""

    def __init__(self, count: int | None, bytes_each: int = 0) -> None:
        """`count` is the most workers, of which this process is one; None for all cores, as far as
        memory holds them."""
        self.count: int = count or import_module("loky").cpu_count()
        if bytes_each and not count and (most := max(free_bytes() // bytes_each, 1)) < self.count:
            self.count = most
            logging.getLogger(__name__).info("free memory holds only %d workers", most)
        self.processes = 0
        """Those that it has started."""
        self._pool: Any = None

    def suits(self, chunks: int) -> bool:
        return min(self.count, chunks) > 1

    def start(self, chunks: int, module: str = __name__) -> None:
        """Let workers for this many chunks at a time import `module`, while we go on."""
        if self._pool is not None or not self.suits(chunks):
            return
        import loky

        self.processes = min(self.count, chunks) - 1
        with ctrl_c_held_back():
            self._pool = loky.ProcessPoolExecutor(
                self.processes,
                initializer=_begin,
                initargs=(os.getpid(), module),
                env=_ENVIRONMENT,
            )
            with _children_deaf():
                self._pool.submit(int)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self.start(self.count)
        return cast(Future[Any], self._pool.submit(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with ctrl_c_held_back():
            pool, self._pool = self._pool, None
            if pool is not None:
                pool.shutdown(kill_workers=True)


@contextmanager
def _children_deaf() -> Iterator[None]:
    """Processes started now inherit a blocked Ctrl-C, which covers their imports until `_begin`."""
    if sys.platform == "win32":
        yield
        return
    # Starting this helper, as loky would with the first worker, lifts the block.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _begin(parent: int, module: str) -> None:
    # Ctrl-C reaches the whole process group; the parent alone answers it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    keep_freed_memory()
    import_module(module)


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)


class _Calls:
    """Those that nobody has begun. Every process is sure of one."""

    def __init__(self, wanted: Sequence[int], workers: int) -> None:
        self._workers, self.is_cancelled = workers, False
        self._own, self._theirs = deque(wanted[:1]), deque(wanted[1 : workers + 1])
        self._open = deque(wanted[workers + 1 :])

    def for_this_process(self) -> int | None:
        return _first(self._own or self._open)

    def for_workers(self, under_way: int) -> int | None:
        if self.is_cancelled:
            raise CancelledError
        # A second call each spares them the wait for us, but near the end it leaves others idle.
        each = 2 if len(self._open) > 2 * (self._workers + 1) else 1
        return _first(self._theirs or self._open) if under_way < each * self._workers else None


def _first(calls: deque[int]) -> int | None:
    with suppress(IndexError):
        return calls.popleft()
    return None


def shared_with_workers(
    wanted: Sequence[int],
    workers: int,
    here: Callable[[int], Done],
    there: Callable[[Take], Iterable[Done]],
) -> Generator[Done, None, None]:
    """`here` runs in this thread, so that Ctrl-C reaches it, and `there` in another."""
    calls, arrived = _Calls(wanted, workers), SimpleQueue[Done | None]()

    def serve() -> None:
        try:
            for done in there(calls.for_workers):
                arrived.put(done)
        finally:
            arrived.put(None)

    with ThreadPoolExecutor(1, "vppgen") as thread:
        try:
            with ctrl_c_held_back():
                served = thread.submit(serve)
            while True:
                if arrived.empty() and (at := calls.for_this_process()) is not None:
                    yield here(at)
                    continue
                try:
                    done = arrived.get(timeout=PATIENCE_S)
                except Empty:
                    continue
                if done is None:
                    break
                yield done
        finally:
            calls.is_cancelled = True
    served.result()
    yield from map(here, iter(calls.for_this_process, None))
