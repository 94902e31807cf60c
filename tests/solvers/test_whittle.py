import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

from ridematch_env import RideMatchError, make_market
from ridematch_env.solvers import critical_curves, index_table, solve_two_price, whittle_indices
from ridematch_env.solvers.arms import ARM_FIELDS
from support import REFERENCE, ROOT

FIGURE_2 = dict(zip(ARM_FIELDS, (5, 5, 1, 1, 0, 0, 10), strict=True))


def random_arms(seed, count, lowest=-3.0, highest=1.0):
    rng = np.random.default_rng(seed)
    rates, reneging = 10 ** rng.uniform(lowest, highest, (2, count)), rng.uniform(0.1, 1.0, (2, count))
    return np.vstack([rates, reneging, rng.uniform(0, 8, (2, count)), rng.uniform(1, 30, count)]).T


def generator_and_rewards(arm, own, partner):
    """The arm's rate matrix and reward rates, when each state admits the sides as given."""
    own_rate, partner_rate, own_renege, partner_renege, own_penalty, partner_penalty, reward = arm
    n = np.arange(len(own)) - len(own) // 2
    up = own_rate * np.array(own) + partner_renege * np.maximum(-n, 0)
    down = partner_rate * np.array(partner) + own_renege * np.maximum(n, 0)
    rewards = reward * (own_rate * np.array(own) * (n < 0) + partner_rate * np.array(partner) * (n > 0))
    rewards = (
        rewards - np.maximum(n, 0) * own_renege * own_penalty - np.maximum(-n, 0) * partner_renege * partner_penalty
    )
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down), rewards


@pytest.mark.parametrize("arm", REFERENCE["arms"])
def test_reference_arms(arm):
    arguments = {name: value for name, value in arm.items() if name != "indices"}
    np.testing.assert_allclose(whittle_indices(**arguments), arm["indices"], rtol=1e-6)


@pytest.mark.slow
def test_agrees_with_markovianbandit():
    """The peer changes numpy's error state, so it runs in a process of its own."""
    arms = np.vstack([random_arms(0, 40), random_arms(1, 20, -3.1, -2.5)])
    script = (
        "import json, sys; from experiments.speed.peers import markovianbandit_arm as arm\n"
        "print(json.dumps([list(arm(row, 5).whittle_indices(discount=1)[:-1]) for row in json.load(sys.stdin)]))"
    )
    peer = subprocess.run(
        [sys.executable, "-c", script], input=json.dumps(arms.tolist()), capture_output=True, text=True, cwd=ROOT
    )
    assert peer.returncode == 0, peer.stderr
    np.testing.assert_allclose(whittle_indices(*arms.T, 5), json.loads(peer.stdout), rtol=1e-6)


@pytest.mark.parametrize("arm", random_arms(2, 8, -0.7))
def test_indices_give_the_best_policy_at_every_price(arm):
    """Indexability and the indices, against all 16 policies' gains."""
    indices, gains = whittle_indices(*arm, 2), {}
    for own in itertools.product((0, 1), repeat=4):
        generator, rewards = generator_and_rewards(arm, (*own, 0), (0, 1, 1, 1, 1))
        shares = np.linalg.lstsq(np.vstack([generator.T, np.ones(5)]), np.eye(6)[5])[0]
        gains[own] = (shares @ rewards, shares[:4] @ own)
    for price in np.concatenate([indices - 1e-3, indices + 1e-3]):
        values = {own: reward - price * active for own, (reward, active) in gains.items()}
        assert values[tuple(indices > price)] == pytest.approx(max(values.values()), abs=1e-9)


@pytest.mark.parametrize("capacity", [1, 5, 100])
def test_without_reneging_every_index_is_rate_times_reward(capacity):
    np.testing.assert_allclose(whittle_indices(0.3, 0.3, 0, 0, 1, 2, 8, capacity), 2.4, rtol=1e-12)


def test_zero_rates_give_their_limits():
    assert not whittle_indices(0, 1, 1, 1, 2, 3, 10, 5).any()
    for partner_rate in (0, 1e-12):
        np.testing.assert_allclose(whittle_indices(2, partner_rate, 1, 1, 2, 3, 10, 2), [26, 26, -4, -4])


@pytest.mark.parametrize("capacity", [1, 5, 30])
def test_extreme_arms_stay_between_the_penalty_and_the_reward(capacity):
    rng = np.random.default_rng(capacity)
    arms = 10 ** rng.uniform(-5, 3, (7, 2000)) * (rng.random((7, 2000)) > 0.15)
    indices = whittle_indices(*arms, capacity).T
    assert (indices >= -arms[0] * arms[4] * (1 + 1e-9)).all()
    assert (indices <= arms[0] * (arms[6] + arms[5]) * (1 + 1e-9)).all()


def test_index_table_and_broadcasting():
    market, table = make_market("melbourne"), index_table("melbourne")
    assert table.shape == (24, 2, 6776, 10)
    rider_first = (
        market.rates[8, market.match_types[::-1, 99]],
        market.renege_rates[::-1, 99],
        market.penalties[::-1, 99],
    )
    assert table[8, 1, 99].tolist() == whittle_indices(*np.ravel(rider_first), market.rewards[99], 5).tolist()
    assert whittle_indices(np.ones((3, 1)), np.ones(4), 1, 1, 0, 0, 1, 2).shape == (3, 4, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"own_rate": [1, -1]}, "own_rate must be at least 0"),
        ({"reward": np.nan}, "reward must be finite"),
        ({"own_rate": [1, 2], "reward": [1, 2, 3]}, "do not broadcast"),
        ({"capacity": 0}, "capacity must be at least 1"),
        ({"method": "papr"}, "Did you mean 'paper'"),
    ],
)
def test_bad_arms(change, message):
    with pytest.raises(RideMatchError, match=message):
        whittle_indices(**FIGURE_2 | {"capacity": 5} | change)


@pytest.mark.parametrize("arm", random_arms(3, 4, -1))
def test_the_papers_algorithm_against_literal_value_iteration(arm):
    indices = whittle_indices(*arm, 2, method="paper", discount=0.95)
    for state, price in enumerate(indices):
        jumps = []
        for admit in (0, 1):
            own = np.array([admit] * 4 + [0])
            generator, rewards = generator_and_rewards(arm, own, (0, 1, 1, 1, 1))
            leave = -np.diag(generator)
            jumps.append(((rewards - price * own) / leave, np.eye(5) + generator / leave[:, None]))
        values = np.zeros(5)
        for _ in range(800):
            worth = [reward + 0.95 * moves @ values for reward, moves in jumps]
            values = np.max(worth, axis=0)
        assert worth[0][state] == pytest.approx(worth[1][state], abs=1e-7)
    assert not np.allclose(indices, whittle_indices(*arm, 2), rtol=0.01)


@pytest.mark.parametrize("arm", random_arms(4, 10, -1))
def test_two_price_solution_satisfies_the_optimality_equation(arm):
    prices = np.random.default_rng(0).uniform(-0.5, 0.7, 2) * arm[:2] * arm[6]
    named = dict(zip(ARM_FIELDS, arm, strict=True))
    solution = solve_two_price(own_price=prices[0], partner_price=prices[1], capacity=3, **named)
    sides = []
    for admit_own, admit_partner in itertools.product((0, 1), repeat=2):
        own, partner = np.array([admit_own] * 6 + [0]), np.array([0] + [admit_partner] * 6)
        generator, rewards = generator_and_rewards(arm, own, partner)
        sides.append(rewards - prices[0] * own - prices[1] * partner + generator @ solution.relative_values)
    np.testing.assert_allclose(np.max(sides, axis=0), solution.gain, atol=1e-9)


def test_critical_curves_separate_admitting_from_refusing():
    partner_prices = np.array([-20.0, 5.0, 30.0, 70.0])
    curves = critical_curves(partner_price=partner_prices, capacity=5, **FIGURE_2)
    for shift, admitted in ((-1e-6, True), (1e-6, False)):
        solution = solve_two_price(
            own_price=curves + shift, partner_price=partner_prices[:, None], capacity=5, **FIGURE_2
        )
        assert (np.diagonal(solution.admits_own, axis1=1, axis2=2) == admitted).all()


def test_proposition_1():
    """Without reneging, every curve is λR − η₂ for η₂ ≤ 0. Past 0, that holds only where no partner waits."""
    arm = FIGURE_2 | {"own_renege_rate": 0, "partner_renege_rate": 0}
    prices = np.array([-40.0, -5.0, 0.0, 20.0])
    curves = critical_curves(partner_price=prices, capacity=5, **arm)
    np.testing.assert_allclose(curves[:3], np.tile(50 - prices[:3, None], 10), atol=1e-4)
    np.testing.assert_allclose(curves[3], [50] * 5 + [30] * 5, atol=1e-4)
