"""Taking one learner through one run: its turns, and the scoring between them."""

import inspect
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ridematch_env.benchmark.learning_track.meter import Meter
from ridematch_env.benchmark.learning_track.run import LearningRun
from ridematch_env.benchmark.learning_track.tasks import LearningTask
from ridematch_env.errors import RideMatchError

Learner = Callable[[LearningRun], Iterator[Any]]


class Checkpoint(NamedTuple):
    """`steps` and `seconds` of processor time count from the run's start. There is a reward rate for each seed."""

    steps: int
    seconds: float
    reward_rates: list[float]


def is_informed(learn: Learner) -> bool:
    return getattr(learn, "informed", False) is True


def train(
    learn: Learner,
    task: LearningTask,
    seed: int,
    meter: Meter,
    score: Callable[[Any], list[float]],
    clock: Callable[[], float] = time.process_time,
    most: int | None = None,
) -> list[Checkpoint]:
    """A checkpoint for each of the task's, or for the first `most`. A learner that ends early keeps its last score."""
    turns = _turns(learn, LearningRun(task, seed, is_informed(learn), meter))
    reached: list[Checkpoint] = []
    seconds = 0.0
    for meter.limit in task.checkpoints[:most]:
        started = clock()
        with meter.learning():
            yielded = next(turns, turns)
        seconds += clock() - started
        if yielded is turns:
            break
        reached.append(Checkpoint(meter.steps, seconds, score(yielded)))
    if not reached:
        raise RideMatchError("the learner ended before its first yield: yield a policy after each of run.stages")
    if most is None:
        _let_finish(turns, meter)
    return reached + reached[-1:] * (len(task.checkpoints[:most]) - len(reached))


def _turns(learn: Learner, run: LearningRun) -> Iterator[Any]:
    turns = learn(run)
    if not inspect.isgenerator(turns):
        raise RideMatchError(
            f"a learner must yield a policy after each of run.stages, but this one returned {type(turns).__name__}"
        )
    yield from turns


def _let_finish(turns: Iterator[Any], meter: Meter) -> None:
    """Run what follows the last yield, such as saving the model. It cannot change a score, so it fails nothing."""
    meter.limit = meter.steps
    try:
        with meter.learning():
            next(turns, None)
    except Exception as error:
        if not meter.fault:  # a learner with more stages than this budget just stops here
            warnings.warn(f"after its last checkpoint, the learner raised {error!r}", stacklevel=2)
