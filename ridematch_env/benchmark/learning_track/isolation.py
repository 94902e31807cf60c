"""Scoring a policy so that its learner is left exactly as it was."""

import json
import os
import sys
from collections.abc import Callable
from typing import Any

import numba
import psutil

from ridematch_env.benchmark.harness.playing import EpisodeError, cause_of
from ridematch_env.errors import RideMatchError


def can_fork() -> bool:
    """Only Linux forks safely, and only a process with one thread.

    A child would wait for ever on the threads of a pool, of Polars, JAX or a GPU's driver, which it does not have.
    """
    try:
        numba.threading_layer()
    except ValueError:  # no `prange` has run, after which one in a child is killed
        return sys.platform == "linux" and psutil.Process().num_threads() == 1
    return False


def in_a_fork(score: Callable[[], Any]) -> Any:
    """`score()`, which must be fit for JSON. Whatever it changes, in an object or in a module, ends with the child."""
    sys.stdout.flush()
    reading, writing = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            with os.fdopen(writing, "w", encoding="utf-8") as pipe:
                print(json.dumps(_answer(score)), file=pipe)
            sys.stdout.flush()
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, encoding="utf-8") as pipe:
        line = pipe.readline()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    if not line:
        raise RideMatchError(f"its process died (exit status {status})")
    answer = json.loads(line)
    if "cause" not in answer:
        return answer["value"]
    raise RideMatchError(answer["cause"]) if answer["seed"] is None else EpisodeError(answer["cause"], answer["seed"])


def _answer(score: Callable[[], Any]) -> dict[str, Any]:
    try:
        return {"value": score()}
    except (Exception, SystemExit) as error:
        return {"cause": cause_of(error), "seed": error.seed if isinstance(error, EpisodeError) else None}
