"""What policies are given: infos and observations in any usual form work, and bad ones are refused."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from ridematch_env import RideMatchError, TablePolicy, evaluate, make_market, make_policy
from ridematch_env.envs import RideMatchEnv, RideMatchVectorEnv
from ridematch_env.envs.shaping import Potential
from ridematch_env.envs.wrappers import IndexFeatures, PotentialShaping
from ridematch_env.policies import load_agent, save_agent
from ridematch_env.policies.factory import TRAINED
from ridematch_env.policies.inputs.infos import Lanes
from ridematch_env.policies.inputs.setting import setting_of
from support import IDS, play, random_market

NAMES = ("bi", "random", "optimal", "td", "ppo-warm", "ppo-scratch")
READERS = ("optimal", "ppo-warm", "ppo-scratch")


def an_arrival(lanes=None):
    """An observation and its info on Small, some way into an episode."""
    options = {"scenario": "small", "observation": "full"}
    env = RideMatchEnv(**options) if lanes is None else RideMatchVectorEnv(lanes, **options)
    observation, info = env.reset(seed=0)
    for _ in range(30):
        observation, *_, info = env.step(make_policy("random", env)(observation, info))
    return observation, info


def actions(env, policy, steps=60):
    observation, info = env.reset(seed=0)
    chosen = []
    for _ in range(steps):
        chosen.append(policy(observation, info))
        observation, *_, info = env.step(chosen[-1])
    return np.array(chosen).tolist()


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize("lanes", [None, 3])
@pytest.mark.parametrize("name", ["bi", "ppo-warm", "optimal", "own table", "slot_scores"])
@pytest.mark.parametrize(
    ("key", "spoil"),
    [
        *[("role", lambda role, by=by: role * 0 + by) for by in (10**7, -1, 2, 0.5, 2**62)],
        ("role", lambda role: 2**70),
        ("role", lambda role: "driver"),
        ("role", lambda role: np.append(role, 0)),
        ("period", lambda period: period - 1),
        ("period", lambda period: None),
        ("matches", lambda matches: matches + 10**7),
        ("matches", lambda matches: matches - 10**7),
        ("matches", lambda matches: matches.astype(np.int64) + 2**32),
        ("matches", lambda matches: matches[..., :1]),
        ("queues", lambda queues: queues[..., :1]),
        ("queues", lambda queues: queues[:1]),
        ("queues", lambda queues: np.full_like(queues, -128)),
        ("queues", lambda queues: queues.astype(np.int64) + 256),
        ("queues", lambda queues: queues * np.nan),
        ("action_mask", lambda mask: mask[..., :2]),
        ("action_mask", lambda mask: mask[..., :0]),
        ("action_mask", lambda mask: mask * 0),
        ("action_mask", lambda mask: mask[None, None]),
    ],
)
def test_a_bad_info_is_refused(key, spoil, name, lanes):
    observation, info = an_arrival(lanes)
    bi = make_policy("bi", "small")
    others = {"own table": TablePolicy(bi.scores), "slot_scores": lambda _, info: bi.slot_scores(info)}
    policy = others.get(name) or make_policy(name, "small")
    policy(observation, info)
    with pytest.raises(RideMatchError):
        policy(observation, info | {key: spoil(info[key])})


@pytest.mark.parametrize("name", NAMES)
def test_lanes_must_agree_and_have_a_legal_action(name):
    policy, (observations, info) = make_policy(name, "small"), an_arrival(3)
    for bad in ({}, None, [], info | {"action_mask": info["action_mask"][:2]}):
        with pytest.raises(RideMatchError):
            policy(observations, bad)
    for observation, info in (an_arrival(), an_arrival(3)):
        with pytest.raises(RideMatchError):
            policy(observation, info | {"action_mask": info["action_mask"] * 0})


@pytest.mark.parametrize("lanes", [None, 3])
@pytest.mark.parametrize("name", NAMES)
def test_any_layout_or_type_of_array_gives_the_same_action(name, lanes):
    policy, (observation, info) = make_policy(name, "small"), an_arrival(lanes)
    for recast in (
        lambda array: read_only(array.copy()),
        lambda array: np.stack([array, array], axis=-1)[..., 0],
        lambda array: np.array(array, order="F"),
        lambda array: array.astype(np.float64),
        lambda array: array.astype(array.dtype.newbyteorder()),
        lambda array: array.tolist(),
    ):
        recast_info = {key: recast(np.asarray(value)) for key, value in info.items()}
        assert np.array_equal(policy(recast(observation), recast_info), policy(observation, info))


def test_an_info_needs_only_the_keys_that_a_policy_uses():
    observation, info = an_arrival()
    for name, keys in (("bi", ("period", "role", "matches", "queues")), ("ppo-scratch", ()), ("random", ("time",))):
        policy = make_policy(name, "small")
        assert policy(observation, {key: info[key] for key in ("action_mask", *keys)}) == policy(observation, info)


@pytest.mark.parametrize("name", NAMES)
def test_an_unpickled_policy_acts_the_same_though_its_arrays_are_read_only(name):
    policy, buffers = make_policy(name, "small"), []
    pickled = pickle.dumps(policy, protocol=5, buffer_callback=buffers.append)
    twin = pickle.loads(pickled, buffers=[bytes(buffer) for buffer in buffers])
    env = RideMatchEnv("small", observation="full")
    assert actions(env, twin) == actions(env, policy)


@pytest.mark.parametrize("name", ["bi", "greedy", "td", "ppo-warm"])
def test_melbournes_policies_refuse_to_step_uniform(name):
    policy = pickle.loads(pickle.dumps(make_policy(name, "melbourne")))
    for env in (RideMatchEnv("uniform"), RideMatchVectorEnv(2, "uniform")):
        with pytest.raises(RideMatchError, match="made for 'Melbourne'"):
            policy(*env.reset(seed=0))


def test_a_table_refuses_other_matches_or_capacity_and_takes_other_demand():
    market, other = random_market(0), random_market(3)
    policy = make_policy("greedy", market)
    with pytest.raises(RideMatchError, match="made for 'random 0'"):
        evaluate(policy, other, seeds=1)
    for misfit in (other, make_market(market, capacity=1), make_market(market, capacity=3)):
        with pytest.raises(RideMatchError, match="made for 'random 0'"):
            list(play(RideMatchEnv(misfit), policy, 0))
    for table, fit in ((policy, make_market(market, demand_scale=2)), (TablePolicy(policy.scores), other)):
        assert not any(info["illegal_action"] for *_, info in play(RideMatchEnv(fit), table, 0))


def test_a_tables_scores_cannot_become_nan():
    given = make_policy("bi", "small").scores.copy()
    policy = TablePolicy(given)
    given[:] = np.nan
    for twin in (policy, copy.deepcopy(policy), pickle.loads(pickle.dumps(policy))):
        assert np.isfinite(twin.scores).all()
        with pytest.raises(ValueError, match="WRITEABLE"):
            twin.scores.flags.writeable = True
        for scores in (given, np.full(given.shape, np.inf), "high"):
            with pytest.raises(RideMatchError, match="scores must be"):
                twin.scores = scores
    with pytest.raises(RideMatchError, match="differences must be finite"):
        TablePolicy.from_values(make_market("small"), np.resize([1e308, -1e308], (1, given.shape[2], 7)))


@pytest.mark.parametrize("score", [np.finfo(float).min, np.finfo(float).max])
def test_the_most_extreme_finite_scores_give_legal_actions(score):
    policy = make_policy("bi", "small")
    policy.scores = np.full(policy.scores.shape, score)
    for observation, _, _, info in play(IndexFeatures(gym.make(IDS[0], horizon=20), policy), policy, 0):
        assert not info["illegal_action"]
        assert np.isfinite(observation).all()


def test_a_network_refuses_what_is_not_finite(tmp_path):
    agent, (observation, info) = load_agent(TRAINED / "small-ppo-scratch"), an_arrival()
    broken = replace(agent, weights=agent.weights | {"score.bias": np.array([np.nan])})
    with pytest.raises(RideMatchError, match=r"score\.bias must be finite"):
        broken.policy("small")
    save_agent(agent, tmp_path)
    with pytest.raises(RideMatchError, match="not saved"):
        save_agent(broken, tmp_path)
    assert load_agent(tmp_path).weights.keys() == agent.weights.keys()

    huge = replace(agent, weights={key: 1e100 * array.astype(float) for key, array in agent.weights.items()})
    with pytest.raises(RideMatchError, match="overflow"):
        huge.policy("small")(observation, info)
    observation[[3, 14]] = np.nan  # both slots' rewards
    with pytest.raises(RideMatchError, match="NaN"):
        agent.policy("small")(observation, info)


def test_the_best_score_is_a_legal_actions_and_finite():
    lanes = Lanes({"action_mask": [0, 1, 1]})
    assert lanes.best(np.array([[np.nan, -np.inf, -1e300]]), "p") == 2
    for scores in ([0, -np.inf, -np.inf], [0, 1, np.nan], [0, np.inf, 1]):
        with pytest.raises(RideMatchError, match="finite"):
            lanes.best(np.array([scores]), "p")


def test_the_optimal_policy_refuses_queues_that_are_not_the_infos():
    policy, (observation, info) = make_policy("optimal", "small"), an_arrival()
    for shift in (1e6, np.nan, 0.2):
        with pytest.raises(RideMatchError, match="queues at the end"):
            policy(np.concatenate([observation[:27], observation[27:] + shift]), info)


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
        lambda env: wrappers.TransformObservation(env, lambda observation: observation / 2, None),
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
        lambda env: wrappers.DelayObservation(env, 1),
    ],
)
def test_an_agent_refuses_changed_observations_and_a_table_needs_none(wrap, name):
    bare = gym.make(IDS[0], observation="full")
    assert actions(wrap(bare), make_policy("bi", bare)) == actions(bare, make_policy("bi", bare))
    with pytest.raises(RideMatchError, match="observation"):
        actions(wrap(bare), make_policy(name, wrap(bare)), steps=10)


@pytest.mark.parametrize("name", ["ppo-warm", "ppo-scratch"])
def test_a_network_works_behind_wrappers_that_only_append(name):
    bare, policy = gym.make(IDS[0]), make_policy(name, "small")
    for env in (IndexFeatures(bare), wrappers.DtypeObservation(bare, np.float64)):
        assert actions(env, policy) == actions(bare, policy)


@pytest.mark.parametrize("name", NAMES)
def test_policies_work_behind_tensors_and_lists_of_infos(name):
    single, vector = gym.make(IDS[0], observation="full"), gym.make_vec(IDS[0], 3, observation="full")
    listed = wrappers.vector.DictInfoToList(vector)
    assert actions(listed, make_policy(name, listed)) == actions(vector, make_policy(name, vector))
    pytest.importorskip("array_api_compat")
    for bare, env in ((single, wrappers.NumpyToTorch(single)), (vector, wrappers.vector.NumpyToTorch(vector))):
        chosen = actions(env, make_policy(name, env))
        if name != "random":  # it draws from the clock, which a tensor rounds
            assert chosen == actions(bare, make_policy(name, bare))


def test_the_stale_info_of_an_sb3_lane_that_has_finished_is_refused():
    observation, info = an_arrival()
    with pytest.raises(RideMatchError, match="reset_infos"):
        make_policy("bi", "small")(observation[None], [info | {"terminal_observation": observation}])


def test_shaping_refuses_what_does_not_fit():
    market = make_market("small")
    potential, queues = Potential(setting_of(market)), np.ones((2, market.num_matches), np.int8)
    assert potential(queues, [0, 0]).all()
    for bad in (
        (queues, [0, 10**7]),
        (queues, [0, -1]),
        (queues, [0]),
        (queues * 100, [0, 0]),
        (queues[:, 1:], [0, 0]),
    ):
        with pytest.raises(RideMatchError):
            potential(*bad)
    with pytest.raises(RideMatchError, match="overflow"):
        PotentialShaping(gym.make(IDS[0]), np.full((1, market.num_matches, 7), 1e308))
