"""Functions that only compiled code calls, at a fraction of `numba.njit`'s compile time.

`njit` would optimise each one with all that it calls, and make machine code that never runs. It would do so again for
each constant argument. Here a helper is only simplified by itself, and then optimised within its kernel.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba.core import types
from numba.core.cgutils import alloca_once_value, gep_inbounds
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Flags, compile_extra
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


def compile_helper(function: Callable[..., Any], inline: bool) -> Any:
    @functools.cache
    def translate(kinds: tuple[Any, ...]) -> Any:
        flags, context = Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.forceinline, flags.error_model = False, inline, "numpy"
        library = _Draft(context.codegen(), function.__name__)
        return compile_extra(cpu_target.typing_context, context, function, kinds, None, flags, {}, library)

    def call(typing_context: Any, *given: Any) -> Any:
        result = translate(tuple(_received_as(kind, inline) for kind in given))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            passed = map(functools.partial(_pass, builder), values, signature.args, result.signature.args)
            context.add_linking_libs([result.library])
            return context.call_internal(builder, result.fndesc, result.signature, list(passed))

        return result.signature.return_type(*map(types.unliteral, given)), generate

    own = inspect.signature(function).parameters.values()
    call.__signature__ = inspect.Signature([inspect.Parameter("_context", inspect.Parameter.POSITIONAL_ONLY), *own])  # type: ignore[attr-defined]
    call.__name__ = function.__name__
    return intrinsic(call)


class _Draft(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Borrowed(types.Type):
    """A named tuple by its address. numba would pass the state as a hundred numbers, at every call.

    Only inlined helpers borrow, so the optimiser removes the address again. They can read fields, and pass it on.
    """

    def __init__(self, whole: Any) -> None:
        self.whole = whole
        super().__init__(f"borrowed {whole}")


def _received_as(kind: Any, inline: bool) -> Any:
    kind = kind.whole if isinstance(kind, _Borrowed) else types.unliteral(kind)
    return _Borrowed(kind) if inline and isinstance(kind, types.BaseNamedTuple) else kind


def _pass(builder: Any, value: Any, given: Any, received: Any) -> Any:
    if isinstance(given, _Borrowed) == isinstance(received, _Borrowed):
        return value
    return builder.load(value) if isinstance(given, _Borrowed) else alloca_once_value(builder, value)


@register_model(_Borrowed)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Borrowed) -> None:
        super().__init__(manager, kind, manager.lookup(kind.whole).get_value_type().as_pointer())


@infer_getattr
class _FieldType(AttributeTemplate):
    key = _Borrowed

    def generic_resolve(self, kind: _Borrowed, name: str) -> Any:
        return _received_as(kind.whole[kind.whole.fields.index(name)], True) if name in kind.whole.fields else None


@lower_getattr_generic(_Borrowed)
def _read_field(context: Any, builder: Any, kind: _Borrowed, address: Any, name: str) -> Any:
    position = kind.whole.fields.index(name)
    field = gep_inbounds(builder, address, 0, position)
    return field if isinstance(kind.whole[position], types.BaseNamedTuple) else builder.load(field)
