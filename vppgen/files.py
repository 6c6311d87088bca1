"""Files that ship with vppgen, and output that appears whole or not at all."""

import json
import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from vppgen.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]
UNFINISHED = "unfinished"
"""Within an output folder: the saved chunks of commands that have not ended."""


def shipped(folder: str) -> Path:
    """Locate `examples`, `schemas` or `templates`, in a wheel or in a checkout."""
    package = Path(__file__).parent
    installed = package / "_data"
    return (installed if installed.is_dir() else package.parent) / folder


def check_writable(folder: PathLike) -> Path:
    """Refuse a folder that cannot be made or written. Returns its nearest existing part."""
    target = Path(folder).absolute()
    existing = next(path for path in (target, *target.parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"cannot write to {folder}: {existing} is not a folder")
    try:
        with tempfile.TemporaryDirectory(prefix=".vppgen-", dir=existing) as trial:
            for name in target.relative_to(existing).parts:
                Path(trial, name).mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return existing


@contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `folder` once all of them are written."""
    with tempfile.TemporaryDirectory(prefix=".vppgen-", dir=check_writable(folder)) as scratch:
        yield Path(scratch)
        files = sorted(Path(scratch).rglob("*"))
        moves = {file: Path(folder, file.relative_to(scratch)) for file in files}
        for file, target in moves.items():
            if target.exists() and target.is_dir() != file.is_dir():
                kind = "a folder" if target.is_dir() else "not a folder"
                raise InputError(f"cannot write {target}: it is {kind}")
        Path(folder).mkdir(parents=True, exist_ok=True)
        with _alone_in(Path(folder)):
            try:
                _move(moves)
            except KeyboardInterrupt:
                _move(moves)
                raise


def _move(moves: dict[Path, Path]) -> None:
    for file, target in moves.items():
        if file.is_dir():
            target.mkdir(exist_ok=True)
        elif file.exists():
            file.replace(target)


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    """Keeps two runs from mixing their files. The lock is a file, which works on any cluster."""
    from filelock import SoftFileLock, Timeout

    lock = SoftFileLock(folder / ".vppgen-lock", timeout=20)
    try:
        lock.acquire()
    except Timeout:  # Moving files takes moments, so its holder was killed.
        Path(lock.lock_file).unlink(missing_ok=True)
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """Like `staged`, for one file."""
    if Path(path).is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    with staged(Path(path).parent) as scratch:
        yield scratch / Path(path).name


def listed(scratch: Path, folder: PathLike) -> list[Path]:
    """Where the entries of a staged folder will be."""
    return [Path(folder, entry.name) for entry in sorted(scratch.iterdir())]


def json_text(value: object) -> str:
    """Strict JSON: infinite and missing numbers become null."""
    return json.dumps(_finite(value), indent=2, allow_nan=False) + "\n"


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
