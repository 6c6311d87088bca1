"""Finished chunks on disk, so that an interrupted study can go on."""

import hashlib
import io
import json
import os
import pickle
import sys
import uuid
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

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


class _RecordWriter(pickle.Pickler):
    """Sets a record's arrays aside, to be saved as such."""

    def __init__(self, file: io.BytesIO, arrays: list[Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._arrays = arrays

    def persistent_id(self, value: object) -> tuple[int, bool] | None:
        if not isinstance(value, np.ndarray | np.generic):
            return None
        self._arrays.append(value)
        return len(self._arrays) - 1, isinstance(value, np.generic)


class _RecordReader(pickle.Unpickler):
    """Makes nothing but plain values and vppgen's own records, so a folder cannot run code."""

    def __init__(self, content: bytes, arrays: list[np.ndarray]) -> None:
        super().__init__(io.BytesIO(content))
        self._arrays = arrays

    def persistent_load(self, key: Any) -> object:
        number, is_scalar = key
        return self._arrays[number][()] if is_scalar else self._arrays[number]

    def find_class(self, module: str, name: str) -> type:
        kind = getattr(sys.modules[module], name)
        is_record = isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_fields"))
        if not (is_record and kind.__module__.startswith("vppgen.")):
            raise pickle.UnpicklingError(f"{module}.{name} is no record")
        return cast(type, kind)


class SavedWork:
    """A chunk's result is a record of plain values and arrays. Its file is named by a hash of all
    that decides it, so that nothing else can be taken for it."""

    def __init__(self, folder: PathLike, identity: object) -> None:
        self._folder = Path(folder).absolute()
        self._identity = json.dumps([_software(), identity], sort_keys=True).encode()

    def load(self, call: tuple[Any, ...]) -> Any:
        try:
            with np.load(io.BytesIO(self._file(call).read_bytes())) as saved:
                record, *arrays = (saved[name] for name in saved.files)
            return _RecordReader(record.tobytes(), arrays).load()
        except Exception:
            # Missing or damaged: the chunk is solved again.
            return None

    def save(self, call: tuple[Any, ...], result: object) -> None:
        content, scratch = io.BytesIO(), self._folder / f"{uuid.uuid4().hex}.part"
        record, arrays = io.BytesIO(), list[Any]()
        _RecordWriter(record, arrays).dump(result)
        np.savez(content, np.frombuffer(record.getvalue(), np.uint8), *arrays)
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
