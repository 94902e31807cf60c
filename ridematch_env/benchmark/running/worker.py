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
from ridematch_env.benchmark.records import result_keys
from ridematch_env.benchmark.running.digests import content_digest, source_digest
from ridematch_env.benchmark.running.units import Outcome, Unit, failed
from ridematch_env.benchmark.running.user_policies import is_factory, load_policy
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError
from ridematch_env.evaluation.episodes import is_batched, is_compiled, run_episodes
from ridematch_env.market import Market
from ridematch_env.policies import POLICY_NAMES, Policy
from ridematch_env.scenarios import make_market
from ridematch_env.solvers.prices import prices_are_shipped, solver_name

_HEARTBEAT_SECONDS = 0.1
_GUARD_SECONDS = 10
_LIBRARIES = ("numpy", "numba", "scipy", "gymnasium")

Send = Callable[[dict[str, Any]], None]


class _Monitored:
    """A policy that is timed, and that sends heartbeats."""

    def __init__(self, policy: Policy, send: Send) -> None:
        self.batched, self.observation = is_batched(policy), getattr(policy, "observation", "local")
        self._policy, self._send = policy, send
        self.seconds, self.decisions, self._next_beat = 0.0, 0, 0.0

    def __call__(self, observation: Any, info: Any) -> Any:
        started = time.perf_counter()
        if started > self._next_beat:
            self._send({"stage": "deciding"})
            self._next_beat = started + _HEARTBEAT_SECONDS
        action = self._policy(observation, info)
        self.seconds += time.perf_counter() - started
        self.decisions += len(observation) if self.batched else 1
        return action


def run_unit(unit: Unit, send: Send) -> Outcome:
    """The unit's `results`, or its `failure`."""
    seeds = unit["seeds"]
    seed, in_batch = seeds[0], ""
    try:
        if Path(unit["folder"]).is_dir():
            os.chdir(unit["folder"])
        task = Task(**unit["task"])
        _check_same(
            unit, version=__version__, fingerprint=task.market.fingerprint, replay=task.description().get("replay")
        )
        policy = _make_policy(unit, task, send)
        options: dict[str, Any] = task.env_options | {"strict": True}

        send({"stage": None})
        if is_compiled(policy):
            run_episodes(policy, _a_moment_of(task), seeds[:1], **options)  # keeps compilation out of the timing
            started = time.perf_counter()
            episodes = run_episodes(policy, task.market, seeds, **options)
            path, seconds = "compiled", time.perf_counter() - started
            decisions = sum(episode.arrivals for episode in episodes)
        else:
            monitored, episodes = _Monitored(policy, send), []
            path = "batched" if monitored.batched else "single"
            run_episodes(_FirstLegal(monitored), _a_moment_of(task), seeds[:1], **options)
            in_batch = f" (in the batch of seeds {seeds[0]} to {seeds[-1]})" if monitored.batched else ""
            for group in [seeds] if monitored.batched else [[each] for each in seeds]:
                seed = group[0]
                send({"stage": "deciding", "seed": seed})
                episodes += run_episodes(monitored, task.market, group, **options)
            seconds, decisions = monitored.seconds, monitored.decisions
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, RideMatchError) else f"{type(error).__name__}: {error}"
        if in_batch and isinstance(error, RideMatchError) and error.lane is not None:
            return failed(seeds[error.lane], cause)
        return failed(seed, cause + in_batch)
    results = {key: [getattr(episode, key) for episode in episodes] for key in result_keys(task.uncertain)}
    return {"results": results, "path": path, "seconds": seconds, "decisions": decisions, "versions": versions(task)}


def _make_policy(unit: Unit, task: Task, send: Send) -> Policy:
    source, seed = unit["source"], unit["seeds"][0]
    if source not in POLICY_NAMES:
        _check_same(unit, digest=source_digest(source))
    env = task.make_env()  # for the factory to look at; the episodes run elsewhere
    send({"stage": "loading" if is_factory(source) else None, "seed": seed})
    _seed_globals(seed)
    policy = load_policy(source, env, after_import=lambda: _seed_torch(seed))
    _seed_globals(seed)
    if source in POLICY_NAMES:
        _check_same(unit, digest=content_digest(policy))
    return policy


def _check_same(unit: Unit, **found: str | None) -> None:
    for key, value in found.items():
        if value != unit[key]:
            raise RideMatchError(f"the worker finds {key} {value}, but the run has {unit[key]}")


class _FirstLegal:
    """Exercises an env's kernels before the clock on a user's policy starts."""

    def __init__(self, like: _Monitored) -> None:
        self.batched, self.observation = like.batched, like.observation

    def __call__(self, observation: Any, info: Any) -> Any:
        return info["action_mask"].argmax(axis=-1)


def versions(task: Task) -> dict[str, str]:
    """What a task's results may depend on. The solver matters only where the market's prices do not ship."""
    python = ".".join(map(str, sys.version_info[:3]))
    found = {"ridematch-env": __version__, "python": python} | {name: metadata.version(name) for name in _LIBRARIES}
    if not prices_are_shipped(task.market, task.allow_reject):
        found |= {"highspy": metadata.version("highspy"), "solver": solver_name().partition("-highspy")[0]}
    return found


def _a_moment_of(task: Task) -> Market:
    return make_market(task.market, horizon=1e-3)


def _seed_globals(seed: int) -> None:
    """Make policies that draw from global generators repeatable."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    _seed_torch(seed)


def _seed_torch(seed: int) -> None:
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def main() -> None:
    requests, answers = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a policy prints goes to standard error
    tolerate_console()

    def send(message: dict[str, Any]) -> None:
        with contextlib.suppress(OSError):  # the supervisor is gone, and the guard is about to end this process
            print(json.dumps(message), file=answers, flush=True)

    for line in requests:
        outcome = run_unit(json.loads(line), send)
        sys.stdout.flush()
        send({"outcome": outcome})
    time.sleep(_GUARD_SECONDS)  # the guard finds this process's children through it
