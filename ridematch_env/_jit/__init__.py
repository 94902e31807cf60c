"""How our functions are compiled. A kernel is called from Python, and a helper only from compiled code.

helpers   compiling helpers cheaply
caching   kernels' machine code on disk
sources   the files that a kernel depends on
"""

import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic

from ridematch_env._jit.caching import KernelCache
from ridematch_env._jit.helpers import compile_helper
from ridematch_env._jit.sources import sources_of as sources_of

_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

signed: Any = int if _INTERPRETED else np.int64
"""As `int`, which numba would compile anew for each type of argument."""
unsigned: Any = int if _INTERPRETED else np.uint64
"""Mark an index as not negative, which spares numba a test. Do no arithmetic on the result."""


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls: cached on disk where a folder is writable, and GIL-free."""
    if _INTERPRETED:
        return _as_if_compiled(function)
    compiled = _Kernel(function, targetoptions=_OPTIONS | options)
    compiled._cache = KernelCache(function)
    return compiled


def lean_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` that allocates nothing, and so does without reference counts on its arrays."""
    return kernel(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing and is only called from compiled code."""
    return function if _INTERPRETED else compile_helper(function, inline=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `helper` on a hot path. Of a named tuple it can only read fields, or pass it to another helper."""
    return function if _INTERPRETED else compile_helper(function, inline=True)


def instructions(definition: Callable[..., Any], interpreted: Callable[..., Any]) -> Any:
    """A numba intrinsic, or what stands in for it when nothing is compiled."""
    return interpreted if _INTERPRETED else intrinsic(definition)


def bind(compiled: Any, *example_arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments typed as the examples, without the type dispatch of each call.

    Nothing checks later arguments, so they must come from our own code.
    """
    if _INTERPRETED:
        return compiled
    return compiled.compile(tuple(numba.typeof(argument) for argument in example_arguments))


class _Kernel(CPUDispatcher):
    def compile(self, signature: Any) -> Any:
        """numba makes millions of objects that last, and the garbage collector would go over them again and again."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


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
