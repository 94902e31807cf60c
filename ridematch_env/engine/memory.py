"""Arrays that lie well in the processor's caches."""

import math
from typing import Any

import numpy as np

CACHE_LINE = 64  # bytes
_HUGE_PAGE = 2**21


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line, so that no small record lies across two.

    Many lanes' rows are visited in turn, a little of each, so those go on huge pages. numpy asks for them from 4 MB up.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    alignment = _HUGE_PAGE if len(shape) > 1 and shape[0] > 1 and size > _HUGE_PAGE // 16 else CACHE_LINE
    raw = np.zeros(size + 2 * alignment, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % alignment)


def widened(array: np.ndarray, columns: int) -> np.ndarray:
    """A copy of a (lanes, n) array, with zeros after each row."""
    wider = aligned_zeros((len(array), columns), array.dtype)
    wider[:, : array.shape[1]] = array
    return wider


def own_copy(part: Any) -> Any:
    """Plain, writable copies of the arrays in nested named tuples. joblib and Ray deliver arrays read-only."""
    if isinstance(part, tuple):
        return type(part)(*map(own_copy, part))
    if not isinstance(part, np.ndarray):
        return part
    copy = aligned_zeros(part.shape, part.dtype)
    copy[...] = part
    return copy
