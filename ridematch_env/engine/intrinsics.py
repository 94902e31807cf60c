"""Machine instructions that numba has no function for."""

import threading
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ridematch_env._jit import instructions

_CLAIMING = threading.Lock()


def _prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index tuple): start loading that element into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positions = [
            context.cast(builder, position, kind, numba.intp)
            for position, kind in zip(cgutils.unpack_tuple(builder, arguments[1]), index, strict=True)
        ]
        data = context.make_array(array)(context, builder, arguments[0])
        pointer = cgutils.get_item_pointer(context, builder, array, data, positions)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading_data = map(cgutils.int32_t, (0, 3, 1))
        builder.call(function, [builder.bitcast(pointer, cgutils.voidptr_t), *for_reading_data])
        return context.get_dummy_value()

    return numba.void(array, index), generate


def _fill_rows(typing_context: Any, array: Any, first: Any, end: Any, byte: Any) -> Any:
    """fill_rows(array, first, end, byte): set every byte of some rows of a C-ordered matrix, faster than a slice."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0])
        low, high, value = (context.cast(builder, arguments[at], signature.args[at], numba.intp) for at in (1, 2, 3))
        start = cgutils.get_item_pointer(context, builder, array, data, [low, cgutils.intp_t(0)])
        row = builder.mul(builder.extract_value(data.shape, 1), data.itemsize)
        cgutils.memset(builder, start, builder.mul(builder.sub(high, low), row), builder.trunc(value, cgutils.int8_t))
        return context.get_dummy_value()

    return numba.void(array, first, end, byte), generate


def _claim_interpreted(counter: np.ndarray, amount: int) -> int:
    with _CLAIMING:
        counter[0] += amount
        return int(counter[0]) - amount


def _claim(typing_context: Any, counter: Any, amount: Any) -> Any:
    """claim(counter, amount): add to counter[0], an int64 that threads share, and give what it was before."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", pointer, context.cast(builder, arguments[1], amount, numba.int64), "monotonic")

    return numba.int64(counter, amount), generate


claim = instructions(_claim, _claim_interpreted)
fill_rows = instructions(_fill_rows, lambda array, first, end, byte: array[first:end].view(np.uint8).fill(byte))
prefetch = instructions(_prefetch, lambda array, index: None)
