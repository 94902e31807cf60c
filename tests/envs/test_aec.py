from collections import Counter

import numpy as np
import pytest
from pettingzoo.test import api_test, seed_test

from ridematch_env import RideMatchError, aec_env, make_policy
from ridematch_env.envs import RideMatchEnv
from support import assert_same, play


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rewards", ["team", "own"])
@pytest.mark.parametrize(
    ("scenario", "agents", "horizon"), [("small", 5, 20), ("uniform", 32, 1), ("melbourne", 40, 1)]
)
def test_pettingzoo_checks(scenario, agents, horizon, rewards):
    env = aec_env(scenario, rewards=rewards, horizon=horizon)
    assert len(env.possible_agents) == agents
    api_test(env, num_cycles=300)
    seed_test(lambda: aec_env(scenario, rewards=rewards, horizon=horizon))


def collect(env, policy, seed):
    """Each agent's total reward, and the observations that were acted on."""
    totals, observations = Counter(), []
    env.reset(seed=seed)
    for agent in env.agent_iter():
        observation, reward, _, truncated, info = env.last()
        totals[agent] += reward
        if not truncated:
            observations.append(observation["observation"])
            trips = env.market.trips
            place = info["traveler_type"] if trips is None else trips[info["traveler_type"], 0]
            assert agent == f"{('driver', 'rider')[info['role']]}_{place}"
        env.step(None if truncated else policy(observation["observation"], info))
    return totals, observations


@pytest.mark.parametrize("scenario", ["small", "uniform"])
def test_whole_trajectories_equal_the_single_env(scenario):
    single = RideMatchEnv(scenario, horizon=10)
    steps = list(play(single, make_policy("bi", single), 1))
    total = single.statistics().reward
    for rewards in ("team", "own"):
        env = aec_env(scenario, rewards=rewards, horizon=10)
        totals, observations = collect(env, make_policy("bi", env), 1)
        assert_same(observations, [step[0] for step in steps[:-1]])
        earned = list(totals.values())
        assert (sum(earned) if rewards == "own" else np.array(earned)) == pytest.approx(total)


def test_own_rewards_go_to_the_right_agents():
    single = RideMatchEnv("small", horizon=50)
    market, policy, expected = single.market, make_policy("random", single), np.zeros(5)
    before = None
    for observation, _, truncated, info in play(single, policy, 2):
        if before is not None and not truncated:
            gone = before - single.queues()
            np.subtract.at(expected, market.match_types, np.maximum([gone, -gone], 0) * market.penalties)
        before, action = single.queues(), policy(observation, info)
        if action and not truncated:
            match = info["matches"][action - 1]
            expected[market.match_types[:, match]] += market.rewards[match] / 2 * (info["queues"][action - 1] < 0)
            before[match] += 1 - 2 * info["role"]
    totals, _ = collect(aec_env("small", rewards="own", horizon=50), policy, 2)
    shortfall = expected - [totals[f"{('driver', 'rider')[role]}_{at}"] for at, role in enumerate(market.roles)]
    assert (shortfall > -1e-9).all()  # only the last step's penalties are missing from `expected`
    assert shortfall.sum() == pytest.approx(expected.sum() - single.statistics().reward)
    assert np.count_nonzero(shortfall > 1e-9) <= 2


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("scenario", ["small", "uniform"])
def test_infos_for_all_keep_one_layout_and_no_mask(scenario):
    """TorchRL fixes the keys of a group's infos at the first reset, and fails on a mask in observation and info."""

    def layout(info):
        return {key: (type(part), np.shape(part), np.asarray(part).dtype) for key, part in info.items()}

    env, plain = aec_env(scenario, infos="all", horizon=2), aec_env(scenario, horizon=2)
    policy = make_policy("bi", env)
    env.reset(seed=3)
    plain.reset(seed=3)
    first = layout(env.last()[4])
    for agent in env.agent_iter():
        observation, reward, _, truncated, info = env.last()
        assert all(layout(each) == first for each in env.infos.values())
        assert (agent, reward) == (plain.agent_selection, plain.last()[1])
        action = None
        if not truncated:
            expected = plain.last()[4]
            assert_same(info, {key: part for key, part in expected.items() if key != "action_mask"})
            for other in set(env.agents) - {agent}:
                assert plain.infos[other] == {}
                assert not any(np.any(part) for part in env.infos[other].values())
            action = policy(observation["observation"], info | {"action_mask": observation["action_mask"]})
            assert action == policy(observation["observation"], expected)
        env.step(action)
        plain.step(action)
    assert env.statistics().arrivals > 5
    api_test(env, num_cycles=100)


def test_unknown_infos_are_refused():
    with pytest.raises(RideMatchError, match="infos"):
        aec_env("small", infos="every")
