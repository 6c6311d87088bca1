"""Files that ship with vppgen, and output that appears whole or not at all."""

import io
import json
import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from vppgen.errors import InputError, VppgenError

PathLike: TypeAlias = str | os.PathLike[str]
UNFINISHED = "unfinished"
"""Within an output folder: the saved chunks of commands that have not ended."""
RESULTS, RESULT_COMMANDS = "results.h5", ("run", "day")
OVERTAKEN = "overtaken"
"""Among a command's saved chunks: says that the folder's results came after it."""

if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())  # Before Python 3.12, only this one can be subclassed.


class WriteError(VppgenError, OSError):
    """A file cannot be written, as on a full disk."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"

    @classmethod
    def of(cls, error: OSError, file: PathLike) -> "WriteError":
        return cls(error.errno, error.strerror or str(error), os.fspath(file))


@contextmanager
def writing(file: PathLike) -> Iterator[None]:
    """The system names a file that cannot be opened, but not one that cannot be filled."""
    try:
        yield
    except OSError as error:
        raise WriteError.of(error, file) from None


@contextmanager
def buffered(file: PathLike) -> Iterator[io.BytesIO]:
    """Written in one go at the end. HDF5 needs that: a write that fails crashes the process."""
    with io.BytesIO() as content:
        yield content
        with open(file, "wb") as target:
            target.write(content.getvalue())


def unfinished_results(folder: Path) -> list[Path]:
    """The saved work of commands that would have replaced the folder's results."""
    return [
        work for name in RESULT_COMMANDS for work in sorted(folder.glob(f"{UNFINISHED}/{name}-*"))
    ]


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
    try:
        with _naming_failures(scratch, Path(folder)) as watched:
            watched.mkdir()
            yield watched
        has_results = (scratch / RESULTS).exists()
        with writing(folder):
            Path(folder).mkdir(parents=True, exist_ok=True)
            with _alone_in(Path(folder)):
                _replace(scratch, Path(folder))
        for work in unfinished_results(Path(folder)) if has_results else ():
            with suppress(OSError):  # Unmarked, it only keeps the results from being used.
                (work / OVERTAKEN).touch()
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def _naming_failures(scratch: Path, folder: Path) -> Iterator[Path]:
    """Yield `scratch` as a path that notes which of its files was last opened, by whichever
    library. A failed write is told of that file, under the name that it was to have."""
    last_used = str(scratch)

    class Watched(_SystemPath):
        def __fspath__(self) -> str:
            nonlocal last_used
            last_used = str(self)
            return last_used

    try:
        yield Watched(scratch)
    except OSError as error:
        if error.filename and scratch.name not in f"{error.filename2 or error.filename}":
            raise  # It names a file that was to be read.
        raise WriteError.of(error, folder / os.path.relpath(last_used, scratch)) from None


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


def require_own_folder(folder: Path, what: str) -> None:
    if (folder / RESULTS).exists():
        message = f"holds a day or a run, whose report this would replace; write to {folder / what}"
        raise InputError(message, str(folder))
