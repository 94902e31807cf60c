"""A worker process. It reads units of work as lines of JSON, and answers with lines of JSON.

While a user's code runs it reports which seed is in play, so that its supervisor can tell a hang and name it.
"""

import json
import os
import queue
import random
import signal
import sys
import threading
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env._version import __version__
from ridematch_env.benchmark.records import RESULT_KEYS
from ridematch_env.benchmark.running.user_policies import is_factory, load_policy, source_digest
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError
from ridematch_env.evaluation.episodes import is_batched, is_compiled, run_episodes
from ridematch_env.market import Market
from ridematch_env.policies import Policy
from ridematch_env.scenarios import make_market

_HEARTBEAT_SECONDS = 0.1
_LIBRARIES = ("numpy", "numba", "gymnasium", "highspy")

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


def run_unit(unit: dict[str, Any], send: Send) -> dict[str, Any]:
    """The unit's `results`, or its `failure`."""
    seeds, source = unit["seeds"], unit["source"]
    seed, in_batch = seeds[0], ""
    try:
        if Path(unit["folder"]).is_dir():
            os.chdir(unit["folder"])
        task = Task(**unit["task"])
        here = {"version": __version__, "fingerprint": task.market.fingerprint, "digest": source_digest(source)}
        for key, value in here.items():
            if value != unit[key]:
                raise RideMatchError(f"the worker finds {key} {value}, but the run has {unit[key]}")
        env = task.make_env()  # for the factory to look at; the episodes run elsewhere
        send({"stage": "loading" if is_factory(source) else None, "seed": seed})
        _seed_globals(seed)
        policy = load_policy(source, env)
        _seed_globals(seed)
        options: dict[str, Any] = {"allow_reject": task.allow_reject, "start_time": task.start_time, "strict": True}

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
            run_episodes(_FirstLegal(monitored.batched), _a_moment_of(task), seeds[:1])
            in_batch = f" (in the batch of seeds {seeds[0]} to {seeds[-1]})" if monitored.batched else ""
            for group in [seeds] if monitored.batched else [[each] for each in seeds]:
                seed = group[0]
                send({"stage": "deciding", "seed": seed})
                episodes += run_episodes(monitored, task.market, group, **options)
            seconds, decisions = monitored.seconds, monitored.decisions
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, RideMatchError) else f"{type(error).__name__}: {error}"
        if in_batch and isinstance(error, RideMatchError) and error.lane is not None:
            return {"failure": {"seed": seeds[error.lane], "cause": cause}}
        return {"failure": {"seed": seed, "cause": cause + in_batch}}
    results = {key: [getattr(episode, key) for episode in episodes] for key in RESULT_KEYS}
    return {"results": results, "path": path, "seconds": seconds, "decisions": decisions, "versions": versions()}


class _FirstLegal:
    """Exercises an env's kernels before the clock on a user's policy starts."""

    def __init__(self, batched: bool) -> None:
        self.batched = batched

    def __call__(self, observation: Any, info: Any) -> Any:
        return info["action_mask"].argmax(axis=-1)


def versions() -> dict[str, str]:
    python = ".".join(map(str, sys.version_info[:3]))
    return {"ridematch-env": __version__, "python": python} | {name: metadata.version(name) for name in _LIBRARIES}


def _a_moment_of(task: Task) -> Market:
    return make_market(task.market, horizon=1e-3)


def _seed_globals(seed: int) -> None:
    """Make policies that draw from global generators repeatable."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(seed)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the supervisor decides when to stop
    requests, answers = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a policy prints goes to standard error
    units: queue.Queue[str] = queue.Queue()

    def listen() -> None:
        for line in requests:
            units.put(line)
        os._exit(0)  # the supervisor is gone

    def send(message: dict[str, Any]) -> None:
        try:
            print(json.dumps(message), file=answers, flush=True)
        except BrokenPipeError:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        outcome = run_unit(json.loads(units.get()), send)
        sys.stdout.flush()
        send({"outcome": outcome})
