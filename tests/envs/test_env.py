import copy
import json
import pickle
import subprocess
import sys
from collections import defaultdict, deque
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from hypothesis import given

import trajectories
from ridematch_env import RideMatchError, evaluate, make_policy, unpack_observation
from ridematch_env.envs import RideMatchEnv
from ridematch_env.solvers import whittle_indices
from support import IDS, ROOT, SMALL_FILE, any_markets, assert_same, play, random_market, seeds


def take(env, policy, observation, info, count):
    steps = []
    for _ in range(count):
        steps.append(env.step(policy(observation, info)))
        observation, info = steps[-1][0], steps[-1][4]
    return steps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("env_id", "options"),
    [*((env_id, {}) for env_id in IDS), ("RideMatch-v0", {"scenario": str(SMALL_FILE), "observation": "full"})],
)
def test_check_env_passes_without_a_warning(env_id, options):
    env = gym.make(env_id, **options)
    check_env(env.unwrapped)
    assert env.spec.to_json()


def test_the_same_seed_gives_the_same_trajectory_everywhere():
    """The figure pins version 0: if a change moves it, the env needs a new version."""
    script = (
        "import sys, gymnasium as gym, ridematch_env\n"
        "env = gym.make('RideMatch-Melbourne-v0'); env.reset(seed=2**70)\n"
        "print(repr(sum(env.step(1)[1] for _ in range(5000))), {'torch', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    env, neighbour = gym.make(IDS[2]), gym.make(IDS[2])
    env.reset(seed=2**70)
    neighbour.reset(seed=1)
    total = sum((neighbour.step(1), env.step(1))[1][1] for _ in range(5000))
    assert printed.strip() == f"{total!r} set()"
    assert total == pytest.approx(-2243.28243818, rel=1e-10)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("env_id", IDS)
def test_a_copy_continues_identically(env_id, clone):
    env = gym.make(env_id)
    policy = make_policy("bi", env)
    observation, *_, info = take(env, policy, *env.reset(seed=3), 501)[-1]
    twin = clone(env)
    assert_same(take(env, policy, observation, info, 500), take(twin, policy, observation, info, 500))
    assert_same(env.reset(), twin.reset())


@given(any_markets, seeds)
def test_observations_describe_the_state(market, seed):
    env = RideMatchEnv(market, observation="full", horizon=15)
    first_info = None
    for observation, _, _, info in play(env, make_policy("random", env), seed):
        first_info = first_info or info
        assert {key: np.asarray(info[key]).dtype for key in info} == {
            key: np.asarray(value).dtype for key, value in first_info.items()
        }
        assert observation in env.observation_space
        parts, queues, role = unpack_observation(observation, env), env.queues(), info["role"]
        own = queues * (1 - 2 * role)
        assert parts["queues"].tolist() == queues.tolist()
        assert parts["role"] == role == market.roles[info["traveler_type"]]
        assert parts["own_rate"] == pytest.approx(market.rates[info["period"], info["traveler_type"]], rel=1e-5)
        assert parts["legal"].tolist() == info["action_mask"][1:].tolist()
        assert info["action_mask"][0] == (not parts["legal"].any())
        assert env.action_masks().tolist() == info["action_mask"].tolist()
        expected = np.flatnonzero(market.match_types[role] == info["traveler_type"])
        assert [match for match in info["matches"] if match >= 0] == expected.tolist()
        for slot, match in enumerate(expected):
            others = market.match_types[1 - role] == market.match_types[1 - role, match]
            others[match] = False
            assert parts["legal"][slot] == (own[match] < market.capacity)
            assert parts["own_queue"][slot] - parts["partner_queue"][slot] == own[match] == info["queues"][slot]
            assert parts["competing_matches"][slot] == others.sum()
            assert parts["waiting_elsewhere"][slot] == np.maximum(own[others], 0).sum()


def test_an_observation_is_enough_to_work_out_bi():
    env = gym.make(IDS[2], start_time=1079, horizon=2)
    bi = make_policy("bi", env)
    names = ("partner_rate", "own_renege_rate", "partner_renege_rate", "own_penalty", "partner_penalty", "reward")
    for observation, _, _, info in play(env, bi, 0):
        parts = unpack_observation(observation, env)
        legal, capacity = parts["legal"], int(parts["capacity"])
        indices = whittle_indices(parts["own_rate"], **{name: parts[name][legal] for name in names}, capacity=capacity)
        columns = (parts["own_queue"] - parts["partner_queue"])[legal] + capacity
        np.testing.assert_allclose(
            indices[np.arange(len(columns)), columns], bi.slot_scores(info)[legal], rtol=1e-4, atol=1e-6
        )


@pytest.mark.parametrize("reject", [False, True])
def test_a_masked_action_falls_back_or_raises(reject):
    lenient, strict = (gym.make(IDS[1], allow_reject=reject, strict=strict) for strict in (False, True))
    _, info = lenient.reset(seed=0)
    strict.reset(seed=0)
    for _ in range(50):
        masked = int(np.flatnonzero(info["action_mask"] == 0)[0]) if not info["action_mask"].all() else None
        first_legal = int(info["action_mask"].argmax())
        if masked is not None:
            with pytest.raises(RideMatchError, match=f"action {masked} is masked"):
                strict.step(masked)
        *ours, info = lenient.step(first_legal if masked is None else masked)
        *theirs, strict_info = strict.step(first_legal)
        assert_same(ours, theirs)
        assert (info["illegal_action"], strict_info["illegal_action"]) == (masked is not None, False)


@pytest.mark.parametrize("action", [-1, 3, 2**70, 1.0, None, "1", np.array([1, 1])])
def test_an_action_outside_the_space_raises(action):
    env = RideMatchEnv("small")
    env.reset(seed=0)
    with pytest.raises(RideMatchError, match="action"):
        env.step(action)


def test_an_episode_with_no_arrival():
    env = RideMatchEnv("small", horizon=1e-9)
    with pytest.raises(ResetNeeded):
        env.step(1)
    assert env.reset(seed=0)[1]["dt"] == 1e-9
    _, reward, _, truncated, info = env.step(np.int64(1))
    assert (reward, truncated, info["dt"], env.statistics().arrivals) == (0, True, 0, 0)
    with pytest.raises(ResetNeeded):
        env.step(1)


def test_the_last_observation_is_the_next_arrival():
    short, long = (list(play(RideMatchEnv("uniform", horizon=horizon), lambda *_: 1, 5)) for horizon in (3, 4))
    assert_same(short[-1][0], long[len(short) - 1][0])
    assert short[-1][3]["time"] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenario": None}, "scenario is missing"),
        ({"observation": "ful"}, "Did you mean 'full'"),
        ({"allow_reject": "false"}, "allow_reject must be True or False"),
        ({"start_time": -1}, "start_time must be at least 0"),
        ({"horizon": float("inf")}, "horizon must be finite"),
        ({"render_mode": "png"}, "unknown render_mode"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(RideMatchError, match=message):
        RideMatchEnv(**{"scenario": "small"} | options)


def test_evaluate_gives_one_result_on_all_three_paths():
    bi = make_policy("bi", "melbourne")

    def batched(observation, info):
        return bi(observation, info)

    batched.batched = True
    results = [
        evaluate(policy, "melbourne", seeds=3, first_seed=5, horizon=10, start_time=475)
        for policy in (bi, batched, lambda observation, info: bi(observation, info))
    ]
    assert results[0].episodes == results[1].episodes == results[2].episodes
    assert results[0].seeds == (5, 6, 7)


def test_a_table_for_another_market_is_refused():
    small = make_policy("bi", "small")
    with pytest.raises(RideMatchError, match="'Uniform' needs"):
        evaluate(small, "uniform")
    with pytest.raises(IndexError, match="fewer matches"):
        list(play(RideMatchEnv("uniform"), small, 0))


@pytest.mark.parametrize("case", trajectories.CASES)
def test_trajectories_are_those_of_the_release(case):
    released = json.loads((ROOT / "tests/released/trajectories.json").read_text())
    assert trajectories.digest(case) == released["digests"][case]


def test_partner_steps_ago_leads_to_the_step_that_placed_the_partner():
    """Nobody reneges here, so the partner is known: the first who is left on that match."""
    market = replace(random_market(5, matches=7, capacity=4), renege_rates=np.zeros((2, 7)))
    env, waiting, met = RideMatchEnv(market), defaultdict(deque), 0
    policy = make_policy("random", env)
    observation, info = env.reset(seed=0)
    for step in range(400):
        action, expected = policy(observation, info), 0
        if action and info["queues"][action - 1] < 0:
            expected = step - waiting[info["matches"][action - 1]].popleft()
        elif action:
            waiting[info["matches"][action - 1]].append(step)
        observation, _, _, _, info = env.step(action)
        assert info["partner_steps_ago"] == expected
        met += expected > 1
    assert met > 50
