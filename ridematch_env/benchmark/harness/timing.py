"""Timing a user's code in a worker, and telling the supervisor that it has not hung. Compiling does not count."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event

from ridematch_env.policies import Policy

_HEARTBEAT_SECONDS = 0.1

Send = Callable[[dict[str, Any]], None]


class Clocks(event.Listener):
    """Clocks that stand still while numba compiles a kernel or loads one from its cache."""

    def __init__(self, send: Send) -> None:
        self.send, self._depth = send, 0
        self._wall_lost = self._processor_lost = 0.0

    def wall(self) -> float:
        return time.perf_counter() - self._wall_lost

    def processor(self) -> float:
        return time.process_time() - self._processor_lost

    def on_start(self, _: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self.send({"compiling": True})
            self._stopped_at = self.wall(), self.processor()

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._wall_lost = time.perf_counter() - self._stopped_at[0]
            self._processor_lost = time.process_time() - self._stopped_at[1]
            self.send({"compiling": False})


@contextmanager
def running_clocks(send: Send) -> Iterator[Clocks]:
    with event.install_listener("numba:compiler_lock", clocks := Clocks(send)):
        yield clocks


class Monitored:
    """A policy that is timed, and that sends heartbeats. It has the policy's attributes."""

    def __init__(self, policy: Policy, clocks: Clocks) -> None:
        self._policy, self._clocks, self._batched = policy, clocks, getattr(policy, "batched", False) is True
        self.seconds, self.decisions, self._next_beat = 0.0, 0, 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._policy, name)

    def __call__(self, observation: Any, info: Any) -> Any:
        started = self._clocks.wall()
        if started > self._next_beat:
            self._clocks.send({"stage": "deciding"})
            self._next_beat = started + _HEARTBEAT_SECONDS
        action = self._policy(observation, info)
        self.seconds += self._clocks.wall() - started
        self.decisions += len(observation) if self._batched else 1
        return action
