"""Demand noise, refusals and the shape of patience."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from scipy import special, stats

from ridematch_env import RideMatchError, aec_env, evaluate, make_market, make_policy
from ridematch_env.envs import RideMatchEnv, RideMatchVectorEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.solvers import exact_reward_rate
from support import play, random_market, standard_error


def truths(env, count):
    for seed in range(count):
        env.reset(seed=seed)
        yield env.true_market()


def assert_mean(samples, expected):
    assert abs(np.mean(samples) - expected) < 4 * standard_error(samples)


def test_surges_have_the_stated_distribution():
    env = RideMatchEnv("uniform", demand_noise=0.5, horizon=180)
    logs = np.log([truth.rates / env.market.rates for truth in truths(env, 1500)])
    standard = (logs + 0.5**2 / 2) / 0.5
    for hour in range(3):
        assert stats.kstest(standard[:, hour, 0], "norm").pvalue > 0.001
    assert_mean(standard[:, 1, 0] * standard[:, 2, 0], 0.8)
    trips = [(role, *trip) for role, trip in zip(env.market.roles, env.market.trips.tolist(), strict=True)]
    for other, correlation in (((0, 0, 2), 0.5), ((0, 2, 1), 0.5), ((0, 1, 0), 0), ((1, 0, 1), 0)):
        assert_mean(standard[:, 0, trips.index((0, 0, 1))] * standard[:, 0, trips.index(other)], correlation)


@pytest.mark.parametrize(("period", "start"), [(7.5, 0), (45, 100), (120, 1000.3), (None, 61)])
def test_arrivals_follow_the_true_market(period, start):
    market = random_market(3, periods=3 if period else 1, zeros=0.2, horizon=400)
    env = RideMatchEnv(replace(market, period_minutes=period), demand_noise=1, start_time=start, demand_scale=5)
    infos = [info for *_, info in play(env, lambda *_: 1, 0)][:-1]
    truth = env.true_market()
    counts = np.zeros(truth.rates.shape)
    np.add.at(counts, (truth.period_at([info["time"] for info in infos]), [info["traveler_type"] for info in infos]), 1)
    expected = truth.rates * truth.minutes_by_period(start, start + 400)[:, None]
    assert stats.poisson.cdf(counts, expected).min() > 1e-5 < stats.poisson.sf(counts - 1, expected).min()


@pytest.mark.parametrize("refusal", [0.02, 0.25, 0.9])
def test_acceptance_has_the_stated_distribution(refusal):
    env = RideMatchEnv("melbourne", refusal=refusal)
    [truth], penalties = truths(env, 1), env.market.penalties.sum(axis=0)
    acceptance = (truth.rewards + penalties) / (env.market.rewards + penalties)
    for level in (0.05, 0.3, 0.7, 0.95, 0.999):
        chance = special.betainc(2 - 2 * refusal, 2 * refusal, level)
        assert stats.binomtest(int((acceptance < level).sum()), len(acceptance), chance).pvalue > 1e-4


@pytest.mark.parametrize("market", [make_market("small"), random_market(1), random_market(2, capacity=3)])
def test_refusals_earn_the_exact_rate_of_the_true_market(market):
    env, bi = RideMatchEnv(market, refusal=0.3, horizon=5_000), make_policy("bi", market)
    exact = np.array([exact_reward_rate(bi, truth) for truth in truths(env, 30)])
    errors = evaluate(bi, env, seeds=30).per_seed() - exact
    assert_mean(errors, 0)
    assert errors.std() < exact.std() / 5


@pytest.mark.parametrize("shape", [0.6, 3])
def test_patience_is_weibull_with_the_same_mean(shape):
    lonely = replace(make_market("small", capacity=100, horizon=20_000), rates=[2.0, 0, 0, 0, 0])
    result = evaluate("jlq", lonely, seeds=20, patience_shape=shape)
    assert_mean(result.per_seed("mean_wait"), 2)
    p95 = stats.weibull_min(shape, scale=2 / special.gamma(1 + 1 / shape)).ppf(0.95)
    assert result.estimate("p95_wait").mean == pytest.approx(p95, rel=0.01)  # a quarter of a histogram bin


@pytest.mark.parametrize(
    ("scenario", "options", "seeds", "reference", "reference_error"),
    [
        ("melbourne", {"demand_noise": 0.5}, 40, 115.9, 1.5),
        ("uniform", {"demand_noise": 0.5}, 60, 124.8, 1.9),
        ("melbourne", {"refusal": 0.25}, 10, 75.6, 0.2),
        ("uniform", {"refusal": 0.25}, 60, 55.7, 0.6),
        ("melbourne", {"patience_shape": 3}, 10, 137.5, 0.4),
        ("uniform", {"patience_shape": 3}, 10, 196.3, 0.4),
        ("melbourne", {"patience_shape": 0.6}, 10, 109.5, 0.3),
        ("uniform", {"patience_shape": 0.6}, 10, 104.7, 0.3),
    ],
)
def test_bi_agrees_with_an_independent_simulator(scenario, options, seeds, reference, reference_error):
    rates = evaluate("bi", scenario, seeds=seeds, **options).per_seed()
    assert abs(rates.mean() - reference) < 4 * np.hypot(standard_error(rates), reference_error)


def test_every_env_runs_the_same_truth():
    options = {"demand_noise": 0.5, "refusal": 0.25, "patience_shape": 2, "horizon": 70, "demand_scale": 0.1}
    single, turns = RideMatchEnv("uniform", **options), aec_env("uniform", rewards="own", **options)
    lanes, sb3 = RideMatchVectorEnv(2, "uniform", **options), RideMatchVecEnv("uniform", 2, **options)
    with pytest.raises(ResetNeeded):
        single.true_market()
    single.reset(seed=1), turns.reset(seed=1), lanes.reset(seed=0), sb3.seed(0), sb3.reset()
    for _ in range(600):
        reward = single.step(1)[1]
        turns.step(1)
        assert sum(turns.rewards.values()) == pytest.approx(reward)
        assert lanes.step([1, 1])[1][1] == reward == pytest.approx(sb3.step(np.ones(2, int))[1][1])
    truth = single.true_market()
    assert truth == turns.true_market() == lanes.true_market(1) == sb3.env_method("true_market")[1]
    assert single.market == make_market("uniform", horizon=70, demand_scale=0.1) != truth != lanes.true_market(0)
    assert single.statistics().refused > 0


@pytest.mark.parametrize(
    "options",
    [
        {"demand_noise": -0.1},
        {"demand_noise": 50},
        {"refusal": 1},
        {"refusal": float("nan")},
        {"patience_shape": 0},
        {"patience_shape": "3"},
        {"replay": 3},
    ],
)
def test_a_value_out_of_range_is_named(options):
    with pytest.raises(RideMatchError, match=f"^{next(iter(options))} "):
        RideMatchEnv("small", **options)


def test_renderings_show_where_demand_is_high():
    env = RideMatchEnv("uniform", demand_noise=1, horizon=50, render_mode="ansi")
    list(play(env, lambda *_: 1, 0))
    origins = env.market.trips[:, 0]
    busiest = env.market.districts.names[np.bincount(origins, env.true_market().rates[0]).argmax()]
    assert f"Above the forecast: {busiest} +" in env.render()
    yellow = []
    for noise in (0, 1):
        env = RideMatchEnv("uniform", demand_noise=noise, horizon=15, render_mode="rgb_array")
        list(play(env, lambda *_: 1, 0))
        red, green, blue = env.render().astype(int).T
        yellow.append(((red > 230) & (green > 200) & (blue < 40)).sum())
    assert yellow[0] == 0 < yellow[1]
