"""Compile the largest kernels into numba's cache, so that the test processes don't each compile them again."""

import gymnasium as gym

import ridematch_env

for env_id in ("RideMatch-Uniform-v0", "RideMatch-Uniform-Surge-v0"):
    env = gym.make(env_id, observation="wide", horizon=1)
    env.reset(seed=0)
    gym.make_vec(env_id, 2, horizon=1).reset(seed=0)
    for name in ("bi", "random", "marginal"):
        ridematch_env.evaluate(name, env, seeds=1)
