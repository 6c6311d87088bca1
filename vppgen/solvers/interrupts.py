"""Ctrl-C for solvers in this process, during which Python cannot answer it."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Result = TypeVar("Result")


def interruptible(solve: Callable[[], Result], stop: Callable[[], object]) -> Result:
    """Solve in a thread, which takes about 0.3 ms more. `solve` must release the GIL."""
    with ThreadPoolExecutor(1) as thread:
        future = thread.submit(solve)
        try:
            while not future.done():
                wait([future], 0.1)  # On Windows, Ctrl-C does not end a wait.
        finally:
            # A solver that is just starting forgets the request.
            while not future.done():
                stop()
                wait([future], 0.1)
    return future.result()
