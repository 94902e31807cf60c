"""How many threads or processes to use by default, and threads for short compiled calls."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_side_by_side(function: Callable[..., Any], calls: Sequence[Sequence[Any]]) -> list[Any]:
    """`function(*call)` for each call at once, the first in this thread. None outlasts this function."""
    pool = _pool(len(calls) - 1)
    others = [pool.submit(function, *call) for call in calls[1:]]
    try:
        return [function(*calls[0]), *(other.result() for other in others)]
    except BaseException:
        wait(others)
        raise


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(threads, 1), "ridematch")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # a child inherits the pools, but not their threads
