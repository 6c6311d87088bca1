"""All that rests on Numba's private interfaces. `jit.py` hands over to HiGHS if anything here
fails."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba import extending, types
from numba.core import cgutils
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.serialize import dumps
from numba.core.typing.templates import AttributeTemplate
from numba.cpython.unsafe import numbers

from vppgen.files import staged_file
from vppgen.settings.tolerances import TOLERANCES
from vppgen.solvers import certificates

_PLAIN = "layout", "problem", "state"
"""The modules here that hold no compiled code."""
# Nothing allocates, so reference counting is off: it would cost more than most calls do.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
IS_DISABLED = bool(numba.config.DISABLE_JIT)


def dispatcher(function: Callable[..., Any], is_entry: bool, options: dict[str, Any]) -> Any:
    """Numba's form of the function. Python can call only an entry, and only those are cached."""
    inner = {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}
    access = {"nogil": True} if is_entry else inner
    jitted = numba.njit(function, **access, **options, **_OPTIONS)
    # Numba would compile it again for each constant argument and each kind of integer.
    template = jitted.get_call_template
    jitted.get_call_template = lambda kinds, named: template(tuple(map(_widened, kinds)), named)
    if is_entry:
        del jitted._cache  # Fails if Numba no longer has it, where setting it would pass unnoticed.
        try:
            jitted._cache = CheckedCache(function)
        except (RuntimeError, OSError):
            jitted._cache = NullCache()
            warn_of_no_cache("no folder for it can be written")
    return jitted


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _: None, *more: Any) -> None:
        super().__init__(typing, target, _InnerLibrary(target.codegen(), "inner"), *more)


class _InnerLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Only ever linked into an entry. Numba would optimise it and make machine code of it, and
    again with each caller up the chain."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)
    """With no machine code, there is no place for an environment."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class CheckedCache(FunctionCache):  # type: ignore[misc]
    """Compiled code on disk, where nothing that happens to it can stop a job. Numba's own files
    have no checksum, so damaged machine code would be run."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Compiled code also holds the tolerances, and what it calls in other files.
        files = sorted(
            path for path in Path(__file__).parent.glob("*.py") if path.stem not in _PLAIN
        )
        files.append(Path(certificates.__file__))
        shared = TOLERANCES, [file.read_bytes() for file in files]
        self._source = repr((self._impl.locator.get_source_stamp(), shared)).encode()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, for a third of a second. Code that
        # allocates nothing needs none of it.
        try:
            content = self._file(signature, context.codegen()).read_bytes()
            if content[:32] == self._checksum(content[32:]):
                return self._impl.rebuild(context, pickle.loads(content[32:]))
        except Exception:
            pass  # Whatever is wrong, the function is compiled and saved again.
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            if self._impl.check_cachable(result):
                content = dumps(self._impl.reduce(result))
                with staged_file(self._file(signature, result.codegen)) as file:
                    file.write_bytes(self._checksum(content) + content)
        except Exception as error:
            warn_of_no_cache(getattr(error, "strerror", None) or str(error))

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = repr((numba.__version__, signature, codegen.magic_tuple())).encode()
        name = f"{self._impl.filename_base}.{hashlib.sha256(key).hexdigest()[:16]}.code"
        return Path(self.cache_path, name)

    def _checksum(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source + content).digest()


@cache
def warn_of_no_cache(cause: str) -> None:
    logging.getLogger("vppgen").warning(
        f"Warning: compiled code cannot be kept ({cause}), so each run compiles it again; "
        "set NUMBA_CACHE_DIR to a folder that can be written"
    )


class _Reference(types.Type):  # type: ignore[misc]
    """A named tuple of arrays as one pointer. Numba would pass seven numbers for each array, which
    takes most of the time of compiling."""

    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"reference to {whole}")


@extending.register_model(_Reference)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: _Reference) -> None:
        super().__init__(models, kind, models[kind.whole].get_value_type().as_pointer())


@extending.infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return kind.whole[kind.whole.fields.index(name)]


@extending.lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.whole.fields.index(name)))


def _on_stack(context: Any, whole: Any) -> tuple[Any, Callable[..., Any]]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(whole)(whole), lower


by_reference = extending.intrinsic(_on_stack)
"""In compiled code only. The reference holds until its caller returns."""
trailing_zeros = numbers.trailing_zeros


@extending.overload(certificates.at_most)  # type: ignore[untyped-decorator]
def _at_most(value: float, most: float) -> Callable[[float, float], float]:
    """One instruction, where NumPy's minimum also tests both for NaN."""

    def at_most(value: float, most: float) -> float:
        return most if most < value else value

    return at_most
