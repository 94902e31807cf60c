"""A policy's results over seeded episodes, with intervals."""

from ridematch_env.evaluation.evaluation import Evaluation, evaluate
from ridematch_env.evaluation.intervals import Estimate
from ridematch_env.evaluation.logs import traveler_log

__all__ = ["Estimate", "Evaluation", "evaluate", "traveler_log"]
