"""How loops are compiled. A function's cache is renewed only by what `cache.py` hashes."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from vppgen.solvers.lp.blocks.cache import CheckedCache, warn_of_no_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing allocates, so reference counting is off: it would cost more than most calls do.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """For a function that Python calls. It is compiled on first use, and kept on disk."""
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    try:
        dispatcher._cache = CheckedCache(function)
    except (RuntimeError, OSError):
        warn_of_no_cache("no folder for it can be written")
    return cast(Function, dispatcher)


def inner(function: Function) -> Function:
    """For a function that only compiled ones call."""
    dispatcher = numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(Function, dispatcher)


def view(function: Function) -> Function:
    """For an inner function that returns part of an array, which only works if it is inlined."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


def unordered(function: Function) -> Function:
    """For an inner function whose loop takes a minimum, which may then run on vectors."""
    flags = {"nnan", "nsz"}
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, fastmath=flags, **_OPTIONS))
