"""Finished chunks on disk, so that an interrupted study can go on."""

import hashlib
import io
import json
import os
import uuid
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from vppgen.errors import VppgenError
from vppgen.files import PathLike


@cache
def _software() -> str:
    """The code itself counts, since a checkout changes under one version number."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parent.parent.rglob("*.py")):
        digest.update(file.read_bytes())
    # Without compiled code another simplex solves, and may find other schedules.
    digest.update(os.environ.get("NUMBA_DISABLE_JIT", "0").encode())
    return " ".join([digest.hexdigest(), *map(version, ("highspy", "numba", "numpy", "scipy"))])


class SavedWork:
    """A chunk's result is a tuple of arrays. Its file is named by a hash of all that decides it,
    so that nothing else can be taken for it."""

    def __init__(self, folder: PathLike, identity: object) -> None:
        self._folder = Path(folder).absolute()
        self._identity = json.dumps([_software(), identity], sort_keys=True).encode()

    def load(self, call: tuple[Any, ...]) -> tuple[np.ndarray, ...] | None:
        try:
            with np.load(io.BytesIO(self._file(call).read_bytes())) as arrays:
                return tuple(arrays[name] for name in arrays.files)
        except Exception:
            # Missing or damaged: the chunk is solved again.
            return None

    def save(self, call: tuple[Any, ...], result: tuple[np.ndarray, ...]) -> None:
        content, scratch = io.BytesIO(), self._folder / f"{uuid.uuid4().hex}.part"
        np.savez(content, *result)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(content.getvalue())
            scratch.replace(self._file(call))
        except FileNotFoundError:
            pass  # An equal run has just finished, and cleared the folder.
        except OSError as error:
            with suppress(OSError):
                scratch.unlink()
            raise VppgenError(
                f"cannot save work in {self._file(call)}: {error.strerror}. "
                "Once that is mended, the same command goes on from here"
            ) from None

    def _file(self, call: tuple[Any, ...]) -> Path:
        digest = hashlib.sha256(self._identity)
        for argument in call:
            for part in getattr(argument, "arrays", {"": argument}).values():
                digest.update(np.ascontiguousarray(part).tobytes())
        return self._folder / f"{digest.hexdigest()[:40]}.npz"
