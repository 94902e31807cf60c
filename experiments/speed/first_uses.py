"""Print the seconds of three first uses, one after another. Run it with an empty `NUMBA_CACHE_DIR`."""

import json
import time

import gymnasium as gym

import ridematch_env


def single_step() -> None:
    env = gym.make("RideMatch-Melbourne-v0")
    env.reset(seed=0)
    env.step(1)


def surge_episode() -> None:
    env = gym.make("RideMatch-Uniform-Surge-v0", horizon=60)
    policy, truncated = ridematch_env.make_policy("marginal", env), False
    observation, info = env.reset(seed=0)
    while not truncated:
        observation, _, _, truncated, info = env.step(policy(observation, info))


def vector_step() -> None:
    env = gym.make_vec("RideMatch-Melbourne-v0", 8)
    env.reset(seed=0)
    env.step([1] * 8)


if __name__ == "__main__":
    seconds = {}
    for what, use in (
        ("a step of RideMatch-Melbourne-v0", single_step),
        ("then an hour of RideMatch-Uniform-Surge-v0 under marginal", surge_episode),
        ("then a step of Melbourne's vector env", vector_step),
    ):
        started = time.perf_counter()
        use()
        seconds[what] = time.perf_counter() - started
    print(json.dumps(seconds))
