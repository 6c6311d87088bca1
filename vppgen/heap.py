"""What glibc's allocator does with freed memory. Other systems are left alone."""

import ctypes
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_KEPT_BYTES = 2_000_000_000
# Larger arrays still go back, as they would leave the heap full of holes.
_LARGEST_KEPT_BYTES = 30_000_000


def keep_freed_memory() -> None:
    """Only for vppgen's own processes. Getting it from the system again, for each sample and each
    block, would take about a tenth of a large day."""
    if _GLIBC:
        _GLIBC.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT_BYTES)
        _GLIBC.mallopt(_TRIM_THRESHOLD, _KEPT_BYTES)


def release_freed_memory() -> None:
    """Before work whose arrays are too large to reuse it."""
    if _GLIBC:
        _GLIBC.malloc_trim(0)
