import pickle

import numpy as np
import pytest

from ridematch_env import RideMatchError, evaluate, make_market, make_policy
from ridematch_env.envs import WIDE_SLOT_FEATURES, RideMatchEnv, unpack_observation
from ridematch_env.solvers import whittle_indices
from support import play, random_market


def plain_indices(market, observation, info):
    """Each open slot's index, by its action."""
    seen, own, indices = unpack_observation(observation, market), info["role"], {}
    for slot in np.flatnonzero(info["action_mask"][1:]):
        match, sides = info["matches"][slot], [own, 1 - own]
        rates = market.rates[info["period"], market.match_types[sides, match]]
        arm = (
            *rates * [seen["own_surge"][slot], seen["partner_surge"][slot]],
            *market.renege_rates[sides, match],
            *market.penalties[sides, match],
            seen["expected_reward"][slot],
        )
        indices[slot + 1] = whittle_indices(*arm, market.capacity)[info["queues"][slot] + market.capacity]
    return indices


@pytest.mark.parametrize("options", [{"demand_noise": 0.8}, {"refusal": 0.4}, {"demand_noise": 2.0, "refusal": 0.8}])
@pytest.mark.parametrize("seed", range(4))
def test_it_takes_the_highest_index_of_the_estimates(options, seed):
    market = random_market(seed, matches=7, capacity=1 + seed, periods=3, zeros=0.3 * (seed > 1), horizon=40)
    env = RideMatchEnv(market, observation="wide", allow_reject=seed % 2 == 1, **options)
    policy, bi, moved = make_policy("bi-adaptive", env), make_policy("bi", env), 0
    for observation, _, _, info in play(env, policy, seed):
        indices, scores = plain_indices(market, observation, info), policy.slot_scores(observation, info)
        assert {action: scores[action - 1] for action in indices} == pytest.approx(indices, rel=1e-5, abs=1e-5)
        best, action = max(indices.values(), default=-np.inf), policy(observation, info)
        assert (action == 0) == (best < 0 and info["action_mask"][0])
        assert action == 0 or indices[action] == pytest.approx(best, rel=1e-5, abs=1e-5)
        moved += not np.allclose(scores, bi.slot_scores(info))
    assert moved > 10


@pytest.mark.parametrize("allow_reject", [False, True])
@pytest.mark.parametrize("scenario", ["small", "uniform", "melbourne"])
def test_it_is_bi_in_a_certain_market(scenario, allow_reject):
    options = {"seeds": 3, "horizon": 20, "start_time": 890, "allow_reject": allow_reject}
    adaptive, bi = (evaluate(name, scenario, **options) for name in ("bi-adaptive", "bi"))
    assert adaptive.per_seed().tolist() == bi.per_seed().tolist()


def test_one_arrival_a_batch_and_a_copy_agree():
    env = RideMatchEnv("uniform", horizon=25, observation="wide", demand_noise=0.5, refusal=0.25)
    policy = make_policy("bi-adaptive", env)
    list(play(env, pickle.loads(pickle.dumps(policy)), 1))
    assert env.statistics().reward_rate == evaluate(policy, env, seeds=3).per_seed()[1]


def test_it_gains_on_bi_under_refusals():
    adaptive, bi = (evaluate(name, "uniform", seeds=6, horizon=100, refusal=0.25) for name in ("bi-adaptive", "bi"))
    assert adaptive.minus(bi).ci95[0] > 0


@pytest.mark.parametrize(("name", "value"), [("own_surge", -1), ("partner_surge", np.inf), ("expected_reward", np.nan)])
def test_unusable_observations_are_refused(name, value):
    policy = make_policy("bi-adaptive", make_market("small"))
    with pytest.raises(RideMatchError, match='observation="wide"'):
        policy(*RideMatchEnv("small").reset(seed=0))
    observation, info = RideMatchEnv("small", observation="wide").reset(seed=0)
    observation[WIDE_SLOT_FEATURES.index(name)] = value
    with pytest.raises(RideMatchError, match="must be finite"):
        policy(observation, info)
