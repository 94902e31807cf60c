from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plain_lp import plain_bound
from ridematch_env import RideMatchError, TablePolicy, evaluate, make_market, make_policy
from ridematch_env.solvers import columns, exact_reward_rate, prices, solve_exact, solve_relaxation
from support import REFERENCE, any_markets, random_market, small_markets, standard_error

NAMES = ("random", "jlq", "myopic", "greedy", "bi", "priced")


@pytest.fixture
def nothing_shipped(tmp_path, monkeypatch):
    monkeypatch.setattr(prices, "SHIPPED", tmp_path)
    monkeypatch.setenv("RIDEMATCH_CACHE_DIR", str(tmp_path))


def test_small_reference_values(nothing_shipped):
    values = {name: exact_reward_rate(make_policy(name, "small"), "small") for name in NAMES[1:5]}
    for suffix, reject in (("", False), ("_reject", True)):
        values[f"optimal{suffix}"] = solve_exact("small", allow_reject=reject).reward_rate
        values[f"bound{suffix}"] = solve_relaxation("small", allow_reject=reject).bound
    assert values == pytest.approx(REFERENCE["small"], abs=1e-4)


@pytest.mark.parametrize("zeta", [0, 4, 10])
@pytest.mark.parametrize(("key", "reject"), [("bound", False), ("bound_reject", True)])
def test_uniform_bounds(zeta, key, reject, nothing_shipped):
    bound = solve_relaxation(make_market("uniform", zeta=zeta), allow_reject=reject).bound
    assert bound == pytest.approx(REFERENCE["uniform"][str(zeta)][key], abs=0.01)


@pytest.mark.slow
def test_melbourne_bound(nothing_shipped):
    solution = solve_relaxation("melbourne")
    assert solution.bound == pytest.approx(REFERENCE["melbourne"]["4"]["bound"], rel=0.002)
    assert solution.period_bounds[18] == pytest.approx(plain_bound(make_market("melbourne"), 18, False), rel=0.001)


@given(any_markets, st.booleans())
def test_decomposition_equals_the_plain_lp(market, reject):
    market = replace(market, renege_rates=np.maximum(market.renege_rates, 0.05))
    plain = [plain_bound(market, period, reject) for period in range(market.num_periods)]
    np.testing.assert_allclose(solve_relaxation(market, allow_reject=reject).period_bounds, plain, atol=1e-4)


@pytest.mark.parametrize("reject", [False, True])
def test_a_city_with_unlike_periods_and_negative_rewards(reject):
    city, rng = make_market("generated-2", capacity=3), np.random.default_rng(0)
    kept = rng.beta(1, 1, city.num_matches)
    rewards = kept * city.rewards - (1 - kept) * city.rewards.mean()
    city = replace(city, rates=city.rates * rng.lognormal(size=(2, city.num_types)), period_minutes=60, rewards=rewards)
    plain = [plain_bound(city, period, reject) for period in range(2)]
    np.testing.assert_allclose(solve_relaxation(city, allow_reject=reject).period_bounds, plain, rtol=1e-5)


def test_the_safe_simplex_options_take_over_from_a_stalled_run(nothing_shipped, monkeypatch):
    monkeypatch.setattr(columns, "_STEPS_PER_ROW", 0)
    assert solve_relaxation("uniform").bound == pytest.approx(REFERENCE["uniform"]["4"]["bound"], abs=0.01)


def test_most_matches_of_a_dense_city_stay_out_of_the_lp(monkeypatch):
    rows, solve = [], columns._Master.solve
    monkeypatch.setattr(columns._Master, "solve", lambda master: rows.append(master._lp.getNumRow()) or solve(master))
    city = make_market("generated-5", zeta=1)
    solve_relaxation(city)
    assert max(rows) < city.num_matches / 2


@given(small_markets, st.booleans())
def test_policies_then_optimum_then_bound(market, reject):
    optimum = solve_exact(market, allow_reject=reject).reward_rate
    assert optimum <= solve_relaxation(market, allow_reject=reject).bound + 1e-6
    arbitrary = np.random.default_rng(0).normal(size=(1, 2, market.num_matches, 2 * market.capacity))
    for policy in (
        *(make_policy(name, market, allow_reject=reject) for name in NAMES),
        TablePolicy(arbitrary, rejects=True),
    ):
        assert exact_reward_rate(policy, market, allow_reject=reject) <= optimum + 1e-6


@pytest.mark.parametrize("seed", range(25))
def test_the_order_holds_with_zero_rates(seed):
    market = random_market(seed, matches=3, zeros=0.3)
    rate, optimum = exact_reward_rate(make_policy("priced", market), market), solve_exact(market).reward_rate
    assert rate - 1e-5 <= optimum <= solve_relaxation(market).bound + 1e-5


@settings(max_examples=20)
@given(small_markets, st.sampled_from(NAMES), st.booleans())
def test_simulation_agrees_with_the_exact_rate(market, name, reject):
    policy = make_policy(name, market, allow_reject=reject)
    rates = evaluate(policy, market, seeds=30, horizon=5_000, allow_reject=reject).per_seed()
    assert (
        abs(rates.mean() - exact_reward_rate(policy, market, allow_reject=reject)) <= 4.5 * standard_error(rates) + 1e-9
    )


@pytest.mark.parametrize("reject", [False, True])
def test_the_optimal_policy_earns_the_optimum(reject):
    result = evaluate("optimal", "small", seeds=128, horizon=1_500, allow_reject=reject, strict=True)
    optimum = solve_exact("small", allow_reject=reject).reward_rate
    assert abs(result.reward_rate - optimum) < 4 * standard_error(result.per_seed())


@pytest.mark.filterwarnings("error")
def test_long_queues_that_never_renege_keep_a_tight_bound():
    endless = replace(make_market("small", capacity=100), renege_rates=np.zeros((2, 4)))
    assert solve_relaxation(endless).bound == pytest.approx(plain_bound(endless, 0, False), abs=1e-5)
    market = random_market(236, matches=5, capacity=30, zeros=0.3)
    rounded = {"penalties": market.penalties.round(), "renege_rates": market.renege_rates.round(1)}
    unmatched = replace(market, rates=[[26, 0, 0, 0, 169, 0]], rewards=[1, 1, 0, 0, 1], **rounded)
    assert solve_relaxation(unmatched).bound <= 1e-6


def test_exact_solver_refusals():
    with pytest.raises(RideMatchError, match=r"41\^4 = 2,825,761 states"):
        solve_exact(make_market("small", capacity=20))
    with pytest.raises(RideMatchError, match=r"11\^6776"):
        solve_exact("melbourne")
    with pytest.raises(RideMatchError, match="constant demand"):
        solve_exact(random_market(0, periods=2))


def test_a_span_must_have_a_length():
    with pytest.raises(RideMatchError, match="end must be above 5"):
        solve_relaxation("small").bound_between(5, 5)
