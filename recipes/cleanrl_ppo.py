"""PPO with action masks, in one file, in the manner of CleanRL."""

import gymnasium as gym
import torch
from torch import nn
from torch.distributions import Categorical

import ridematch_env

ENVS, STEPS, UPDATES, GAMMA, LAMBDA = 64, 64, 60, 0.95, 0.8

torch.manual_seed(0)
# Same-step autoreset has no dummy step, and keeps an episode's end in `final_obs` and `final_info`.
envs = gym.make_vec("RideMatch-Small-v0", num_envs=ENVS, autoreset_mode="SameStep", horizon=60)
size, choices = gym.spaces.flatdim(envs.single_observation_space), gym.spaces.flatdim(envs.single_action_space)
actor, critic = (nn.Sequential(nn.Linear(size, 64), nn.Tanh(), nn.Linear(64, width)) for width in (choices, 1))
optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)


def distribution(obs, mask):
    return Categorical(logits=actor(torch.as_tensor(obs)).masked_fill(torch.as_tensor(mask) == 0, -1e9))


def value(obs):
    return critic(torch.as_tensor(obs)).squeeze(-1)


@torch.no_grad()
def collect(obs, info):
    """The last observation and info, and a rollout with its advantages."""
    steps = []
    for _ in range(STEPS):
        seen, mask = torch.as_tensor(obs), torch.as_tensor(info["action_mask"])
        choice = distribution(seen, mask)
        action = choice.sample()
        obs, reward, _, truncated, info = envs.step(action.numpy())
        following = value(obs)
        for lane in truncated.nonzero()[0]:  # episodes never terminate, so always bootstrap
            following[lane] = value(info["final_obs"][lane])
        error = torch.as_tensor(reward).float() / 10 + GAMMA * following - value(seen)
        steps.append((seen, mask, action, choice.log_prob(action), error, torch.as_tensor(~truncated)))
    seen, mask, action, log_prob, advantage, goes_on = map(torch.stack, zip(*steps, strict=True))
    for step in reversed(range(STEPS - 1)):
        advantage[step] += GAMMA * LAMBDA * goes_on[step] * advantage[step + 1]
    return (
        obs,
        info,
        [part.flatten(0, 1) for part in (seen, mask, action, log_prob, advantage, advantage + value(seen))],
    )


obs, info = envs.reset(seed=10_000)
for _ in range(UPDATES):
    obs, info, rollout = collect(obs, info)
    for batch in (batch for _epoch in range(4) for batch in torch.randperm(ENVS * STEPS).chunk(4)):
        seen, mask, action, old_log_prob, advantage, target = (part[batch] for part in rollout)
        advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
        choice = distribution(seen, mask)
        ratio = (choice.log_prob(action) - old_log_prob).exp()
        gain = torch.min(ratio * advantage, ratio.clamp(0.8, 1.2) * advantage) + 0.01 * choice.entropy()
        optimizer.zero_grad()
        (nn.functional.mse_loss(value(seen), target) / 2 - gain.mean()).backward()
        optimizer.step()


def cleanrl_ppo(obs, info):
    return distribution(obs, info["action_mask"]).logits.argmax(-1).numpy()


cleanrl_ppo.batched = True  # `evaluate` may then run its episodes side by side
for policy in (cleanrl_ppo, "random", "bi"):
    print(ridematch_env.evaluate(policy, "small", seeds=10))
