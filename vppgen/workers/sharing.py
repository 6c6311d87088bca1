"""This process works too, while a thread of it keeps the local workers busy."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TypeAlias, TypeVar

from vppgen.interrupts import PATIENCE_S, ctrl_c_held_back

Done = TypeVar("Done")
Take: TypeAlias = Callable[[int], int | None]
"""Given how many calls are under way: the next to begin, or None if there is none for now."""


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
