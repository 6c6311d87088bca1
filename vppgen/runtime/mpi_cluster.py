"""The ranks of `mpiexec`: the first runs the command, and the others solve its chunks."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, cast

from mpi4py import MPI
from mpi4py.futures import MPICommExecutor

from vppgen.errors import VppgenError
from vppgen.runtime.chunks import receive


def is_first_rank() -> bool:
    if MPI.COMM_WORLD.size == 1:
        raise VppgenError("mpi4py sees one rank only; it was built for another MPI than mpiexec's")
    return bool(MPI.COMM_WORLD.rank == 0)


def serve() -> None:
    """On the other ranks: work on each task, until the first rank calls `dismiss`."""
    while MPI.COMM_WORLD.bcast(None):
        with MPICommExecutor():
            pass


def dismiss() -> None:
    MPI.COMM_WORLD.bcast(None)


class MpiExecutor(Executor):
    _pool: Any

    @contextmanager
    def broadcast(self, key: str, payload: bytes) -> Iterator[None]:
        MPI.COMM_WORLD.bcast(True)
        with MPICommExecutor(initializer=receive, initargs=(key, payload)) as self._pool:
            yield

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return cast(Future[Any], self._pool.submit(fn, *args, **kwargs))
