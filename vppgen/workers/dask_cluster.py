"""Workers of a Dask scheduler, which runs a dead worker's chunk again by itself."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import Client, WorkerPlugin
from distributed.cfexecutor import ClientExecutor

from vppgen.errors import VppgenError
from vppgen.version import __version__
from vppgen.workers.chunks import receive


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
        self._client.register_plugin(_Delivery(key, payload), name=key)
        try:
            yield
        finally:
            self._client.unregister_worker_plugin(key)


@contextmanager
def dask_executor(address: str) -> Iterator[Any]:
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise VppgenError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield _DaskExecutor(client, pure=False)
