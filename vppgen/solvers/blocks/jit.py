"""How the kernels are compiled, and what happens if Numba fails: they still import, but `guarded`
refuses to call them, so that HiGHS takes over."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any, ParamSpec, TypeVar, cast

from vppgen.errors import SolverError

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


class CompilerError(SolverError):
    """This process cannot run the kernels. The message is the warning for the answer."""


def _cause(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"Numba cannot compile the block simplex ({type(error).__name__}: {first_line})"


_failure: str | None = None
"""Once set, nothing is compiled again, as each attempt can take half a minute."""
by_reference: Callable[[Returned], Returned]
trailing_zeros: Callable[[Any], int]
try:
    from vppgen.solvers.blocks import compiler

    by_reference, trailing_zeros = compiler.by_reference, compiler.trailing_zeros
    if compiler.IS_DISABLED:
        # The kernels use intrinsics, so they do not run as plain Python.
        _failure = "NUMBA_DISABLE_JIT is set"
except Exception as error:
    by_reference = trailing_zeros = cast(Any, None)
    _failure = _cause(error)


def guarded(
    kernel: Callable[Arguments, Returned], *arguments: Arguments.args, **named: Arguments.kwargs
) -> Returned:
    """Call a `compiled` function from Python. Kernels raise nothing, so any error is Numba's."""
    global _failure
    if _failure is None:
        try:
            return kernel(*arguments, **named)
        except Exception as error:
            _failure = _cause(error)
    _warn_once(_failure)
    raise CompilerError(f"HiGHS solved alone, which is slower: {_failure}")


@cache
def _warn_once(cause: str) -> None:
    """At once, as the answer may now be long in coming."""
    logging.getLogger("vppgen").warning(f"Warning: {cause}, so HiGHS solves alone, which is slower")


def _jitted(function: Function, is_entry: bool = False, **options: Any) -> Function:
    global _failure
    if _failure is None:
        try:
            return cast(Function, compiler.dispatcher(function, is_entry, options))
        except Exception as error:
            _failure = _cause(error)
    return function


def compiled(function: Function) -> Function:
    """For a function that Python calls. It is compiled on first use, and kept on disk."""
    return _jitted(function, is_entry=True)


def inner(function: Function) -> Function:
    """For a function that only compiled ones call."""
    return _jitted(function)


def inline(function: Function) -> Function:
    """For an inner function that is too short to be worth a call."""
    return _jitted(function, forceinline=True)


def unordered(function: Function) -> Function:
    """For an inner function whose loop takes a minimum, which may then run on vectors."""
    return _jitted(function, fastmath={"nnan", "nsz"})


def reordered(function: Function) -> Function:
    """Likewise for a sum whose last digits do not matter."""
    return _jitted(function, fastmath={"reassoc"})
