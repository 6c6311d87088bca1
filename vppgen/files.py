"""Files that ship with vppgen, and output that appears whole or not at all."""

import json
import math
import os
import shutil
import tempfile
import uuid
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
    # Not tempfile's, whose private permissions the files would keep on Windows.
    scratch = check_writable(folder) / f".vppgen-{uuid.uuid4().hex[:12]}"
    scratch.mkdir()
    try:
        yield scratch
        Path(folder).mkdir(parents=True, exist_ok=True)
        with _alone_in(Path(folder)):
            _replace(scratch, Path(folder))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _replace(scratch: Path, folder: Path) -> None:
    """All old files step aside before a new one comes, so that even a kill cannot mix them."""
    aside = scratch.with_name(f"{scratch.name}-old")
    leaving: list[tuple[Path, Path]] = []
    coming = []
    for file in sorted(scratch.rglob("*")):
        target = folder / file.relative_to(scratch)
        if target.exists() and target.is_dir() != file.is_dir():
            kind = "a folder" if target.is_dir() else "not a folder"
            raise InputError(f"cannot write {target}: it is {kind}")
        if file.is_file() and os.path.lexists(target):
            leaving.append((target, aside / str(len(leaving))))
        if not target.is_dir() and target.parent.is_dir():
            coming.append((file, target))

    aside.mkdir()
    begun = []
    try:
        for source, destination in leaving + coming:
            begun.append((source, destination))
            source.replace(destination)
    except BaseException as error:
        for before, after in reversed(begun):
            if not os.path.lexists(before):
                after.replace(before)
        aside.rmdir()
        if isinstance(error, OSError):
            target = source if destination.parent == aside else destination
            raise InputError(
                f"cannot write {target}: {error.strerror}. If another program has it open, "
                "close it and try again. The earlier files are unchanged"
            ) from None
        raise
    shutil.rmtree(aside, ignore_errors=True)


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
