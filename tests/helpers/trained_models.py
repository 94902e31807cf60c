"""Briefly trained Stable-Baselines3 models, and a plain loop over `predict` to score them by."""

from copy import deepcopy

import numpy as np
import pytest
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO

from ridematch_env import evaluate
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.training import AverageRewardPPO, CandidatePolicy

SHORT = {"horizon": 12}
ON_POLICY = {"n_steps": 16, "batch_size": 16, "n_epochs": 1}
OFF_POLICY = {"buffer_size": 64, "learning_starts": 16}
ALGORITHMS = {
    "ppo": (PPO, "MlpPolicy", ON_POLICY),
    "a2c": (A2C, "MlpPolicy", {}),
    "dqn": (DQN, "MlpPolicy", OFF_POLICY),
    "qrdqn": (QRDQN, "MlpPolicy", OFF_POLICY | {"policy_kwargs": {"n_quantiles": 4}}),
    "maskable": (MaskablePPO, "MlpPolicy", ON_POLICY),
    "recurrent": (RecurrentPPO, "MlpLstmPolicy", ON_POLICY | {"policy_kwargs": {"lstm_hidden_size": 8}}),
    "ours": (AverageRewardPPO, CandidatePolicy, ON_POLICY),
}


def trained(name, env=None):
    algorithm, network, options = ALGORITHMS[name]
    return algorithm(network, env or RideMatchVecEnv("small", 2), seed=0, **deepcopy(options)).learn(32)


def by_hand(model, env, seed):
    (observation, info), state, over, masked = env.reset(seed=seed), None, False, []
    while not over:
        if normalizer := model.get_vec_normalize_env():
            observation = normalizer.normalize_obs(observation)
        masks = {"action_masks": info["action_mask"] > 0} if isinstance(model, MaskablePPO) else {}
        action, state = model.predict(observation, state, deterministic=True, **masks)
        masked.append(not info["action_mask"][action])
        observation, _, _, over, info = env.step(action)
    return env.unwrapped.statistics(), np.mean(masked)


def assert_scored_as_by_hand(model, env, *sources):
    episodes, shares = zip(*(by_hand(model, env, seed) for seed in range(3)), strict=True)
    for source in (model, *sources):
        result = evaluate(source, "small", seeds=3, **SHORT)
        assert result.episodes == episodes
        assert result.per_seed("masked_share") == pytest.approx(shares)
