"""The suites of `tasks`, and their result `records`.

`running` plays finished policies, and `learning_track` trains learners. Both give their jobs to the `harness`.
`ranking` makes a leaderboard of either's records.
"""

from ridematch_env._released import old_names as _old_names
from ridematch_env.benchmark.records import Record, load_record, load_records
from ridematch_env.evaluation import Estimate, Evaluation, evaluate

__all__ = ["Estimate", "Evaluation", "Record", "evaluate", "load_record", "load_records"]

__getattr__ = _old_names(__name__)
