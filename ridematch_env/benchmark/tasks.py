"""The suites of tasks. A published suite never changes: other tasks or seeds make a new one."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ridematch_env.envs import RideMatchEnv
from ridematch_env.errors import unknown_name
from ridematch_env.market import Market
from ridematch_env.scenarios import make_market
from ridematch_env.solvers import solve_exact, solve_relaxation
from ridematch_env.solvers.exact import why_not_exact

FULL_SUITE, QUICK_SUITE, CUSTOM_SUITE = "v1", "v1-quick", "custom"
FIRST_SEED = 1_000_000  # apart from `evaluate`'s defaults, and far below the validation and training seeds


@dataclass(frozen=True)
class Task:
    """A scenario with fixed options and seeds.

    Attributes:
        changes: keyword arguments for `make_market`.
        batch: seeds in a unit of work. A policy is made afresh for each unit, and a batched one runs a unit's
            seeds side by side. It is fixed, so that results do not depend on the number of workers.
    """

    name: str
    scenario: str
    episodes: int
    batch: int
    changes: dict[str, Any] = field(default_factory=dict)
    allow_reject: bool = False
    start_time: float = 0.0
    first_seed: int = FIRST_SEED

    @cached_property
    def market(self) -> Market:
        return make_market(self.scenario, **self.changes)

    @property
    def seeds(self) -> list[int]:
        return list(range(self.first_seed, self.first_seed + self.episodes))

    @property
    def batches(self) -> list[list[int]]:
        return [self.seeds[first : first + self.batch] for first in range(0, self.episodes, self.batch)]

    @property
    def env_options(self) -> dict[str, Any]:
        """The env's keyword arguments. Runs, records and tables all take them from here."""
        return {"start_time": self.start_time, "allow_reject": self.allow_reject}

    def make_env(self) -> RideMatchEnv:
        return RideMatchEnv(self.market, **self.env_options)

    def description(self) -> dict[str, Any]:
        """All that decides the task's episodes, but the seeds."""
        market = self.market
        identity = {"source": self.scenario, "fingerprint": market.fingerprint, "horizon": market.horizon}
        return identity | self.env_options | {"changes": self.changes}

    def ceilings(self, progress: bool = False) -> tuple[float, float | None]:
        """The upper bound over the episode's periods, and the optimum where it is known."""
        market, reject = self.market, self.allow_reject
        relaxation = solve_relaxation(market, allow_reject=reject, progress=progress)
        optimum = None if why_not_exact(market) else solve_exact(market, allow_reject=reject).reward_rate
        return relaxation.bound_between(self.start_time, self.start_time + market.horizon), optimum


_FULL = (
    Task("small", "small", 512, 128),
    Task("uniform", "uniform", 128, 32),
    Task("melbourne", "melbourne", 48, 16),
    Task("uniform-zeta10", "uniform", 64, 32, {"zeta": 10.0}),
    Task("melbourne-5x", "melbourne", 8, 8, {"demand_scale": 5.0}),
    Task("small-reject", "small", 256, 128, allow_reject=True),
    Task("uniform-reject", "uniform", 64, 32, allow_reject=True),
    Task("melbourne-reject", "melbourne", 16, 16, allow_reject=True),
)


def _shortened(task: Task) -> Task:
    """A few short episodes; Melbourne's are half an hour of the afternoon."""
    if task.scenario == "small":
        return replace(task, episodes=16, batch=8)
    start = 15 * 60.0 if task.scenario == "melbourne" else 0.0
    return replace(task, episodes=6, batch=6, changes=task.changes | {"horizon": 30.0}, start_time=start)


SUITES = {FULL_SUITE: _FULL, QUICK_SUITE: tuple(map(_shortened, _FULL))}


def find_task(suite: str, name: str) -> Task:
    if suite not in SUITES:
        raise unknown_name("suite", suite, SUITES)
    for task in SUITES[suite]:
        if task.name == name:
            return task
    raise unknown_name("task", name, (task.name for task in SUITES[suite]))


def custom_task(scenario: str, episodes: int, allow_reject: bool = False) -> Task:
    """A task on a user's own scenario, named after its file."""
    return Task(Path(scenario).stem + "-reject" * allow_reject, scenario, episodes, 16, allow_reject=allow_reject)
