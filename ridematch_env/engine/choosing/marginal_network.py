"""A network with two hidden layers, in one float32 array of WIDTH columns.

Every sum is taken in a fixed order, with fused multiply-adds and no BLAS. So results are the same on any machine and
for any batch, and no threads compete.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ridematch_env._jit import inlined, instructions

INPUTS = 46  # the first is always 1, which gives the first layer its bias
WIDTH = 64

# The rows of the weights: the first layer, the second with its bias last, the output's, and its bias in column 0.
SECOND, OUTPUT = INPUTS, INPUTS + WIDTH + 1
SHAPE = (OUTPUT + 2, WIDTH)
ACTIVATIONS = (3, WIDTH + 1)  # the two hidden layers, and room for the output's terms


def _combine_in_numpy(total: np.ndarray, factors: np.ndarray, rows: np.ndarray) -> None:
    total[:WIDTH] = factors @ rows[: len(factors)]


def _combine(typing_context: Any, total: Any, factors: Any, rows: Any) -> Any:
    """combine(total, factors, rows): total[:WIDTH] = factors @ rows[:len(factors)].

    The running sum stays in vector registers, which numba's own loops do not achieve.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args, arguments, strict=True)
        ]
        vector, zero = ir.VectorType(ir.FloatType(), WIDTH), cgutils.intp_t(0)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fma.v{WIDTH}f32"
        )
        running = cgutils.alloca_once_value(builder, vector([0.0] * WIDTH))
        with cgutils.for_range(builder, builder.extract_value(arrays[1].shape, 0)) as loop:
            factor = builder.load(cgutils.get_item_pointer(context, builder, factors, arrays[1], [loop.index]))
            first = builder.insert_element(vector(ir.Undefined), factor, zero)
            everywhere = builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, WIDTH)([0] * WIDTH))
            start = cgutils.get_item_pointer(context, builder, rows, arrays[2], [loop.index, zero])
            row = builder.load(builder.bitcast(start, vector.as_pointer()), align=4)
            builder.store(builder.call(fused, [everywhere, row, builder.load(running)]), running)
        builder.store(builder.load(running), builder.bitcast(arrays[0].data, vector.as_pointer()), align=4)
        return context.get_dummy_value()

    return numba.void(total, factors, rows), generate


combine = instructions(_combine, _combine_in_numpy)


@inlined
def forward(weights: np.ndarray, inputs: np.ndarray, activations: np.ndarray) -> float:
    first, second, terms, zero = activations[0], activations[1], activations[2], np.float32(0)
    combine(first, inputs, weights)
    for unit in range(WIDTH):
        first[unit] = max(first[unit], zero)
    first[WIDTH] = 1
    combine(second, first, weights[SECOND:])
    for unit in range(WIDTH):
        second[unit] = max(second[unit], zero)
        terms[unit] = second[unit] * weights[OUTPUT, unit]
    total = weights[OUTPUT + 1, 0]
    for unit in range(WIDTH // 4):
        total += (terms[unit] + terms[unit + WIDTH // 4]) + (terms[unit + WIDTH // 2] + terms[unit + 3 * WIDTH // 4])
    return total
