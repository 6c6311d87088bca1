"""Worker processes on this machine. Scripts need no `__main__` guard, thanks to loky."""

import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing import resource_tracker
from typing import Any, cast

from vppgen.interrupts import ctrl_c_held_back
from vppgen.workers.memory import free_bytes

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Loky would take a large plant for a leak, and restart its workers.
_ENVIRONMENT = _ONE_THREAD | {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e15"}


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
    import_module(module)


def _end_with(parent: int) -> None:
    """A parent that is killed outright cannot end its workers."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
