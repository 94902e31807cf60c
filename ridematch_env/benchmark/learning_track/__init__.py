"""The learning track."""

from ridematch_env.benchmark.learning_track.run import LearningRun
from ridematch_env.benchmark.learning_track.tasks import learning_task, scenario_task

__all__ = ["LearningRun", "learning_task", "scenario_task"]
