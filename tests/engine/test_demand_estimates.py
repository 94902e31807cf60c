"""Estimates of demand, and the truths that forks draw from them, are right on average, at any hour."""

import numpy as np
import pytest

from ridematch_env.envs import RideMatchEnv
from support import standard_error

START = 420


def envs_at(minutes, seeds, scenario="melbourne", **options):
    env = RideMatchEnv(scenario, start_time=START, horizon=minutes + 10, observation="wide", **options)
    for seed in range(seeds):
        env.reset(seed=seed)
        while env.step(1)[4]["time"] < START + minutes:
            pass
        yield env


def rates_at(market, minutes):
    return market.rates[market.period_at(START + minutes)]


@pytest.mark.parametrize(("noise", "minutes"), [(0.25, 100), (0.5, 40), (0.5, 100), (1, 100), (1, 280)])
def test_estimates_and_forks_have_the_true_total_demand(noise, minutes):
    """The truth's total is the forecast's on average, and pairing with it takes out most of the variance."""
    errors = []
    for env in envs_at(minutes, 12, demand_noise=noise, demand_scale=0.3):
        forecast, true = rates_at(env.market, minutes), rates_at(env.true_market(), minutes)
        shown = env._core.simulator.state.evidence.outlook["surge"][0] * forecast  # every type's `own_surge`
        drawn = np.mean([rates_at(env.fork(seed).true_market(), minutes).sum() for seed in range(4)])
        errors.append((np.array([shown.sum(), drawn]) - true.sum()) / forecast.sum())
    assert (abs(np.mean(errors, axis=0)) < 4 * standard_error(errors)).all()


def test_a_fork_heeds_the_arrivals_since_the_last_review():
    """The first review is at five minutes past."""
    errors = []
    for env in envs_at(4, 6, "uniform", demand_noise=1, demand_scale=3):
        guesses = env.fork(0).true_market(), env.market
        errors.append([np.mean(np.log(rates_at(env.true_market(), 4) / rates_at(each, 4)) ** 2) for each in guesses])
    fork, forecast = np.mean(errors, axis=0)
    assert fork < forecast / 4
