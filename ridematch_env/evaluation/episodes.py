"""One episode for each seed, by the fastest path that the policy allows. All paths give the same results."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ridematch_env.engine.counting.episode_statistics import EpisodeStatistics
from ridematch_env.envs import RideMatchEnv, RideMatchVectorEnv
from ridematch_env.envs.options import Options
from ridematch_env.market import Market
from ridematch_env.policies import MarginalPolicy, Policy, RandomPolicy, TablePolicy

MAX_LANES = 128


def is_compiled(policy: Policy) -> bool:
    """Subclasses may override how they choose, so only these classes themselves are compiled."""
    return type(policy) in (TablePolicy, MarginalPolicy, RandomPolicy)


def is_batched(policy: Policy) -> bool:
    return getattr(policy, "batched", False) is True


def with_observation_for(policy: Policy, options: Any) -> Any:
    """The env's `options`, with the observation that the policy asks for, if it needs more than the local one."""
    needed = getattr(policy, "observation", None)
    return options | {"observation": needed} if isinstance(needed, str) and needed in ("full", "wide") else options


def run_episodes(
    policy: Policy,
    market: Market,
    seeds: Sequence[int],
    *,
    threads: int = 1,
    advance: Callable[[float], None] = lambda episodes: None,
    **options: Any,
) -> list[EpisodeStatistics]:
    """`options` are the env's, less those that change the market."""
    if is_compiled(policy):
        return _run_compiled(policy, market, seeds, threads, advance, options)
    options = with_observation_for(policy, options)
    if is_batched(policy):
        batches = [seeds[first : first + MAX_LANES] for first in range(0, len(seeds), MAX_LANES)]
        return [episode for batch in batches for episode in _run_batch(policy, market, batch, advance, options)]
    env, episodes = RideMatchEnv(market, **options), []
    for seed in seeds:
        observation, info = env.reset(seed=seed)
        over = False
        while not over:
            observation, _, _, over, info = env.step(policy(observation, info))
        episodes.append(env.statistics())
        advance(1)
    return episodes


def _run_compiled(
    policy: Any,
    market: Market,
    seeds: Sequence[int],
    threads: int,
    advance: Callable[[float], None],
    options: dict[str, Any],
) -> list[EpisodeStatistics]:
    if isinstance(policy, TablePolicy):
        policy.check_fits(market)
    settings = Options(**options)

    def run(seed: int) -> EpisodeStatistics:
        simulator = settings.simulator(market, 1)
        simulator.reset(0, np.random.default_rng(seed), seed=seed)
        if isinstance(policy, TablePolicy):
            simulator.run_table(policy.scores, bool(policy.rejects))
        elif isinstance(policy, MarginalPolicy):
            policy._finish_episode(simulator)
        else:
            simulator.run_random(policy.seed)
        advance(1)
        return simulator.statistics()

    if threads == 1:
        return [run(seed) for seed in seeds]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(run, seeds))


def _run_batch(
    policy: Policy, market: Market, seeds: Sequence[int], advance: Callable[[float], None], options: dict[str, Any]
) -> list[EpisodeStatistics]:
    """A lane that finishes early plays on, unrecorded, until the last one has finished."""
    env = RideMatchVectorEnv(len(seeds), market, **options)
    observations, info = env.reset(seed=list(seeds))
    episodes: dict[int, EpisodeStatistics] = {}
    steps, shown, elapsed = 0, 0.0, info["dt"].copy()
    while len(episodes) < len(seeds):
        observations, _, _, over, info = env.step(policy(observations, info))
        for lane in over.nonzero()[0].tolist():
            episodes.setdefault(lane, env.statistics(lane))
        elapsed += info["dt"]
        steps += 1
        if steps % 1000 == 0:
            done = float(np.minimum(elapsed / market.horizon, 1).sum())
            advance(done - shown)
            shown = done
    advance(len(seeds) - shown)
    return [episodes[lane] for lane in range(len(seeds))]
