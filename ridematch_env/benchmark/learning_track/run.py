"""`LearningRun`: all that a learner is given."""

from typing import TYPE_CHECKING, Any

from ridematch_env.benchmark.learning_track.envs import CountedEnv, CountedVectorEnv, enrol, needs_informed
from ridematch_env.benchmark.learning_track.meter import Meter
from ridematch_env.benchmark.learning_track.tasks import LearningTask
from ridematch_env.envs import EnvOptions, RideMatchEnv, RideMatchVectorEnv
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market

if TYPE_CHECKING:
    from ridematch_env.envs.sb3 import RideMatchVecEnv

_TASKS_OWN = {"scenario", *EnvOptions.__annotations__} - {"observation", "strict", "render_mode"}
_SCRATCH_DEFAULTS = {"observation": "local", "index_features": None, "shaping": False}


class LearningRun:
    """One training run of a learner on a task. The harness makes it, and calls `learn(run)`.

    The envs take their usual keyword arguments, less those that would change the task. Make as many as you like, and
    wrap them as you like: every arrival that is decided in one, in its forks or in its copies is a step.

    Attributes:
        seed: the run's number, from 0. Seed the learner with it.
        stages: the further steps that are allowed before each checkpoint. Yield a policy after each.
    """

    def __init__(self, task: LearningTask, seed: int, informed: bool, meter: Meter) -> None:
        self.seed, self.stages = seed, task.stages
        self._task, self._informed, self._meter = task, informed, meter

    @property
    def steps(self) -> int:
        """The steps so far."""
        return self._meter.steps

    @property
    def remaining(self) -> int:
        """The steps that are left before the next checkpoint."""
        return self._meter.limit - self._meter.steps

    @property
    def market(self) -> Market:
        """The market, for a learner with `learn.informed = True`. Where the truth is hidden, it is the forecast."""
        if not self._informed:
            raise needs_informed("run.market")
        return self._task.market

    def env(self, **options: Any) -> RideMatchEnv:
        """A Gymnasium env."""
        env = CountedEnv(self._task.market, **self._options(options))
        enrol(env, env._core, self._meter, self._informed)
        return env

    def vector_env(self, num_envs: int, **options: Any) -> RideMatchVectorEnv:
        """A Gymnasium vector env. A lane's autoreset step decides nothing, and is not counted."""
        env = CountedVectorEnv(num_envs, self._task.market, **self._options(options))
        enrol(env, env._batch, self._meter, self._informed)
        return env

    def sb3_env(self, num_envs: int, **options: Any) -> "RideMatchVecEnv":
        """A Stable-Baselines3 vector env."""
        from ridematch_env.benchmark.learning_track.sb3_env import CountedVecEnv

        env = CountedVecEnv(self._task.market, num_envs, **self._options(options))
        enrol(env, env._batch, self._meter, self._informed)
        return env

    def _options(self, asked: dict[str, Any]) -> dict[str, Any]:
        for name, value in asked.items():
            if name in _TASKS_OWN:
                raise RideMatchError(f"{name} belongs to the task, so a learner cannot set it: leave it out")
            usual = _SCRATCH_DEFAULTS.get(name, value)
            if not (self._informed or value is usual or (isinstance(value, str) and value == usual)):
                raise needs_informed(f"{name}={value!r}" if isinstance(value, str) else name)
        return self._task.env_options | asked
