"""Training. The two compiled learners and `Validator` need only the base install; the rest needs the `train` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from ridematch_env.errors import import_extra
from ridematch_env.learning.marginal import MarginalLearner
from ridematch_env.learning.td import ValueLearner
from ridematch_env.learning.validation import Validator, training_seed, validation_seeds

if TYPE_CHECKING:
    from ridematch_env.learning.average_reward import AverageRewardPPO
    from ridematch_env.learning.callbacks import ProgressCallback, RewardRateCallback
    from ridematch_env.learning.export import export_agent
    from ridematch_env.learning.scorer import CandidatePolicy
    from ridematch_env.learning.starts import clone_policy, warm_start

__all__ = [
    "AverageRewardPPO",
    "CandidatePolicy",
    "MarginalLearner",
    "ProgressCallback",
    "RewardRateCallback",
    "Validator",
    "ValueLearner",
    "clone_policy",
    "export_agent",
    "training_seed",
    "validation_seeds",
    "warm_start",
]

_TORCH_MODULES = {
    "AverageRewardPPO": "average_reward",
    "CandidatePolicy": "scorer",
    "ProgressCallback": "callbacks",
    "RewardRateCallback": "callbacks",
    "clone_policy": "starts",
    "export_agent": "export",
    "warm_start": "starts",
}


def __getattr__(name: str) -> Any:
    if name not in _TORCH_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_extra("sb3_contrib", "train")
    return getattr(importlib.import_module(f"{__name__}.{_TORCH_MODULES[name]}"), name)
