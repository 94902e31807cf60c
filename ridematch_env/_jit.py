"""How kernels are compiled and cached."""

import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
_CLAIMING = threading.Lock()
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}

# numba only notices edits to a kernel's own file. Kernels all over the package call into the engine, so
# its source goes into the name of every cache entry.
_ENGINE_SOURCES = [Path(__file__), *sorted((Path(__file__).parent / "engine").rglob("*.py"))]
_ENGINE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _ENGINE_SOURCES)).hexdigest()[:8]


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls: cached on disk where a folder is writable, and GIL-free."""
    if _INTERPRETED:
        return _as_if_compiled(function)
    function.__qualname__ += f"_{_ENGINE_DIGEST}"
    try:
        return numba.njit(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, **options)(function)


def _as_if_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compiled code overflows in silence, and returns Python's own numbers."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            result = function(*arguments)
        return tuple(map(plain, result)) if isinstance(result, tuple) else plain(result)

    return run


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that allocates nothing, and so does without reference counts on its arrays."""
    return kernel(function, _nrt=False)


def bind(compiled: Any, *example_arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed as the examples, without the type dispatch of each call.

    Nothing checks later arguments, so they must come from our own code.
    """
    if _INTERPRETED:
        return compiled
    return compiled.compile(tuple(numba.typeof(argument) for argument in example_arguments))


def instructions(definition: Callable[..., Any], interpreted: Callable[..., Any]) -> Any:
    """A numba intrinsic, or what stands in for it when nothing is compiled."""
    return interpreted if _INTERPRETED else intrinsic(definition)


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
unsigned: Any = int if _INTERPRETED else np.uint64
"""Mark an index as not negative, which spares numba a test. Do no arithmetic on the result."""


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that allocates nothing and is only called from kernels."""
    internal: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**_OPTIONS, **internal, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` on a hot path."""
    return helper(function, forceinline=True)
