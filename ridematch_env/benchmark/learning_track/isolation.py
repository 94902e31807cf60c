"""Scoring a policy so that its learner is left exactly as it was."""

import json
import os
import random
import sys
import warnings
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np

from ridematch_env.benchmark.harness.worker import EpisodeError, cause_of
from ridematch_env.errors import RideMatchError


def leaving_no_trace(score: Callable[[Any], Any], policy: Any) -> Any:
    """`score(policy)`, which must be fit for JSON."""
    return _in_a_fork(score, policy) if can_fork() else _on_a_copy(score, policy)


def can_fork() -> bool:
    """Only Linux forks safely, and a child cannot use its parent's GPU, JAX or TensorFlow."""
    on_gpu = "torch" in sys.modules and sys.modules["torch"].cuda.is_initialized()
    return sys.platform == "linux" and not on_gpu and not {"jax", "tensorflow"} & sys.modules.keys()


def _in_a_fork(score: Callable[[Any], Any], policy: Any) -> Any:
    """Whatever the policy changes, in itself, in a closure or in a module, ends with the child."""
    sys.stdout.flush()
    reading, writing = os.pipe()
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # about idle threads
        child = os.fork()
    if child == 0:
        try:
            with os.fdopen(writing, "w", encoding="utf-8") as pipe:
                print(json.dumps(_answer(score, policy)), file=pipe)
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


def _answer(score: Callable[[Any], Any], policy: Any) -> dict[str, Any]:
    try:
        if "torch" in sys.modules:
            sys.modules["torch"].set_num_threads(1)  # its other threads did not come along
        return {"value": score(policy)}
    except (Exception, SystemExit) as error:
        return {"cause": cause_of(error), "seed": error.seed if isinstance(error, EpisodeError) else None}


def _on_a_copy(score: Callable[[Any], Any], policy: Any) -> Any:
    """This keeps the global random streams, and an object that can be copied. It cannot protect a closure's state."""
    torch = sys.modules.get("torch")
    streams = random.getstate(), np.random.get_state()  # noqa: NPY002
    try:
        copy = deepcopy(policy) if callable(policy) else policy  # scoring only reads a model
    except Exception:
        copy = policy
    try:
        if torch is None:
            return score(copy)
        with torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)):
            return score(copy)
    finally:
        random.setstate(streams[0])
        np.random.set_state(streams[1])  # noqa: NPY002
