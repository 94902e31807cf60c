"""The suites of tasks and their result records. `running` makes records, and `ranking` makes a leaderboard of them."""

from ridematch_env.benchmark._moved import keep_old_paths as _keep_old_paths
from ridematch_env.benchmark.records import Record, load_record, load_records
from ridematch_env.evaluation import Estimate, Evaluation, evaluate

__all__ = ["Estimate", "Evaluation", "Record", "evaluate", "load_record", "load_records"]

globals().update(_keep_old_paths())
