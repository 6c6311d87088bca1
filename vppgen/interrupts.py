"""Ctrl-C while other threads work, be it a solver or the courier of an executor."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

Result = TypeVar("Result")
PATIENCE_S = 0.1
"""On Windows, Ctrl-C does not end a wait."""


@contextmanager
def ctrl_c_held_back() -> Iterator[None]:
    """For calls of executors and futures. Interrupted, they may keep a lock, and the thread that
    needs it next, and whoever joins that thread, would wait for ever. A second press counts."""
    answer = signal.getsignal(signal.SIGINT)
    if not callable(answer) or threading.current_thread() is not threading.main_thread():
        yield
        return
    presses: list[tuple[Any, ...]] = []
    signal.signal(
        signal.SIGINT,
        lambda *arguments: answer(*arguments) if presses else presses.append(arguments),
    )
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, answer)
        if presses:
            answer(*presses[0])


def finished(futures: Iterable[Future[Result]]) -> Iterator[tuple[Future[Result], Result]]:
    """Those that have ended after a short wait, if any, with their results. Failures come last."""
    with ctrl_c_held_back():
        done = wait(futures, PATIENCE_S, FIRST_COMPLETED).done
        ordered = sorted(
            done, key=lambda future: future.cancelled() or future.exception() is not None
        )
    for future in ordered:
        with ctrl_c_held_back():
            result = future.result()
        yield future, result


def interruptible(solve: Callable[[], Result], stop: Callable[[], object]) -> Result:
    """Solve in a thread, which takes about 0.3 ms more. `solve` must release the GIL."""
    with ThreadPoolExecutor(1) as thread:
        running = []
        try:
            with ctrl_c_held_back():
                running.append(thread.submit(solve))
            while not (results := dict(finished(running))):
                pass
        except BaseException:
            # A solver that is just starting forgets the request.
            with ctrl_c_held_back():
                while wait(running, PATIENCE_S).not_done:
                    stop()
            raise
    return results[running[0]]
