"""An SB3 callback that ranks checkpoints by reward a minute."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.callbacks import BaseCallback

from ridematch_env.errors import check_integer
from ridematch_env.learning.export import export_agent
from ridematch_env.learning.scorer import CandidatePolicy
from ridematch_env.learning.validation import Validator
from ridematch_env.policies import Policy
from ridematch_env.policies.index_features import IndexColumns
from ridematch_env.policies.setting import setting_of


class RewardRateCallback(BaseCallback):
    """Score the deterministic policy on validation episodes: at the start, every so often, and at the end.

    SB3's own callbacks rank by an episode's return, shaping included. This one ranks by raw reward a minute.

    Args:
        every: env steps between evaluations.
        on_score: called after each evaluation, with whether it was the best so far.

    Attributes:
        best_state: the `state_dict` of the best policy so far, for `model.policy.load_state_dict`.
    """

    def __init__(self, validator: Validator, every: int, on_score: Callable[[bool], None] | None = None) -> None:
        super().__init__()
        self.validator, self.every, self.on_score = validator, check_integer("every", every, 1), on_score
        self.best_state: dict[str, Any] | None = None

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        curve = self.validator.curve
        if not curve or self.model.num_timesteps // self.every > curve[-1][0] // self.every:
            self._score()

    def _on_training_end(self) -> None:
        if not self.validator.curve or self.validator.curve[-1][0] != self.model.num_timesteps:
            self._score()

    def _score(self) -> None:
        best = self.validator.record(self._policy(), self.model.num_timesteps)
        self.logger.record("validation/reward_per_minute", self.validator.curve[-1][1])
        if best:
            self.best_state = {name: tensor.clone() for name, tensor in self.model.policy.state_dict().items()}
        if self.on_score:
            self.on_score(best)

    def _policy(self) -> Policy:
        model, env = self.model, self.training_env
        reference = env.get_attr("index_features")[0] if env.has_attr("index_features") else None
        if (
            isinstance(model, MaskablePPO)
            and isinstance(model.policy, CandidatePolicy)
            and isinstance(reference, str | None)
        ):
            return export_agent(model).policy(env)  # quicker than torch at this size
        columns = None if reference is None else IndexColumns(reference, setting_of(env))

        def act(observations: np.ndarray, info: dict[str, Any]) -> np.ndarray:
            masks = {"action_masks": info["action_mask"].astype(bool)} if isinstance(model, MaskablePPO) else {}
            features = columns.append_to(observations, info) if columns else observations
            return model.predict(features, deterministic=True, **masks)[0]

        act.batched = True  # type: ignore[attr-defined]
        return act
