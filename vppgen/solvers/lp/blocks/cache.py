"""Compiled code on disk, where nothing that happens to it can stop a job."""

import hashlib
import logging
import pickle
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

from vppgen.files import staged_file
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates

_PLAIN = "cache", "layout", "levels", "problem", "state"
"""The modules here that hold no compiled code."""


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """Numba's own files have no checksum, so damaged machine code would be run."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Compiled code also holds the tolerances, and what it calls in other files.
        files = sorted(own for own in Path(__file__).parent.glob("*.py") if own.stem not in _PLAIN)
        files.append(Path(certificates.__file__))
        shared = TOLERANCES, [file.read_bytes() for file in files]
        self._source = repr((self._impl.locator.get_source_stamp(), shared)).encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, for a third of a second. Code that
        # allocates nothing needs none of it.
        try:
            content = self._file(signature, context.codegen()).read_bytes()
            if content[:32] == self._checksum(content[32:]):
                return self._impl.rebuild(context, pickle.loads(content[32:]))
        except Exception:
            pass  # Whatever is wrong, the function is compiled and saved again.
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if self._impl.check_cachable(result):
                content = dumps(self._impl.reduce(result))
                with staged_file(self._file(signature, result.codegen)) as file:
                    file.write_bytes(self._checksum(content) + content)
        except Exception as error:
            warn_of_no_cache(getattr(error, "strerror", None) or str(error))

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = repr((numba.__version__, signature, codegen.magic_tuple())).encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.code"
        return Path(self.cache_path, name)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source + content).digest()


@cache
def warn_of_no_cache(cause: str) -> None:
    logging.getLogger("vppgen").warning(
        f"Warning: compiled code cannot be kept ({cause}), so each run compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that can be written"
    )
