"""Pieces of work to time. They use only the last release's interface, so that they run on it too."""

import itertools
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.speed.timing import Work
from ridematch_env import Market, evaluate, make_market, make_policy

LANES = 256


def planned_actions(env: Any, steps: int, constant: bool = False) -> Any:
    """Actions for `env` from seed 0: BI's, recorded now; always 1; or random ones for CartPole."""
    shape = (steps, *env.action_space.shape)
    if constant:
        return itertools.repeat(np.ones(shape[1:], np.int64))
    if env.spec.name == "CartPole":
        return itertools.cycle(np.random.default_rng(0).integers(2, size=(min(steps, 1_000), *shape[1:])))
    policy, actions = make_policy("bi", env), np.empty(shape, np.int8)
    observation, info = env.reset(seed=0)
    for step in range(steps):
        actions[step] = policy(observation, info)
        observation, _, _, over, info = env.step(actions[step])
        if len(shape) == 1 and over:
            observation, info = env.reset()
    return iter(actions)


def stepping(env_id: str, steps: int, rounds: int, **options: Any) -> Work:
    """One long run of a single env with its resets, in rounds of `steps`."""
    env = gym.make(env_id, **options)
    actions = iter([int(action) for action in itertools.islice(planned_actions(env, steps * rounds), steps * rounds)])
    env.reset(seed=0)

    def work() -> int:
        for action in itertools.islice(actions, steps):
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return steps

    return work


def vector_stepping(env_id: str, lanes: int, steps: int, rounds: int = 0, **options: Any) -> Work:
    """The same for a vector env: under BI for a number of `rounds`, or else under a constant action for ever."""
    env = gym.make_vec(env_id, lanes, "vector_entry_point", **options)
    actions = planned_actions(env, steps * max(rounds, 1), constant=not rounds and "CartPole" not in env_id)
    env.reset(seed=0)

    def work() -> int:
        for batch in itertools.islice(actions, steps):
            env.step(batch)
        return steps * lanes

    return work


def rollouts(market: Market, episodes: int, threads: int = 1, name: str = "bi", **options: Any) -> Work:
    policy = make_policy(name, market)
    return lambda: int(evaluate(policy, market, seeds=episodes, threads=threads, **options).per_seed("arrivals").sum())


def sb3_stepping(brief: bool) -> Work:
    from ridematch_env.envs.sb3 import RideMatchVecEnv

    env = RideMatchVecEnv("melbourne", LANES, start_time="random", horizon=30, brief_infos=brief)
    actions = np.ones(LANES, np.int64)
    env.reset()
    return lambda: sum(len(env.step(actions)[1]) for _ in range(300))


def _all_day(name: str, **options: Any) -> Work:
    return vector_stepping(f"RideMatch-{name}-v0", LANES, 500, start_time="random", horizon=120, **options)


# The unit, the rounds, and a function that prepares the work.
BESIDE_THE_RELEASE = {
    "gym.make Melbourne": ("steps", 47, lambda: stepping("RideMatch-Melbourne-v0", 4_000, 48)),
    "gym.make_vec Uniform": ("steps", 47, lambda: vector_stepping("RideMatch-Uniform-v0", LANES, 500)),
    "gym.make_vec Melbourne": ("steps", 47, lambda: _all_day("Melbourne")),
    "gym.make_vec Melbourne, wide": ("steps", 31, lambda: _all_day("Melbourne", observation="wide")),
    "gym.make_vec Melbourne-Surge": ("steps", 31, lambda: _all_day("Melbourne-Surge")),
    "compiled BI on Uniform": ("arrivals", 47, lambda: rollouts(make_market("uniform"), 8)),
    "compiled BI on Melbourne": ("arrivals", 47, lambda: rollouts(make_market("melbourne"), 4)),
    "compiled marginal on Melbourne": ("arrivals", 15, lambda: rollouts(make_market("melbourne"), 1, name="marginal")),
    "RideMatchVecEnv Melbourne": ("steps", 31, lambda: sb3_stepping(False)),
    "the same with brief_infos": ("steps", 31, lambda: sb3_stepping(True)),
}
