"""Training. The two compiled learners and `Validator` need only the base install; the rest needs the `train` extra.

`td` and `marginal` are those learners, `ppo` has the parts of PPO, and `models` runs any Stable-Baselines3 model.
The scripts in agents/ stand on `runs`, `ppo_runs`, `validation` and `training_markets`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ridematch_env._released import old_names as _old_names
from ridematch_env.errors import import_extra
from ridematch_env.learning.marginal import MarginalLearner
from ridematch_env.learning.td import ValueLearner
from ridematch_env.learning.validation import Validator, training_seed, validation_seeds

if TYPE_CHECKING:
    from ridematch_env.learning.ppo.average_reward import AverageRewardPPO
    from ridematch_env.learning.ppo.callbacks import ProgressCallback, RewardRateCallback
    from ridematch_env.learning.ppo.export import export_agent
    from ridematch_env.learning.ppo.scorer import CandidatePolicy
    from ridematch_env.learning.ppo.starts import clone_policy, warm_start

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
        return _old_names(__name__)(name)
    import_extra("sb3_contrib", "train")
    return getattr(importlib.import_module(f"{__name__}.ppo.{_TORCH_MODULES[name]}"), name)
