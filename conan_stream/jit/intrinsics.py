"""What kernels need from the machine, and numba has no word for."""

import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

AHEAD = 8  # rows between asking and needing


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, `prefetch(array, index)`. Asks early for memory. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, array, *arguments)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_all_caches, as_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [address, for_reading, into_all_caches, as_data])

    return types.void(array, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def copy_bytes(_: Any, source: Any, start: Any, target: Any, at: Any, count: Any) -> Any:
    """In a kernel, `copy_bytes(source, start, target, at, count)`, between different arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        origin = _address(context, builder, source, *arguments[:2])
        destination = _address(context, builder, target, *arguments[2:4])
        cgutils.raw_memcpy(builder, destination, origin, arguments[4], 1)

    return types.void(source, types.int64, target, types.int64, types.int64), generate


@intrinsic  # type: ignore[untyped-decorator]
def word_at(_: Any, array: Any, index: Any) -> Any:
    """In a kernel, `word_at(data, at)`: eight bytes as an integer, with the first one highest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, *arguments)
        word = builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)
        return builder.bswap(word) if sys.byteorder == "little" else word

    return types.int64(array, types.int64), generate


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
