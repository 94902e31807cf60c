from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gillespie
from ridematch_env import TablePolicy, evaluate, make_market, make_policy
from ridematch_env.engine import sampling
from ridematch_env.engine.simulator import Simulator
from ridematch_env.engine.state import tables_of
from ridematch_env.envs import RideMatchEnv
from support import REFERENCE, any_markets, play, random_market, seeds, standard_error, uncertainties

POLICIES = st.sampled_from(["random", "jlq", "myopic", "greedy", "bi"])


def test_draws_are_splitmix64_and_its_logarithm():
    @numba.njit
    def draws(count):
        bits = [sampling.random_bits(np.uint64(1234567), n) for n in range(1, count + 1)]
        return bits, [sampling.uniform(each) for each in bits], [sampling.exponential(each) for each in bits]

    bits, uniforms, exponentials = draws(100_000)
    assert bits[:2] == [6457827717110365317, 3203168211198807973]  # the generator's published first outputs
    np.testing.assert_allclose(exponentials, -np.log(uniforms), rtol=1e-14)


@given(any_markets)
def test_alias_tables_hold_the_rates(market):
    for rates, table in zip(market.rates, tables_of(market).alias, strict=True):
        keep = table["keep"] / 2**32
        shares = (keep + np.bincount(table["other"], 1 - keep, len(rates))) / len(rates)
        if rates.any():
            np.testing.assert_allclose(shares, rates / rates.sum(), atol=1e-9)
            assert not shares[rates == 0].any()


def test_arrivals_are_poisson_in_each_period():
    market = random_market(3, periods=3, zeros=0.3, horizon=400 * 22.5)
    env = RideMatchEnv(market, start_time=10)
    infos = [info for *_, info in play(env, make_policy("jlq", env), 0)][:-1]
    counts = np.zeros(market.rates.shape)
    for info in infos:
        assert info["period"] == info["time"] // 7.5 % 3
        counts[info["period"], info["traveler_type"]] += 1
    expected = market.rates * 400 * 7.5
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()
    exposure = [market.minutes_by_period(0, info["time"]) @ market.rates.sum(axis=1) for info in infos[:5000]]
    assert stats.kstest(np.diff(exposure), "expon").pvalue > 0.001


@pytest.mark.parametrize(
    ("market", "reject", "options"),
    [
        (make_market("small", horizon=300), False, {}),
        (make_market("small", horizon=300), True, {}),
        (random_market(1, matches=7, capacity=4, periods=3, horizon=300), False, {}),
        (random_market(2, matches=6, capacity=3, periods=2, zeros=0.3, horizon=300), False, {}),
        (replace(make_market("melbourne"), period_minutes=0.5, horizon=12), False, {}),
        (random_market(1, matches=7, capacity=4, periods=3, horizon=240), False, {"demand_noise": 0.8}),
        (make_market("uniform", demand_scale=0.05, horizon=130), False, {"demand_noise": 1.0}),
        (make_market("uniform", horizon=5), False, {"refusal": 0.3}),
        (make_market("small", horizon=100), False, {"patience_shape": 2.0}),
    ],
)
def test_engine_agrees_with_a_gillespie_model(market, reject, options):
    policy = make_policy("bi", market)

    def score(period, side, match, queue):
        return policy.scores[period, side, match, queue + market.capacity]

    plain = [gillespie.simulate(market, score, seed, reject, **options) for seed in range(80)]
    ours = evaluate(policy, market, seeds=600, allow_reject=reject, **options)
    for measure in plain[0]:
        theirs, mine = [episode[measure] for episode in plain], ours.per_seed(measure)
        error = np.hypot(standard_error(theirs), standard_error(mine))
        assert abs(np.mean(theirs) - mine.mean()) <= 4 * error, measure


@given(any_markets, POLICIES, seeds, st.booleans(), st.sampled_from([0.0, 11.0, "random"]), uncertainties)
def test_stepping_equals_the_rollout_and_conserves_travelers(market, name, seed, reject, start, options):
    env = RideMatchEnv(market, allow_reject=reject, start_time=start, strict=True, **options)
    steps = list(play(env, make_policy(name, env), seed))
    episode = env.statistics()
    assert evaluate(name, env, seeds=[seed]).episodes == (episode,)
    assert sum(reward for _, reward, _, _ in steps) == pytest.approx(episode.reward)
    assert sum(info["dt"] for *_, info in steps) == pytest.approx(market.horizon)
    assert sum(period.minutes for period in episode.by_period) == pytest.approx(market.horizon)
    assert episode.arrivals == len(steps) - 1
    for span in (episode, *episode.by_period):
        assert span.arrivals == span.matched + span.reneged + span.rejected + span.refused + span.waiting


@given(any_markets, seeds, uncertainties)
def test_every_policy_meets_the_same_travelers(market, seed, options):
    env = RideMatchEnv(market, allow_reject=True, **options)
    streams = [
        [(info["time"], info["traveler_type"]) for *_, info in play(env, policy, seed)]
        for policy in (make_policy("bi", env), make_policy("random", env), lambda observation, info: 0)
    ]
    assert streams[0] == streams[1] == streams[2]


def test_patience_is_exponential_when_nobody_matches():
    market = make_market("small", capacity=100, horizon=20_000)
    lonely = replace(market, rates=[2.0, 0, 0, 0, 0])
    result = evaluate("jlq", lonely, seeds=20)
    for measure, expected in (("mean_wait", 2), ("p95_wait", 2 * np.log(20)), ("reward_rate", -4)):
        assert abs(result.estimate(measure).mean - expected) < 4 * standard_error(result.per_seed(measure))


def test_greedy_ties_survive_float_noise():
    table = make_policy("greedy", "uniform").scores
    noisy = TablePolicy(table * (1 + 1e-12 * np.random.default_rng(0).standard_normal(table.shape)))
    assert evaluate(noisy, "uniform", seeds=1).episodes == evaluate("greedy", "uniform", seeds=1).episodes


@pytest.mark.parametrize(
    ("scenario", "zeta", "horizon", "episodes", "reference", "reference_error"),
    [
        ("small", None, 20_000, 20, REFERENCE["small"], 0.0),
        *[("uniform", zeta, 3_000, 10, REFERENCE["uniform"][str(zeta)], 0.15) for zeta in (0, 4, 10)],
        ("melbourne", 4, None, 20, REFERENCE["melbourne"]["4"], 0.4),
    ],
)
def test_reward_rates_agree_with_the_reference(scenario, zeta, horizon, episodes, reference, reference_error):
    for name in reference.keys() & {"jlq", "myopic", "greedy", "bi", "priced"}:
        rates = evaluate(name, scenario, seeds=episodes, zeta=zeta, horizon=horizon).per_seed()
        assert abs(rates.mean() - reference[name]) < 4 * np.hypot(standard_error(rates), reference_error), name


def test_priced_beats_bi():
    assert evaluate("priced", "uniform", seeds=20, horizon=6_000).ci95[0] > 164
    assert evaluate("priced", "melbourne", seeds=10).minus(evaluate("bi", "melbourne", seeds=10)).ci95[0] > 0


@given(any_markets | st.just(make_market("generated-3", horizon=20)), seeds, st.booleans(), st.booleans())
def test_heaps_choose_exactly_as_the_scan_does(market, seed, reject, by_period):
    """Few distinct scores, blurred by about the tolerance for ties, so that chains of near ties are common."""
    rng, shape = (
        np.random.default_rng(seed),
        (market.num_periods if by_period else 1, 2, market.num_matches, 2 * market.capacity),
    )
    table = TablePolicy(rng.integers(-2, 3, shape) * (1 + 1e-9 * rng.standard_normal(shape)))
    ends = []
    for use_heaps in (False, True):
        simulator = Simulator(market, allow_reject=reject)
        simulator.reset(0, np.random.default_rng(seed))
        simulator.run_table(table.scores, True, use_heaps)
        ends.append((simulator.statistics(), simulator.state.queues.tolist()))
    assert ends[0] == ends[1]
