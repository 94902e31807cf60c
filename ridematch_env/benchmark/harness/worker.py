"""A worker process. It reads units of work as lines of JSON, and answers with lines of JSON.

While a user's code runs it reports which seed is in play, so that its supervisor can tell a hang and name it.
"""

import contextlib
import json
import os
import random
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env._text import tolerate_console
from ridematch_env._version import __version__
from ridematch_env.benchmark.harness.digests import content_digest, source_digest
from ridematch_env.benchmark.harness.timing import Clocks, Monitored, running_clocks
from ridematch_env.benchmark.harness.units import Outcome, Unit, failed
from ridematch_env.benchmark.harness.user_policies import load_policy, runs_code
from ridematch_env.benchmark.records import MASKED, result_keys
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError
from ridematch_env.evaluation.episodes import Episode, is_batched, is_compiled, needs_fallback, run_episodes
from ridematch_env.policies import POLICY_NAMES, ModelMismatchError, Policy
from ridematch_env.solvers.prices import prices_are_shipped, solver_name

_GUARD_SECONDS = 10
_MOST_LANES = 512  # a call of a network costs about the same for few lanes as for many
_LIBRARIES = ("numpy", "numba", "scipy", "gymnasium")


class EpisodeError(RideMatchError):
    """A policy's failure, and the seed that was in play."""

    def __init__(self, cause: str, seed: int) -> None:
        super().__init__(cause)
        self.seed = seed


def score_policy(unit: Unit, clocks: Clocks) -> Outcome:
    """The `results` of a policy on one batch of seeds."""
    task, source, seeds = Task(**unit["task"]), unit["source"], unit["seeds"]
    check_unit(unit, task)
    env = task.make_env()  # for the factory to look at; the episodes run elsewhere
    clocks.send({"stage": "loading" if runs_code(source) else None, "seed": seeds[0]})
    seed_globals(seeds[0])
    policy = load_policy(source, env, after_import=lambda: seed_torch(seeds[0]))
    seed_globals(seeds[0])
    if source in POLICY_NAMES:
        _check_same(unit, digest=content_digest(policy))
    episodes, timing = play(policy, task, seeds, clocks)
    keys = (*result_keys(task.uncertain), *[MASKED] * needs_fallback(policy))
    results = {key: [getattr(episode, key) for episode in episodes] for key in keys}
    return {"results": results, "versions": versions(task)} | timing


def play(policy: Policy, task: Task, seeds: list[int], clocks: Clocks) -> tuple[list[Episode], dict[str, Any]]:
    """The episodes, and their `path`, `seconds` and `decisions`. A masked action fails a policy that sees masks."""
    options: dict[str, Any] = task.env_options | {"strict": not needs_fallback(policy)}
    clocks.send({"stage": None})
    if is_compiled(policy):
        started = clocks.wall()
        episodes = run_episodes(policy, task.market, seeds, **options)
        decisions = sum(episode.arrivals for episode in episodes)
        return episodes, {"path": "compiled", "seconds": clocks.wall() - started, "decisions": decisions}
    monitored, batched, episodes = Monitored(policy, clocks), is_batched(policy), []
    size = _MOST_LANES if batched else 1
    for group in (seeds[first : first + size] for first in range(0, len(seeds), size)):
        clocks.send({"stage": "deciding", "seed": group[0]})
        try:
            episodes += run_episodes(monitored, task.market, group, lanes=size, **options)
        except (Exception, SystemExit) as error:
            if batched and isinstance(error, RideMatchError) and error.lane is not None:
                raise EpisodeError(str(error), group[error.lane]) from error
            where = f" (in the batch of seeds {group[0]} to {group[-1]})" * batched
            raise EpisodeError(cause_of(error) + where, group[0]) from error
    path = "batched" if batched else "single"
    return episodes, {"path": path, "seconds": monitored.seconds, "decisions": monitored.decisions}


def cause_of(error: BaseException) -> str:
    return str(error) if isinstance(error, RideMatchError) else f"{type(error).__name__}: {error}"


def check_unit(unit: Unit, task: Task) -> None:
    """A worker on another machine, or one that starts after an edit, may find other files than the run did."""
    replay = task.description().get("replay")
    _check_same(unit, version=__version__, fingerprint=task.market.fingerprint, replay=replay)
    if unit["source"] not in POLICY_NAMES:
        _check_same(unit, digest=source_digest(unit["source"]))


def _check_same(unit: Unit, **found: str | None) -> None:
    for key, value in found.items():
        if value != unit[key]:
            raise RideMatchError(f"the worker finds {key} {value}, but the run has {unit[key]}")


def versions(task: Task) -> dict[str, str]:
    """What a task's results may depend on. The solver matters only where the market's prices do not ship."""
    python = ".".join(map(str, sys.version_info[:3]))
    found = {"ridematch-env": __version__, "python": python} | {name: metadata.version(name) for name in _LIBRARIES}
    if not prices_are_shipped(task.market, task.allow_reject):
        found |= {"highspy": metadata.version("highspy"), "solver": solver_name().partition("-highspy")[0]}
    return found


def seed_globals(seed: int) -> None:
    """Make policies that draw from global generators repeatable."""
    random.seed(seed)
    np.random.seed(seed % 2**32)  # noqa: NPY002 (it takes no more, and validation seeds are larger)
    seed_torch(seed)


def seed_torch(seed: int) -> None:
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def run_unit(unit: Unit, clocks: Clocks) -> Outcome:
    work: Callable[[Unit, Clocks], Outcome] = score_policy
    if "run" in unit:
        from ridematch_env.benchmark.learning_track.learner_unit import train_learner as work
    try:
        if Path(unit["folder"]).is_dir():
            os.chdir(unit["folder"])
        return work(unit, clocks)
    except (Exception, SystemExit) as error:
        seed = error.seed if isinstance(error, EpisodeError) else unit["seeds"][0]
        return failed(seed, cause_of(error)) | {"misfit": isinstance(error, ModelMismatchError)}


def main() -> None:
    requests, answers = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a policy prints goes to standard error
    tolerate_console()

    def send(message: dict[str, Any]) -> None:
        with contextlib.suppress(OSError):  # the supervisor is gone, and the guard is about to end this process
            print(json.dumps(message), file=answers, flush=True)

    for line in requests:
        with running_clocks(send) as clocks:
            outcome = run_unit(json.loads(line), clocks)
        sys.stdout.flush()
        send({"outcome": outcome})
    time.sleep(_GUARD_SECONDS)  # the guard finds this process's children through it
