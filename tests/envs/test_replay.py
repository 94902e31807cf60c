"""Recorded days in the envs and in `evaluate`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from ridematch_env import RideMatchError, evaluate, make_market, make_policy
from ridematch_env.envs import RideMatchEnv
from ridematch_env.scenarios import Replay, save_replay
from support import assert_same, play

MARKET = make_market("uniform", demand_scale=0.01, horizon=1440)
COUNTS = (1000, 3000, 0, 2000)


@pytest.fixture(scope="module")
def replay():
    rng, days = np.random.default_rng(0), np.repeat(np.arange(4), COUNTS)
    return Replay(
        coordinates=MARKET.districts.coordinates,
        days=days,
        minutes=rng.uniform(0, 1440, len(days)),
        trips=MARKET.trips[rng.integers(MARKET.num_types, size=len(days))],
        travelers_per_day=MARKET.rates.sum() * 1440,
    )


@pytest.mark.parametrize(("seed", "start", "horizon"), [(0, 0, 1440), (5, 600, 90), (2, 0, 1440)])
def test_an_episode_meets_its_days_trips_once_each(replay, seed, start, horizon):
    env = RideMatchEnv(MARKET, replay=replay, start_time=start, horizon=horizon)
    infos = [info for *_, info in play(env, lambda *_: 1, seed)]
    infos = [info for info in infos if info["time"] < start + horizon]
    recorded = (replay.days == seed % 4) & (start <= replay.minutes) & (replay.minutes < start + horizon)
    assert [info["time"] for info in infos] == replay.minutes[recorded].tolist()
    assert MARKET.trips[[info["traveler_type"] for info in infos]].tolist() == replay.trips[recorded].tolist()
    assert env.statistics().arrivals == recorded.sum()
    if recorded.any():
        assert env.true_market().rates.sum() * horizon == pytest.approx(recorded.sum())


def test_all_paths_replay_alike(replay, tmp_path):
    save_replay(replay, tmp_path / "days.npz")
    options = {"replay": str(tmp_path / "days.npz"), "horizon": 30, "start_time": "random", "observation": "wide"}
    bi = make_policy("bi", MARKET)
    compiled, stepped = (evaluate(policy, MARKET, seeds=6, **options) for policy in (bi, lambda *both: bi(*both)))
    assert compiled.episodes == stepped.episodes
    native, sync = (gym.make_vec("RideMatch-v0", 3, mode, scenario=MARKET, **options) for mode in (None, "sync"))
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for _ in range(300):
        assert_same(native.step([1, 1, 1]), sync.step([1, 1, 1]))


def test_intervals_are_over_days(replay):
    bi, greedy = (evaluate(name, MARKET, seeds=10, replay=replay) for name in ("bi", "greedy"))
    for estimate, values in ((bi.estimate(), bi.per_seed()), (bi.minus(greedy), bi.per_seed() - greedy.per_seed())):
        days = [values[day::4].mean() for day in range(4)]
        assert estimate.ci95 == pytest.approx(tuple(stats.ttest_1samp(days, 0).confidence_interval()))
    assert evaluate("bi", MARKET, seeds=[0, 4, 8], replay=replay).ci95 is None


@pytest.mark.parametrize(
    ("market", "options", "message"),
    [
        (make_market("melbourne"), {}, "another city"),
        (MARKET, {"start_time": 1}, "within one day"),
        (MARKET, {"demand_noise": 0.1}, "does not go with replay"),
        (replace(MARKET, rates=MARKET.rates * 5), {}, "No trip is repeated"),
    ],
)
def test_a_replay_that_does_not_fit_is_refused(replay, market, options, message):
    with pytest.raises(RideMatchError, match=message):
        RideMatchEnv(market, replay=replay, **options)
