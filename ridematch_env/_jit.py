"""How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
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


unsigned: Any = int if _INTERPRETED else np.uint64
"""Mark an index as not negative, which spares numba a test. Do no arithmetic on the result."""


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that allocates nothing and is only called from kernels."""
    internal: dict[str, Any] = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**_OPTIONS, **internal, **options)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` on a hot path."""
    return helper(function, forceinline=True)
