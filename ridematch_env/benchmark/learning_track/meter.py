"""Counting a run's steps, and keeping its episodes its own."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn
from uuid import uuid4

from ridematch_env.engine.simulator import Simulator
from ridematch_env.errors import RideMatchError, check_integer

_SEEDS_PER_ENV, _SEEDS_PER_RUN = 2**64, 2**128
_REPORTED_STEPS = 2_048
_METERS: "weakref.WeakValueDictionary[str, Meter]" = weakref.WeakValueDictionary()
_ELSEWHERE = (
    "the run's envs work only in the learner's own process, where their steps are counted. "
    "In place of SubprocVecEnv or AsyncVectorEnv, use run.sb3_env(n) or run.vector_env(n), which are faster too"
)


class Meter:
    """One run's count. A copy or a pickle of it is the meter itself, so that a copy of an env counts too.

    Args:
        report: told of the further steps, now and then.

    Attributes:
        limit: the count at which this stage ends.
        fault: the first rule that the learner broke. It fails the run, even if the learner catches the error.
    """

    def __init__(self, run: int, report: Callable[[int], None] = lambda steps: None) -> None:
        self._report, self._reported = report, 0
        self.steps, self.limit, self.fault = 0, 0, ""
        self._first_seed, self._envs = (run + 1) * _SEEDS_PER_RUN, 0
        self._key, self._process = uuid4().hex, os.getpid()
        self._learning, self._forking, self._lock = False, threading.local(), threading.Lock()
        _METERS[self._key] = self

    def __reduce__(self) -> tuple[Callable[[str], "Meter"], tuple[str]]:
        return _find_meter, (self._key,)

    def spend(self, steps: int) -> None:
        """Count steps that are about to be taken."""
        if not self._learning:
            self.refuse("a policy may not step the run's envs while it is scored: learn before the yield")
        if os.getpid() != self._process:
            self.refuse(_ELSEWHERE)
        with self._lock:
            if self.steps + steps > self.limit:
                self.refuse(
                    f"a step too many: this stage ends at {self.limit:,} steps, and the learner went on to "
                    f"{self.steps + steps:,}. Yield a policy first; run.remaining says how many steps are left. "
                    "Stable-Baselines3 takes whole rollouts, so n_steps times the number of envs must divide each "
                    "of run.stages"
                )
            self.steps += steps
            if self.steps >= self._reported + _REPORTED_STEPS:
                self._report(self.steps - self._reported)
                self._reported = self.steps

    def refuse(self, why: str) -> NoReturn:
        self.fault = self.fault or why
        raise RideMatchError(why)

    def own_seed(self, seed: Any) -> int | None:
        """What a learner's seed stands for: one that no other run has, far above the held-out ones."""
        return None if seed is None else self._first_seed + check_integer("seed", seed) % _SEEDS_PER_ENV

    def fresh_seed(self) -> int:
        """For an env or a fork that the learner does not seed, so that the run repeats all the same."""
        self._envs += 1
        return self._first_seed + self._envs * _SEEDS_PER_ENV

    def adopt(self, simulator: Simulator) -> None:
        vars(simulator)["meter"] = self

    @contextmanager
    def forking(self) -> Iterator[None]:
        """A fork starts its simulator before it can be adopted."""
        self._forking.now = True
        try:
            yield
        finally:
            self._forking.now = False

    @contextmanager
    def learning(self) -> Iterator[None]:
        """The learner's turn. Only the run's own simulators may start an episode, since no others are counted."""
        empty = Simulator.empty

        def guarded(simulator: Simulator, *arguments: Any) -> None:
            if vars(simulator).get("meter") is not self and not getattr(self._forking, "now", False):
                self.refuse(
                    "the learner started an episode whose steps would not be counted, as gym.make, evaluate and "
                    "Validator do. Take every env from run.env(), run.vector_env(n) or run.sb3_env(n)"
                )
            empty(simulator, *arguments)

        Simulator.empty, self._learning = guarded, True  # type: ignore[assignment, method-assign]
        try:
            yield
        finally:
            Simulator.empty, self._learning = empty, False  # type: ignore[method-assign]
            if self.fault:
                raise RideMatchError(self.fault)


def _find_meter(key: str) -> Meter:
    if key not in _METERS:
        raise RideMatchError(_ELSEWHERE)
    return _METERS[key]
