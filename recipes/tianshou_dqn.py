"""Tianshou's DQN, with action masks."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net

import ridematch_env


class WithMask(gym.ObservationWrapper):
    """Tianshou looks for the mask in the observation."""

    def __init__(self, env):
        super().__init__(env)
        mask_space = gym.spaces.MultiBinary(int(env.action_space.n))
        self.observation_space = gym.spaces.Dict(obs=env.observation_space, mask=mask_space)

    def observation(self, observation):
        return {"obs": observation, "mask": self.unwrapped.action_masks()}


def make_env():
    return WithMask(gym.make("RideMatch-Small-v0", horizon=60))


torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou explores with numpy's global generator)
env, envs = make_env(), DummyVectorEnv([make_env] * 8)
net = Net(state_shape=env.observation_space["obs"].shape, action_shape=env.action_space.n, hidden_sizes=[64, 64])
policy = DiscreteQLearningPolicy(model=net, action_space=env.action_space, eps_training=0.1)
dqn = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-3), gamma=0.9, target_update_freq=100)
collector = Collector(dqn, envs, VectorReplayBuffer(20_000, len(envs)), exploration_noise=True)
envs.seed(10_000)
dqn.run_training(
    OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=16_000,
        collection_step_num_env_steps=80,
        update_step_num_gradient_steps_per_sample=0.1,
        batch_size=128,
        show_progress=False,
        verbose=False,
    )
)


@torch.no_grad()
def tianshou_dqn(obs, info):
    return policy(Batch(obs=Batch(obs=obs, mask=info["action_mask"].astype(bool)), info={})).act


tianshou_dqn.batched = True  # `evaluate` may then run its episodes side by side
for each in (tianshou_dqn, "random", "bi"):
    print(ridematch_env.evaluate(each, "small", seeds=10))
