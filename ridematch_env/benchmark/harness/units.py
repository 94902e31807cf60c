"""Units of work, each a policy on one batch of seeds or a learner's `run`, and their outcomes. Both are JSON."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ridematch_env._version import __version__
from ridematch_env.benchmark.harness.digests import policy_digest
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import check_number

DEFAULT_TIMEOUT = 60.0

Unit = dict[str, Any]
Outcome = dict[str, Any]
"""A `failure`, and whether it is a model's `misfit`; or `results`, with `versions` and timings."""


def check_timeout(timeout: float) -> float:
    return check_number("timeout", timeout, 0.5, 1e6)


def make_units(task: Task, source: str, timeout: float) -> list[Unit]:
    shared = {
        "task": asdict(task),
        "fingerprint": task.market.fingerprint,
        "replay": task.description().get("replay"),
        "horizon": task.market.horizon,
        "source": source,
        "digest": policy_digest(source, task),
        "version": __version__,
        "folder": str(Path.cwd()),
        "timeout": timeout,
    }
    return [shared | {"seeds": seeds} for seeds in task.batches]


def failed(seed: int, cause: str) -> Outcome:
    return {"failure": {"seed": seed, "cause": cause}}
