"""A policy's results over seeded episodes, with intervals."""

from ridematch_env.evaluation.evaluation import Evaluation, evaluate, traveler_log
from ridematch_env.evaluation.intervals import Estimate

__all__ = ["Estimate", "Evaluation", "evaluate", "traveler_log"]
