"""The learning track: methods ranked by how much they learn from how few steps. docs/learning.md has the rules.

`tasks` has the budgets. A learner is given a `run`, whose `envs` report to a `meter`. In a worker, `work` takes it
through its `training`, and scores it in `isolation`. `runs` keeps the `records`, each with its `references`.
"""

from ridematch_env.benchmark.learning_track.learner_jobs import run_learners, verify_learning_record
from ridematch_env.benchmark.learning_track.records import LearningRecord, load_learning_records
from ridematch_env.benchmark.learning_track.run import LearningRun
from ridematch_env.benchmark.learning_track.tracks import learning_task, scenario_task

__all__ = [
    "LearningRecord",
    "LearningRun",
    "learning_task",
    "load_learning_records",
    "run_learners",
    "scenario_task",
    "verify_learning_record",
]
