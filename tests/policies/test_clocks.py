"""A policy that was made for a market follows that market's periods, whatever the env's are."""

from dataclasses import replace

import pytest

from ridematch_env import RideMatchError, evaluate, make_policy
from ridematch_env.envs import RideMatchEnv
from ridematch_env.envs.wrappers import IndexFeatures
from support import random_market


def reward_rate(env, policy):
    observation, info = env.reset(seed=0)
    over = False
    while not over:
        observation, _, _, over, info = env.step(policy(observation, info))
    return env.statistics().reward_rate


def told_the_period(policy, market):
    def told(observation, info):
        without_time = {key: value for key, value in info.items() if key != "time"}
        return policy(observation, without_time | {"period": int(market.period_at(info["time"]))})

    return told


@pytest.mark.parametrize("name", ["bi", "priced", "bi-adaptive"])
@pytest.mark.parametrize("periods", [1, 4])
def test_a_policy_of_the_true_market_follows_its_hours(name, periods):
    env = RideMatchEnv(random_market(0, matches=7, periods=periods), demand_noise=1.5, horizon=150, observation="wide")
    env.reset(seed=0)
    truth = env.true_market()
    policy = make_policy(name, truth)
    right = reward_rate(env, told_the_period(policy, truth))
    assert reward_rate(env, policy) == right
    assert evaluate(policy, env, seeds=[0]).reward_rate == right


def test_as_many_periods_of_another_length_are_not_mistaken_for_the_envs():
    market = random_market(0, matches=7, periods=3)
    slower = replace(market, period_minutes=20)
    policy, env = make_policy("bi", slower), RideMatchEnv(market)
    assert evaluate(policy, env, seeds=[0]).reward_rate == reward_rate(env, told_the_period(policy, slower))
    with pytest.raises(RideMatchError, match="periods of 20 minutes"):
        IndexFeatures(env, policy)
