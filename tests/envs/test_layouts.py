import numpy as np
import pytest

from ridematch_env import RideMatchError, evaluate, make_policy, unpack_observation
from ridematch_env.envs import SLOT_FEATURES, RideMatchEnv, RideMatchVectorEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from toy_observation import add_toy_observation


def test_a_new_kind_is_one_row_and_every_env_shows_it(monkeypatch):
    add_toy_observation(monkeypatch)
    local, single = RideMatchEnv("small"), RideMatchEnv("small", observation="toy")
    vector = RideMatchVectorEnv(2, "small", observation="toy", threads=2)
    sb3 = RideMatchVecEnv("small", 2, observation="toy")
    sb3.seed(3)
    for env in (local, single, vector):
        env.reset(seed=3)
    sb3.reset()
    for _ in range(20):
        toy = single.step(1)[0]
        assert single.observation_space.contains(toy)
        assert np.array_equal(vector.step([1, 1])[0][0], toy)
        assert np.array_equal(sb3.step(np.ones(2, int))[0][0], toy)
        parts, local_parts = unpack_observation(toy, single), unpack_observation(local.step(1)[0], local)
        assert parts.pop("slot_number").tolist() == [1, 2]
        np.testing.assert_equal(parts, local_parts)


@pytest.mark.parametrize("batched", [False, True])
def test_evaluate_gives_a_policy_the_new_kind(monkeypatch, batched):
    add_toy_observation(monkeypatch)

    def toy_policy(observation, info):
        return observation[..., len(SLOT_FEATURES)].astype(int)  # the first slot's number

    toy_policy.observation, toy_policy.batched = "toy", batched
    options = {"seeds": 2, "horizon": 20}
    assert evaluate(toy_policy, "small", **options).episodes == evaluate(lambda *_: 1, "small", **options).episodes


def test_a_shipped_network_reads_its_own_columns_of_the_new_kind(monkeypatch):
    add_toy_observation(monkeypatch)
    toy, local = (evaluate("ppo-scratch", "small", seeds=2, horizon=20, observation=kind) for kind in ("toy", "local"))
    assert toy.episodes == local.episodes
    with pytest.raises(RideMatchError, match='observation="wide"'):
        make_policy("marginal", "small")(*RideMatchEnv("small", observation="toy").reset(seed=0))


def test_a_policy_that_asks_for_an_unknown_kind_is_refused():
    def policy(observation, info):
        return 1

    policy.observation = "wid"
    with pytest.raises(RideMatchError, match="unknown observation 'wid'"):
        evaluate(policy, "small", seeds=1, horizon=1)
