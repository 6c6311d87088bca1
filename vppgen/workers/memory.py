"""How much memory is free, also in a container or a batch job."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# By controller, which version 2 of Linux's control groups leaves empty: folder and file.
_LIMITS = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


def free_bytes(root: Path = Path("/")) -> int:
    """A group's whole limit counts as free, as most of what it uses may be cached files."""
    import psutil

    return min([int(psutil.virtual_memory().available), *_group_limits(root)])


def _group_limits(root: Path) -> Iterator[int]:
    """Of this process's control groups, and of all above them."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8").splitlines()
    except OSError:
        return
    for _, controller, path in (line.split(":", 2) for line in lines):
        if controller in _LIMITS:
            (folder, name), group = _LIMITS[controller], Path(path.lstrip("/"))
            for own in (group, *group.parents):
                # A group with no limit has no such file, or the word `max` in it.
                with suppress(OSError, ValueError):
                    yield int((root / "sys/fs/cgroup" / folder / own / name).read_text("utf-8"))
