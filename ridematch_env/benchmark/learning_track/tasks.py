"""The learning track's tasks. Like a suite, they never change."""

import os
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from ridematch_env.benchmark.records import LEARNING
from ridematch_env.benchmark.tasks import Task, custom_task
from ridematch_env.errors import check_flag, check_integer, unknown_name

CHECKPOINTS = (4_096, 16_384, 65_536, 262_144, 1_048_576)
RUNS, QUICK_RUNS = 5, 2
EPISODE_MINUTES, MAX_EPISODES = 30.0, 10_000
FIRST_VALIDATION_SEED = 2**32
_QUICK_BUDGET, _QUICK_SHARE, _CUSTOM_EPISODES = 16_384, 4, 128


@dataclass(frozen=True)
class LearningTask(Task):
    """A task with a budget. A learner is scored on its seeds after at most each of `checkpoints` steps."""

    checkpoints: tuple[int, ...] = CHECKPOINTS
    suite: str = LEARNING

    @property
    def stages(self) -> tuple[int, ...]:
        return tuple(end - start for start, end in pairwise((0, *self.checkpoints)))


def _with_short_episodes(task: Task) -> LearningTask:
    short: dict[str, Any] = {"changes": {"horizon": EPISODE_MINUTES}, "start_time": "random", "batch": task.episodes}
    return LearningTask(**vars(task) | short)


TASKS = {
    task.name: _with_short_episodes(task)
    for task in (
        Task("small", "small", 512, 0),
        Task("uniform", "uniform", 64, 0),
        Task("melbourne", "melbourne", 256, 0),
        Task("uniform-refusals", "uniform", 64, 0, uncertain={"refusal": 0.25}),
    )
}


def scenario_task(
    scenario: str | os.PathLike[str],
    *,
    episodes: int = _CUSTOM_EPISODES,
    allow_reject: bool = False,
    demand_noise: float = 0.0,
    refusal: float = 0.0,
    patience_shape: float = 1.0,
) -> LearningTask:
    """A task like the track's, on your own scenario. It is scored on `episodes`; the other options are the env's."""
    uncertain = {"demand_noise": demand_noise, "refusal": refusal, "patience_shape": patience_shape}
    episodes, allow_reject = (
        check_integer("episodes", episodes, 2, MAX_EPISODES),
        check_flag("allow_reject", allow_reject),
    )
    return _with_short_episodes(custom_task(str(scenario), episodes, allow_reject, **uncertain))


def learning_task(
    task: str | LearningTask, *, budget: int | None = None, quick: bool = False, validation: bool = False
) -> LearningTask:
    """A task, or the track's task of this name, at the size that `run_learners` is asked for."""
    if not isinstance(task, LearningTask):
        if task not in TASKS:
            raise unknown_name("task", task, TASKS)
        task = TASKS[task]
    usual = _QUICK_BUDGET if quick else CHECKPOINTS[-1]
    last = check_integer("budget", usual if budget is None else budget, 1, CHECKPOINTS[-1])
    episodes = max(task.episodes // _QUICK_SHARE, 2) if quick else task.episodes
    parts = ["custom"] * (task not in TASKS.values()) + ["quick"] * quick + [str(last)] * (last != usual)
    return replace(
        task,
        suite="-".join([LEARNING, *parts, *["validation"] * validation]),
        checkpoints=(*(steps for steps in CHECKPOINTS if steps < last), last),
        episodes=episodes,
        batch=episodes,
        first_seed=FIRST_VALIDATION_SEED if validation else task.first_seed,
    )
