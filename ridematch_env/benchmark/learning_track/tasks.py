"""The learning track's tasks. Like a suite, they never change."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from ridematch_env.benchmark.tasks import Task, custom_task
from ridematch_env.errors import check_integer, unknown_name

CHECKPOINTS = (4_096, 16_384, 65_536, 262_144, 1_048_576)
RUNS, QUICK_RUNS = 5, 2
EPISODE_MINUTES = 30.0
FIRST_VALIDATION_SEED = 2**32
_QUICK_BUDGET, _QUICK_SHARE, _CUSTOM_EPISODES = 16_384, 4, 128


@dataclass(frozen=True)
class LearningTask(Task):
    """A task with a budget. A learner is scored on its seeds after at most each of `checkpoints` steps."""

    checkpoints: tuple[int, ...] = CHECKPOINTS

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


def learning_task(
    name: str, *, budget: int | None = None, quick: bool = False, validation: bool = False
) -> LearningTask:
    """One of the track's tasks.

    Args:
        budget: the last checkpoint, for a smaller run.
        quick: a small budget, and a quarter of the episodes.
        validation: score on validation seeds, which are the ones to choose settings on.
    """
    if name not in TASKS:
        raise unknown_name("task", name, TASKS)
    return _sized(TASKS[name], budget, quick, validation)


def scenario_task(
    scenario: str,
    *,
    episodes: int = _CUSTOM_EPISODES,
    budget: int | None = None,
    quick: bool = False,
    validation: bool = False,
    allow_reject: bool = False,
    demand_noise: float = 0.0,
    refusal: float = 0.0,
    patience_shape: float = 1.0,
) -> LearningTask:
    """A task like the track's, on your own scenario. It takes `learning_task`'s options, and some of the env's."""
    uncertain = {"demand_noise": demand_noise, "refusal": refusal, "patience_shape": patience_shape}
    task = custom_task(str(scenario), check_integer("episodes", episodes, 2, 100_000), allow_reject, **uncertain)
    return _sized(_with_short_episodes(task), budget, quick, validation)


def _sized(task: LearningTask, budget: int | None, quick: bool, validation: bool) -> LearningTask:
    usual = _QUICK_BUDGET if quick else CHECKPOINTS[-1]
    last = check_integer("budget", usual if budget is None else budget, 1, CHECKPOINTS[-1])
    episodes = max(task.episodes // _QUICK_SHARE, 2) if quick else task.episodes
    return replace(
        task,
        checkpoints=(*(steps for steps in CHECKPOINTS if steps < last), last),
        episodes=episodes,
        batch=episodes,
        first_seed=FIRST_VALIDATION_SEED if validation else task.first_seed,
    )
