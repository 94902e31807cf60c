"""Evaluation, the suite of tasks, result records and the leaderboard."""

from ridematch_env.benchmark.evaluation import Evaluation, evaluate
from ridematch_env.benchmark.intervals import Estimate
from ridematch_env.benchmark.records import Record, load_record, load_records

__all__ = ["Estimate", "Evaluation", "Record", "evaluate", "load_record", "load_records"]
