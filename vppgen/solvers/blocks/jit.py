"""How loops are compiled. A function's cache is renewed only by what `cache.py` hashes."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

import numba

from vppgen.errors import SolverError
from vppgen.solvers.blocks.compiler import CheckedCache, warn_of_no_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing allocates, so reference counting is off: it would cost more than most calls do.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function) -> Function:
    """For a function that Python calls. It is compiled on first use, and kept on disk."""
    if numba.config.DISABLE_JIT:
        return cast(Function, _uncompiled)
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    try:
        dispatcher._cache = CheckedCache(function)
    except (RuntimeError, OSError):
        warn_of_no_cache("no folder for it can be written")
    return _with_wide_arguments(dispatcher, function)


def inner(function: Function, **options: Any) -> Function:
    """For a function that only compiled ones call."""
    if numba.config.DISABLE_JIT:
        return function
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


def can_compile() -> bool:
    """The loops use Numba's intrinsics, so they do not run as plain Python."""
    if numba.config.DISABLE_JIT:
        _warn_of_no_compiler()
    return not numba.config.DISABLE_JIT


@cache
def _warn_of_no_compiler() -> None:
    logging.getLogger("vppgen").warning(
        "Warning: NUMBA_DISABLE_JIT is set, so HiGHS solves alone, which is slower"
    )


def _uncompiled(*_: object) -> NoReturn:
    raise SolverError(
        "NUMBA_DISABLE_JIT is set on a worker, but not where the study was started; "
        "unset it, or use --solver highs-only"
    )


def _with_wide_arguments(dispatcher: Any, _: Function) -> Function:
    """Numba would compile it again for each constant argument and each kind of integer."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    return cast(Function, dispatcher)


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)
