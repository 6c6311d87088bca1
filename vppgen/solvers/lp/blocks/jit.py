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
    return _with_wide_arguments(dispatcher, function)


def inner(function: Function, **options: Any) -> Function:
    """For a function that only compiled ones call."""
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **options, **_OPTIONS)
    return _with_wide_arguments(dispatcher, function)


def inline(function: Function) -> Function:
    """For an inner function that is too short to be worth a call."""
    return inner(function, forceinline=True)


def unordered(function: Function) -> Function:
    """For an inner function whose loop takes a minimum, which may then run on vectors."""
    return inner(function, fastmath={"nnan", "nsz"})


def reordered(function: Function) -> Function:
    """Likewise for a sum whose last digits do not matter."""
    return inner(function, fastmath={"reassoc"})


def _with_wide_arguments(dispatcher: Any, _: Function) -> Function:
    """Numba would compile it again for each constant argument and each kind of integer."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return cast(Function, dispatcher)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
