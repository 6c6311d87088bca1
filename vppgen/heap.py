"""The allocator's settings in vppgen's own processes. A program that imports it keeps its own."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_MAX = -1, -4
_KEPT_BYTES = 2_000_000_000


def keep_freed_memory() -> None:
    """glibc hands large arrays back to the system at once. Getting them again, for each sample and
    each block, would take a seventh of a large day."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_MAX, 0)
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
