"""Workers of a Dask scheduler, which runs a dead worker's chunk again by itself."""

import pkgutil
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, KilledWorker, WorkerPlugin
from distributed.cfexecutor import ClientExecutor

from vppgen.errors import VppgenError
from vppgen.runtime.chunks import WORKERS_DIE, receive
from vppgen.version import __version__


class _Delivery(WorkerPlugin):  # type: ignore[misc]
    """Reaches the workers that join later, too."""

    def __init__(self, key: str, payload: bytes) -> None:
        self._version, self._key, self._payload = __version__, key, payload

    def setup(self, worker: Any) -> None:
        if self._version != __version__:
            raise VppgenError(f"a Dask worker has vppgen {__version__}, not {self._version}")
        receive(self._key, self._payload)


class _DaskExecutor(ClientExecutor):  # type: ignore[misc]
    def has_workers(self) -> bool:
        return bool(self._client.nthreads())

    @contextmanager
    def broadcast(self, key: str, payload: bytes) -> Iterator[None]:
        # Both calls fail if a worker dies meanwhile. One that the task has missed asks for it.
        with suppress(OSError):
            self._client.register_plugin(_Delivery(key, payload), name=key)
        try:
            yield
        finally:
            with suppress(OSError):
                self._client.unregister_worker_plugin(key)


@contextmanager
def dask_executor(address: str) -> Iterator[Any]:
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise VppgenError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        _check_versions(client)
        try:
            yield _DaskExecutor(client, pure=False)
        except Exception as error:
            if isinstance(error, KilledWorker):
                raise VppgenError(WORKERS_DIE) from None
            if isinstance(error, CancelledError) or client.status != "running":
                raise VppgenError(f"the Dask scheduler at {address} ended the work") from None
            raise


def _check_versions(client: Any) -> None:
    # The scheduler unpickles tasks too. It can run this function of Python's without vppgen.
    question = pkgutil.resolve_name, "vppgen.version:__version__"
    remedy = f"the Dask scheduler and every worker need vppgen {__version__}"
    try:
        found = {client.run_on_scheduler(*question), *client.run(*question).values()}
    except ImportError as error:
        raise VppgenError(f"{remedy}: {error}") from None
    if others := found - {__version__}:
        raise VppgenError(f"{remedy}, not {min(others)}")
