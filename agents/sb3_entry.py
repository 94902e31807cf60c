"""Enter your own Stable-Baselines3 model in the benchmark. Copy this file, and point MODEL at your model.

    ridematch benchmark --out results --task small --policy mine=agents/sb3_entry.py:make

SB3's `load` unpickles, so use it on your own models only. An `MlpPolicy` fits the scenario that it was trained
on, so name that scenario's tasks with --task. If it was trained behind `VecNormalize`, set STATISTICS too.
"""

from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ridematch_env.envs import RideMatchEnv

MODEL = "model.zip"
OBSERVATION = "local"  # that the model was trained on
STATISTICS: str | None = None  # the file that `VecNormalize.save` wrote


class ModelPolicy:
    observation = OBSERVATION
    batched = True  # so that the benchmark sends many lanes' arrivals at once

    def __init__(self, model: MaskablePPO, normalizer: VecNormalize | None = None) -> None:
        self.model, self.normalizer = model, normalizer

    def __call__(self, observation: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        masks = info["action_mask"].astype(bool)
        shown = self.normalizer.normalize_obs(observation) if self.normalizer else observation
        return self.model.predict(shown, action_masks=masks, deterministic=True)[0]


def make(env: Any) -> ModelPolicy:
    model = MaskablePPO.load(MODEL, device="cpu")
    env = RideMatchEnv(env.unwrapped.market, observation=OBSERVATION)
    if model.observation_space != env.observation_space:
        raise ValueError(f"the model takes {model.observation_space}, and this task gives {env.observation_space}")
    if STATISTICS:
        return ModelPolicy(model, VecNormalize.load(STATISTICS, DummyVecEnv([lambda: env])))
    if model._last_original_obs is not None:
        raise ValueError("the model was trained behind VecNormalize: set STATISTICS to the file of its statistics")
    return ModelPolicy(model)
