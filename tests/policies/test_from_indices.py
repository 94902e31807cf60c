from dataclasses import replace

import numpy as np
import pytest

from ridematch_env import RideMatchError, evaluate, make_market
from ridematch_env.policies import index_policy
from ridematch_env.solvers import index_table, whittle_indices


@pytest.mark.parametrize("batched", [False, True])
def test_exact_indices_give_bi(batched):
    policy = index_policy(whittle_indices, "small", batched=batched, name="mine")
    ours, bi = (evaluate(each, "small", seeds=2, horizon=50, allow_reject=True) for each in (policy, "bi"))
    assert policy.name == "mine" and (ours.per_seed() == bi.per_seed()).all()


def test_each_distinct_arm_is_asked_once():
    small, asked, reused = make_market("small"), [], np.full(7, np.nan)
    market = replace(small, rates=small.rates * [[1], [2], [1]], period_minutes=60)

    def indices_of(**arm):
        asked.append(arm)
        reused[:6] = whittle_indices(**arm)
        return reused

    assert (index_policy(indices_of, market).scores == index_table(market)).all()
    assert len(asked) == 16


@pytest.mark.parametrize(
    ("indices_of", "batched", "message"),
    [
        (np.zeros(6), False, "must be a function"),
        (lambda **arm: None, False, "array of numbers, not None"),
        (lambda **arm: np.zeros(5), False, r"shape \(6,\)"),
        (lambda **arm: np.zeros(6), True, r"shape \(8, 6\)"),
        (lambda **arm: np.full(6, np.nan if arm["reward"] == 13 else 0), False, "NaN .* 'reward': 13"),
        (lambda **arm: np.where(arm["reward"][:, None] == 8, np.inf, np.zeros(6)), True, "NaN .* 'reward': 8"),
    ],
)
def test_bad_functions(indices_of, batched, message):
    with pytest.raises(RideMatchError, match=message):
        index_policy(indices_of, "small", batched=batched)
