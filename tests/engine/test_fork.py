import copy
from dataclasses import replace

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given
from scipy import special, stats

from ridematch_env import RideMatchError, make_market, make_policy
from ridematch_env.envs import RideMatchEnv
from support import any_markets, assert_same, seeds, standard_error, uncertainties


def advance(env, steps, seed=0):
    policy, (observation, info) = make_policy("jlq", env), env.reset(seed=seed)
    for _ in range(steps):
        observation, _, _, _, info = env.step(policy(observation, info))
    return observation, info


def finish(env, action=1):
    steps = [env.step(action)]
    while not steps[-1][3]:
        steps.append(env.step(action))
    return steps


@given(any_markets, seeds, uncertainties)
def test_a_fork_has_the_present_and_its_own_future(market, seed, options):
    env = RideMatchEnv(market, horizon=1e4, observation="wide", **options)
    observation, info = advance(env, 50, seed)
    untouched, twin = copy.deepcopy(env), env.fork(1, minutes=20)
    assert_same(twin.queues(), env.queues())
    assert_same(twin._advance(-1)[0], observation)
    steps = finish(twin)
    assert steps[-1][4]["time"] == info["time"] + 20
    assert_same(steps, finish(env.fork(1, minutes=20)))
    episode = twin.statistics()
    for span in (episode, *episode.by_period):
        assert span.arrivals == span.matched + span.refused + span.reneged + span.rejected + span.waiting
    futures = [each.step(1) for each in (env.fork(1), env.fork(2), env, untouched)]
    assert len({future[4]["time"] for future in futures}) == 3
    assert_same(futures[2], futures[3])


@pytest.mark.parametrize("options", [{}, {"demand_noise": 1, "refusal": 0.3, "patience_shape": 2}])
def test_a_fork_knows_nothing_of_the_real_future(options):
    """Two envs with one history, of which one has other deadlines, arrivals and truth to come."""
    env = RideMatchEnv("uniform", horizon=15, observation="wide", **options)
    advance(env, 1700)
    other = copy.deepcopy(env)
    simulator = other._core.simulator
    simulator.draw_future(0, 12345)
    deadlines = simulator.state.travelers["deadline"]
    deadlines[deadlines > 0] += 1
    simulator.state.lanes["patience"] = 9
    forks = env.fork(7), other.fork(7)
    assert_same(*map(finish, forks))
    assert forks[0].true_market() == forks[1].true_market()
    assert_same(*(fork.reset() for fork in forks))


@pytest.mark.parametrize("shape", [1, 3])
def test_remaining_patience_is_conditional_on_age(shape):
    """One driver waits, at a penalty of 2, and the pending one is rejected."""
    lonely = replace(make_market("small"), rates=[1.0, 0, 0, 0, 0])
    env = RideMatchEnv(lonely, allow_reject=True, patience_shape=shape)
    age = next(dt for seed in range(99) if 1 < (dt := advance(env, 1, seed)[1]["dt"]) < 2 and env.queues().any())
    gone = sum(sum(step[1] for step in finish(env.fork(seed, minutes=1), 0)) < 0 for seed in range(1500))
    survival = stats.weibull_min(shape, scale=2 / special.gamma(1 + 1 / shape)).sf
    assert stats.binomtest(int(gone), 1500, 1 - survival(age + 1) / survival(age)).pvalue > 0.001


def test_a_forks_truth_follows_the_evidence():
    env = RideMatchEnv("small", demand_noise=0.8, refusal=0.4, demand_scale=10, horizon=59)
    errors = []
    for seed in range(8):
        advance(env, 900, seed)
        truth, guess = env.true_market(), env.fork(0).true_market()
        errors.append([np.mean(np.log(truth.rates / other.rates) ** 2) for other in (guess, env.market)])
    assert np.mean(errors, axis=0)[0] < np.mean(errors, axis=0)[1] / 5


def test_a_fork_from_an_observation_earns_what_one_from_the_env_does():
    env, stranger = RideMatchEnv("small", observation="full", horizon=30), RideMatchEnv("small", horizon=30)
    observation, info = advance(env, 140, 3)
    twin = stranger.fork(0, observation=observation, info=info)
    assert_same(twin.queues(), env.queues())
    assert finish(twin)[-1][4]["time"] == 30
    rewards = np.array(
        [
            [sum(step[1] for step in finish(source.fork(2 * seed + at, minutes=1, **given))) for seed in range(800)]
            for at, (source, given) in enumerate([(env, {}), (stranger, {"observation": observation, "info": info})])
        ]
    )
    assert abs(np.diff(rewards.mean(axis=1))[0]) < 4 * np.hypot(*standard_error(rewards.T))


def test_bad_forks_are_refused():
    env = RideMatchEnv("small", observation="full")
    with pytest.raises(ResetNeeded):
        env.fork(0)
    observation, info = advance(env, 10)
    for keywords, message in (
        ({"observation": observation}, "both"),
        ({"observation": observation[:-4], "info": info}, '"full"'),
        ({"observation": np.append(observation[:-1], np.float32("nan")), "info": info}, "capacity"),
        ({"observation": observation, "info": info | {"traveler_type": 10**7}}, "no type"),
        ({"observation": observation, "info": info | {"time": np.nan}}, "time"),
        ({"minutes": 0}, "minutes"),
    ):
        with pytest.raises(RideMatchError, match=message):
            env.fork(0, **keywords)


@pytest.mark.parametrize("seed", [0, 1, 2**32, 2**100, 2**128 + 5])
def test_no_seed_gives_a_fork_an_episodes_future(seed):
    options = {"observation": "full", "demand_noise": 0.5, "refusal": 0.3, "horizon": 20}
    env, other = RideMatchEnv("small", **options), RideMatchEnv("small", **options)
    words = max(4, (seed.bit_length() + 31) // 32)
    for episode in (seed, seed + (int.from_bytes(b"fork") << 32 * words)):  # the second spells out the spawn key
        observation, info = env.reset(seed=episode)
        forks = env.fork(seed), other.fork(seed, observation=observation, info=info)
        for twin in forks:
            assert not np.isin(twin._core.simulator.state.streams["key"], env._core.simulator.state.streams["key"])
            assert twin.true_market() != env.true_market()
        types = [[step[4]["traveler_type"] for step in finish(each)][:20] for each in (env, *forks)]
        assert types[1] != types[0] != types[2]
