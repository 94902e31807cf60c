import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

from ridematch_env import RideMatchError, make_market
from ridematch_env.solvers import arm_matrices, index_table, market_arms, whittle_indices
from support import ROOT


def random_arms(seed, count, may_be_zero=()):
    """Rows of the seven arguments. Penalties and rewards can be negative, and a third of `may_be_zero` is 0."""
    rng = np.random.default_rng(seed)
    arms = np.hstack([10 ** rng.uniform(-1.5, 1, (count, 4)), rng.uniform(-2, 10, (count, 3))])
    arms[:, list(may_be_zero)] *= rng.random((count, len(may_be_zero))) > 1 / 3
    return arms


def test_matrices_by_hand():
    P0, P1, R0, R1, steps_per_minute = arm_matrices(2, 3, 1, 5, 4, 6, 10, capacity=1)
    assert steps_per_minute == 10
    np.testing.assert_allclose(P0, [[0.5, 0.5, 0], [0.3, 0.7, 0], [0, 0.4, 0.6]])
    np.testing.assert_allclose(P1, [[0.3, 0.7, 0], [0.3, 0.5, 0.2], [0, 0.4, 0.6]])
    assert (R0.tolist(), R1[:2].tolist()) == ([-30, 0, 26], [-10, 0])


def test_rows_are_chances_and_a_full_queue_is_the_first_to_turn_passive():
    arms = np.vstack([random_arms(0, 500, range(7)), np.zeros(7)])
    P0, P1, R0, R1, _ = arm_matrices(*arms.T)
    assert P0.shape == (501, 11, 11) and min(P0.min(), P1.min()) >= 0
    np.testing.assert_allclose([P0.sum(axis=-1), P1.sum(axis=-1)], 1, atol=1e-15)
    assert (P0[:, -1] == P1[:, -1]).all() and (P1[7] == arm_matrices(*arms[7]).P1).all()
    for method in ("exact", "discounted"):
        assert (R1[:, -1] - R0[:, -1] < whittle_indices(*arms.T, 5, method=method).min(axis=1)).all()


@pytest.mark.slow
def test_both_kinds_of_index_agree_with_markovianbandit():
    """The peer changes numpy's error state, so it runs in a process of its own.

    Without a discount it needs every state to be left, so only the arrival rates can be 0 then. Where indices
    tie exactly, rounding can make it give up and leave NaN, and bisection stands in.
    """
    cases = [(1, random_arms(1, 60, (0, 1, 4, 5, 6)))]
    cases += [(discount, random_arms(2, 60, range(7))) for discount in (0.5, 0.99)]
    script = (
        "import json, sys; from experiments.speed.peers import markovianbandit_arm as arm\n"
        "cases = json.load(sys.stdin)\n"
        "print(json.dumps([[list(arm(row, 4).whittle_indices(discount=d)[:-1]) for row in a] for d, a in cases]))"
    )
    given = json.dumps([(discount, arms.tolist()) for discount, arms in cases])
    peer = subprocess.run([sys.executable, "-c", script], input=given, capture_output=True, text=True, cwd=ROOT)
    assert peer.returncode == 0, peer.stderr
    for (discount, arms), theirs in zip(cases, json.loads(peer.stdout.splitlines()[-1]), strict=True):
        ours = whittle_indices(*arms.T, 4, method="exact" if discount == 1 else "discounted", discount=discount)
        assert (ours < 0).any() and (ours > 0).any()
        given_up = np.flatnonzero(np.isnan(theirs).any(axis=1))
        assert len(given_up) <= 3
        for row in given_up:
            assert np.diff(np.sort(ours[row])).min() < 1e-9
            theirs[row] = bisected(arm_matrices(*arms[row], 4), discount)
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)


def advantages(matrices, prices, discount):
    """Of admitting in each state, at each price. The optimal values are the best of every policy's."""
    P0, P1, R0, R1, _ = matrices
    policies = np.array(list(itertools.product((0, 1), repeat=len(R0))))
    inverses = np.linalg.inv(np.eye(len(R0)) - discount * np.where(policies[..., None], P1, P0))
    values = np.einsum("pij,kpj->kpi", inverses, np.where(policies, R1 - prices[:, None, None], R0)).max(axis=1)
    return R1 - prices[:, None] - R0 + discount * values @ (P1 - P0).T


def bisected(matrices, discount):
    low, high = np.full(len(matrices.R0) - 1, -1e3), np.full(len(matrices.R0) - 1, 1e3)
    for _ in range(40):
        price = (low + high) / 2
        admits = advantages(matrices, price, discount).diagonal() > 0
        low, high = np.where(admits, price, low), np.where(admits, high, price)
    return low


@pytest.mark.parametrize("discount", [0, 0.5, 0.99, 1])
def test_indices_against_bisection(discount):
    """The average reward is taken as the limit of discounts."""
    exact = discount == 1
    for arm in random_arms(3, 12, (0, 1, 4, 5, 6) if exact else range(7)):
        expected = bisected(arm_matrices(*arm, 2), 1 - 1e-7 if exact else discount)
        indices = whittle_indices(*arm, 2, method="exact" if exact else "discounted", discount=discount)
        np.testing.assert_allclose(indices, expected, atol=1e-3 if exact else 1e-7)


def test_discounted_arms_are_indexable():
    """At any price, the states that admit are those whose index is above it."""
    prices = np.linspace(-150, 250, 400) + 0.01
    for arm in random_arms(4, 20, range(7)):
        indices = whittle_indices(*arm, 2, method="discounted", discount=0.9)
        assert ((advantages(arm_matrices(*arm, 2), prices, 0.9)[:, :-1] > 0) == (indices > prices[:, None])).all()


def test_an_arm_that_fails_the_indexability_check_gets_no_number(monkeypatch):
    monkeypatch.setattr("ridematch_env.solvers.whittle._index_arms", lambda arms, indices, indexable: None)
    with pytest.raises(RideMatchError, match=r"own_rate=1, .* reward=7 failed the indexability check"):
        whittle_indices(1, 2, 3, 4, 5, 6, 7, 2, method="discounted")


@pytest.mark.parametrize("discount", [0, 1e-300, 0.9, 1 - 1e-9])
def test_extreme_discounted_arms_stay_between_the_penalty_and_the_reward(discount):
    rng = np.random.default_rng(5)
    arms = 10 ** rng.uniform(-5, 3, (7, 500)) * (rng.random((7, 500)) > 0.15)
    indices = whittle_indices(*arms, 20, method="discounted", discount=discount).T
    assert (indices >= -arms[0] * arms[4] * (1 + 1e-9)).all()
    assert (indices <= arms[0] * (arms[6] + arms[5]) * (1 + 1e-9)).all()


def test_each_method_has_its_default_discount():
    for method, discount in (("discounted", 0.99), ("paper", 0.9999)):
        assert (index_table("small", method=method) == index_table("small", method=method, discount=discount)).all()
        assert (index_table("small", method=method) != index_table("small", method=method, discount=0.9)).any()


@pytest.mark.parametrize("discount", [1, -0.1, np.nan, "0.9", [0.9]])
def test_bad_discounts(discount):
    with pytest.raises(RideMatchError, match="discount"):
        index_table("small", method="discounted", discount=discount)


def test_too_many_matrices_are_refused():
    with pytest.raises(RideMatchError, match="3,000 arms are over the limit of 2,475"):
        arm_matrices(np.ones(3000), 1, 1, 1, 1, 1, 1, capacity=100)


def test_a_markets_arms_are_in_the_order_of_its_indices():
    market = make_market("small")
    arms = market_arms(market)
    assert list(arms[4].values()) == [0.5, 2, 0.2, 0.5, 3, 2, 3, 3]  # the riders of the first match
    assert (np.array([whittle_indices(**arm) for arm in arms]) == index_table(market).reshape(8, 6)).all()
