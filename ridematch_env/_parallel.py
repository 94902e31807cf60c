"""How many threads or processes to use by default, and threads for short compiled calls."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_side_by_side(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> list[Any]:
    """`function(*call)` for each call at once. None outlasts this function.

    This thread makes the first call, and then any that no other has begun: on a busy machine, waking one is slow.
    """
    pool = _pool(len(calls) - 1)
    others = [pool.submit(function, *call) for call in calls[1:]]
    try:
        results = [function(*calls[0])]
        for call, other in zip(calls[1:], others, strict=True):
            results.append(function(*call) if other.cancel() else other.result())
        return results
    except BaseException:
        wait([other for other in others if not other.cancel()])
        raise


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(threads, 1), "ridematch")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits the pools, but not their threads
