"""Markets and helpers that the tests share."""

import json
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from ridematch_env import Market

ROOT = Path(__file__).parents[2]
REFERENCE = json.loads((ROOT / "tests/helpers/reference_values.json").read_text())
SMALL_FILE = ROOT / "ridematch_env/scenarios/data/small.json"
IDS = ("RideMatch-Small-v0", "RideMatch-Uniform-v0", "RideMatch-Melbourne-v0")


def random_market(seed, *, matches=4, capacity=2, periods=1, zeros=0.0, horizon=100.0):
    """Three driver and three rider types. `zeros` is the share of rates and renege rates that are 0."""
    rng = np.random.default_rng(seed)
    drivers, riders = np.divmod(np.sort(rng.choice(9, matches, replace=False)), 3)
    rates = rng.uniform(0.2, 2, (periods, 6)) * (rng.random((periods, 6)) >= zeros)
    rates[0, 0] = 1.0
    return Market(
        name=f"random {seed}",
        capacity=capacity,
        horizon=horizon,
        type_names=tuple("abcxyz"),
        roles=[0, 0, 0, 1, 1, 1],
        rates=rates,
        match_types=[drivers, riders + 3],
        rewards=rng.uniform(0, 10, matches),
        renege_rates=rng.uniform(0.1, 1.5, (2, matches)) * (rng.random((2, matches)) >= zeros),
        penalties=rng.uniform(0, 5, (2, matches)),
        period_minutes=7.5 if periods > 1 else None,
    )


seeds = st.integers(0, 10**6)
small_markets = st.builds(random_market, seeds, matches=st.integers(1, 4), capacity=st.integers(1, 2))
any_markets = st.builds(
    random_market,
    seeds,
    matches=st.integers(1, 9),
    capacity=st.integers(1, 6),
    periods=st.integers(1, 4),
    zeros=st.sampled_from([0.0, 0.3]),
)
uncertainties = st.sampled_from(
    [
        {},
        {"demand_noise": 0.7},
        {"refusal": 0.4},
        {"patience_shape": 0.6},
        {"demand_noise": 2.0, "refusal": 0.1, "patience_shape": 3.0},
    ]
)


def play(env, policy, seed=None):
    """Yield (observation, reward, truncated, info) for the reset and each step of one episode."""
    observation, info = env.reset(seed=seed)
    yield observation, 0.0, False, info
    truncated = False
    while not truncated:
        observation, reward, terminated, truncated, info = env.step(policy(observation, info))
        assert terminated is False
        yield observation, reward, truncated, info


def standard_error(samples):
    return np.std(samples, ddof=1, axis=0) / np.sqrt(len(samples))


def assert_same(first, second):
    """Nested tuples, lists, dicts and arrays are exactly equal, dtypes included."""
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        for key in first:
            assert_same(first[key], second[key])
    elif isinstance(first, tuple | list):
        for one, other in zip(first, second, strict=True):
            assert_same(one, other)
    else:
        first, second = np.asarray(first), np.asarray(second)
        assert first.dtype == second.dtype
        assert np.array_equal(first, second), (first, second)
