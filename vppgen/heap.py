"""The allocator's settings in vppgen's own processes. A program that imports it keeps its own."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 2_000_000_000
# Larger arrays still go back, as they would leave the heap full of holes.
_LARGEST_KEPT_BYTES = 30_000_000


def keep_freed_memory() -> None:
    """glibc hands large arrays back to the system at once. Getting them again, for each sample and
    each block, would take about a tenth of a large day."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)
