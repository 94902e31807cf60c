"""Warm starts from a reference policy."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.errors import RideMatchError, check_integer, unknown_name
from ridematch_env.policies import Policy, make_policy
from ridematch_env.policies.models.candidate_policy import CandidatePolicy
from ridematch_env.scenarios import Scenario
from ridematch_env.training.ppo.average_reward import AverageRewardPPO
from ridematch_env.training.validation import training_seed

_METHODS = ("residual", "clone")
_CLONE_BATCH = 512
_CLONE_LEARNING_RATE = 5e-3

PPO_DEFAULTS: dict[str, Any] = {"n_steps": 128, "batch_size": 2048, "n_epochs": 2, "learning_rate": 2e-3}


def warm_start(
    reference: str,
    scenario: Scenario,
    *,
    method: str = "residual",
    num_envs: int = 256,
    seed: int = 0,
    width: int = 32,
    clone_steps: int = 300_000,
    env_options: dict[str, Any] | None = None,
    **ppo_options: Any,
) -> AverageRewardPPO:
    """A model, with its env, that starts from a reference policy and is ready for `learn`.

    Args:
        reference: a table policy's name. For "clone", anything that `make_policy` takes.
        method: "residual" adds a network that starts at zero to the reference's scores, so the deterministic
            policy starts exactly as the reference. "clone" fits a plain network to the reference's choices.
        seed: the run's number, which `training_seed` turns into env seeds.
        env_options: for `RideMatchVecEnv`, such as `shaping=True`.
        ppo_options: for `AverageRewardPPO`.
    """
    if method not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    residual = method == "residual"
    env = RideMatchVecEnv(scenario, num_envs, index_features=reference if residual else None, **(env_options or {}))
    policy_kwargs = {"width": width, "residual": residual}
    model = AverageRewardPPO(
        CandidatePolicy, env, seed=seed, policy_kwargs=policy_kwargs, **(PPO_DEFAULTS | ppo_options)
    )
    if not residual:
        env.seed(training_seed(seed))
        clone_policy(model, reference, clone_steps)
    env.seed(training_seed(seed, env.num_envs))
    return model


def clone_policy(model: MaskablePPO, reference: Policy | str, steps: int = 300_000, epochs: int = 6) -> float:
    """Fit a model's policy to the reference's actions on `steps` arrivals, in its `RideMatchVecEnv`.

    Returns:
        The share of the arrivals that had a choice on which the two then agree.
    """
    env = model.get_env()
    source = env and env.unwrapped
    if env is None or not isinstance(source, RideMatchVecEnv):
        raise RideMatchError("cloning needs a model whose env is a RideMatchVecEnv")
    teacher = reference if callable(reference) else make_policy(reference, source)
    observation, seen = np.asarray(env.reset()), []
    for _ in range(-(-check_integer("steps", steps, 1) // env.num_envs)):
        action, mask = _act(teacher, observation, source.info), source.action_masks()
        choice = mask.sum(axis=1) > 1
        seen.append((observation[choice], action[choice], mask[choice]))
        observation = np.asarray(env.step(action)[0])
    observations, actions, masks = (
        torch.as_tensor(np.concatenate(part), device=model.device) for part in zip(*seen, strict=True)
    )
    if len(actions) == 0:
        return 1.0

    optimizer = torch.optim.Adam(model.policy.parameters(), _CLONE_LEARNING_RATE)
    batches = [batch for _ in range(epochs) for batch in torch.randperm(len(actions)).split(_CLONE_BATCH)]
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, len(batches))
    for batch in batches:
        distribution = model.policy.get_distribution(observations[batch], masks[batch])  # type: ignore[arg-type]
        optimizer.zero_grad()
        (-distribution.log_prob(actions[batch]).mean()).backward()
        optimizer.step()
        schedule.step()
    cloned, _ = model.predict(observations.cpu().numpy(), deterministic=True, action_masks=masks.cpu().numpy())
    return float(np.mean(cloned == actions.cpu().numpy()))


def _act(policy: Policy, observations: np.ndarray, info: dict[str, np.ndarray]) -> np.ndarray:
    if getattr(policy, "batched", False):
        return policy(observations, info)
    return np.array(
        [policy(row, {key: part[lane] for key, part in info.items()}) for lane, row in enumerate(observations)]
    )
