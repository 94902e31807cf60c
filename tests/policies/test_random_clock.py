"""`random` under demand noise, where the clock's last bits differ between maths libraries."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from ridematch_env import aec_env, evaluate, make_policy
from ridematch_env.envs import RideMatchEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.policies import RandomPolicy

SURGE = "RideMatch-Uniform-Surge-v0"


def test_its_choices_are_even_and_ignore_the_last_bits_of_the_time():
    env = gym.make(SURGE, horizon=30)
    policy, (observation, info), over, places = make_policy("random", env), env.reset(seed=0), False, []
    while not over:
        action, legal = policy(observation, info), np.flatnonzero(info["action_mask"]).tolist()
        assert policy(observation, info | {"time": float(np.nextafter(info["time"], 0))}) == action
        places += [legal.index(action)] * (len(legal) == 3)
        observation, _, _, over, info = env.step(action)
    assert stats.chisquare(np.bincount(places, minlength=3)).pvalue > 0.001
    assert evaluate("random", env, seeds=1).episodes[0] == env.unwrapped.statistics()


@pytest.mark.parametrize("options", [{}, {"refusal": 0.25}, {"demand_noise": 0.5}])
def test_every_env_and_path_has_the_same_random_policy(options):
    envs = [RideMatchEnv("small", **options), aec_env("small", **options), RideMatchVecEnv("small", **options)]
    envs += [gym.make_vec("RideMatch-Small-v0", 1, mode, **options) for mode in ("sync", "vector_entry_point")]
    assert {make_policy("random", env).coarse for env in envs} == {"demand_noise" in options}

    class Batched(RandomPolicy):  # a subclass is not compiled
        pass

    policies = "random", Batched(coarse="demand_noise" in options)
    first, second = (evaluate(policy, "small", seeds=2, horizon=20, **options).episodes for policy in policies)
    assert first == second
