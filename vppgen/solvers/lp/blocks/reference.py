"""Pass a named tuple of arrays between compiled functions as one pointer.

Numba would pass seven numbers for each array, which takes most of the time of compiling.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import extending, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate

Fields = TypeVar("Fields")


class _Reference(types.Type):  # type: ignore[misc]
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


def _typed(function: Any) -> Callable[[Fields], Fields]:
    return cast(Callable[[Fields], Fields], function)


by_reference = _typed(extending.intrinsic(_on_stack))
"""In compiled code only. The reference holds until its caller returns."""
