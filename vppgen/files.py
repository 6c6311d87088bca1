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
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"cannot write to {folder}: no permission for {existing}")
    return existing


@contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `folder` once all of them are written."""
    with tempfile.TemporaryDirectory(prefix=".vppgen-", dir=check_writable(folder)) as scratch:
        yield Path(scratch)
        moves = {file: Path(folder, file.name) for file in sorted(Path(scratch).iterdir())}
        for target in moves.values():
            if target.is_dir():
                raise InputError(f"cannot write {target}: it is a folder")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for file, target in moves.items():
            file.replace(target)


@contextmanager
def staged_file(path: PathLike) -> Iterator[Path]:
    """Like `staged`, for one file."""
    if Path(path).is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    with staged(Path(path).parent) as scratch:
        yield scratch / Path(path).name


def json_text(value: object) -> str:
    """Strict JSON: infinite and missing numbers become null."""
    return json.dumps(_finite(value), indent=2, allow_nan=False) + "\n"


def _finite(value: object) -> object:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
