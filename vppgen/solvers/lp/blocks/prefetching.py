"""Ask for memory before it is needed.

A large pool's steps hop from block to block. Each row's loop ends at a place that the processor
cannot foresee, so left alone it waits for one row after the other.
"""

from collections.abc import Callable
from typing import Any, cast

from numba import extending, types
from numba.core import cgutils


def _prefetch(context: Any, array: Any, index: Any) -> tuple[Any, Callable[..., Any]]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = cgutils.ir.FunctionType(
            cgutils.ir.VoidType(), [address.type, *[cgutils.int32_t] * 3]
        )
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into every cache, and of data.
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, types.uint64), lower


prefetch = cast(Callable[[Any, Any], None], extending.intrinsic(_prefetch))
"""In compiled code only. It reads nothing, so the index may lie past the array's end."""
