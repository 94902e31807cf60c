"""A task with a budget of steps."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

from ridematch_env.benchmark.records import LEARNING
from ridematch_env.benchmark.tasks import Task

CHECKPOINTS = (4_096, 16_384, 65_536, 262_144, 1_048_576)
EPISODE_MINUTES, MAX_EPISODES = 30.0, 10_000


@dataclass(frozen=True)
class LearningTask(Task):
    """A learner is scored on the task's seeds after at most each of `checkpoints` steps.

    Attributes:
        suite: the folder of its records.
        quick, validation, custom: whether it is a small trial, is on validation seeds, or is a user's own scenario.
        hides_city: whether each run has a hidden truth of its own, and its own episodes.
        cities: if each run has its own scenario too, those of the runs in turn.
    """

    checkpoints: tuple[int, ...] = CHECKPOINTS
    suite: str = LEARNING
    track: str = "shown"
    quick: bool = False
    validation: bool = False
    custom: bool = False
    hides_city: bool = False
    cities: tuple[str, ...] = ()

    @property
    def stages(self) -> tuple[int, ...]:
        return tuple(end - start for start, end in pairwise((0, *self.checkpoints)))

    def of_run(self, run: int) -> Self:
        """The task as one run meets it. It is the same for every learner."""
        if not self.hides_city or "hidden" in self.uncertain:
            return self
        if run not in self._runs:  # a task keeps its market, which is slow to build
            self._runs[run] = replace(
                self,
                scenario=self.cities[run % len(self.cities)] if self.cities else self.scenario,
                uncertain=self.uncertain | {"hidden": self.first_seed + run},
                first_seed=self.first_seed + run * MAX_EPISODES,
            )
        return self._runs[run]

    def fits(self, record: Any) -> bool:
        return Task.fits(self.of_run(record.run), record)

    @cached_property
    def _runs(self) -> dict[int, Self]:
        return {}


def short_task(name: str, scenario: str, episodes: int, **fields: Any) -> LearningTask:
    """A task of short episodes, each at a random time of day."""
    short: dict[str, Any] = {"changes": {"horizon": EPISODE_MINUTES}, "start_time": "random"}
    return LearningTask(name, scenario, episodes, batch=episodes, **short | fields)
