import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env

from ridematch_env import RideMatchError
from ridematch_env.solvers import arm_matrices, whittle_indices

ARM = {"own_rate": 2, "partner_rate": 1.5, "own_renege_rate": 0.5, "partner_renege_rate": 0.2}
ARM |= {"own_penalty": 2, "partner_penalty": 3, "reward": 7, "capacity": 2}


def make(**changes):
    return gym.make("RideMatch-Arm-v0", **ARM | changes)


@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker():
    env = make()
    check_env(env.unwrapped)
    assert (env.observation_space, env.action_space) == (gym.spaces.Discrete(5), gym.spaces.Discrete(2))


def test_steps_follow_the_matrices():
    env, (P0, P1, R0, R1, steps_per_minute) = make(price=1.25), arm_matrices(**ARM)
    counts, rewards = np.zeros((2, 5, 5)), np.full((2, 5), np.nan)
    state, _ = env.reset(seed=0)
    for action in np.random.default_rng(0).integers(2, size=40_000):
        following, rewards[action, state], terminated, truncated, _ = env.step(action)
        counts[action, state, following] += 1
        assert not (terminated or truncated)
        state = following
    visits, chances = counts.sum(axis=-1, keepdims=True), np.array([P0, P1])
    assert (abs(counts - visits * chances) <= 4 * np.sqrt(visits * chances * (1 - chances))).all()
    np.testing.assert_array_equal(rewards, [R0, [*(R1[:-1] - 1.25), R0[-1]]])  # a full queue pays no price
    assert env.unwrapped.steps_per_minute == steps_per_minute


def test_the_price_can_be_changed():
    def rewards(env):
        """Of each action at the empty queue and at the full one."""
        earned = []
        for queue, action in ((0, 0), (0, 1), (2, 0), (2, 1)):
            env.reset(options={"queue": queue})
            earned.append(env.step(action)[1])
        return np.array(earned)

    env, free = make(price=1), rewards(make())
    env.unwrapped.price = 100
    np.testing.assert_array_equal(rewards(env), free - np.array([0, 100, 0, 0]))
    env.reset(options={"price": np.float32(-3)})
    np.testing.assert_array_equal(rewards(env), rewards(make(price=-3)))
    with pytest.raises(RideMatchError, match="price must be finite"):
        env.reset(options={"price": np.nan})
    assert env.unwrapped.price == -3


def test_starts_seeds_and_copies():
    def path(env):
        return [env.step(np.True_)[0] for _ in range(50)]

    env = make()
    assert [env.reset(options={"queue": queue})[0] for queue in (-2, 2)] + [env.reset(seed=3)[0]] == [0, 4, 2]
    twin, first = copy.deepcopy(env), path(env)
    assert path(twin) == first
    for seed in (3, 4):
        env.reset(seed=seed)
        assert (path(env) == first) == (seed == 3)


@pytest.mark.parametrize(
    "change", [{"own_rate": -1}, {"reward": np.nan}, {"own_penalty": "high"}, {"capacity": 0}, {"capacity": 101}]
)
def test_bad_arms_get_the_solvers_errors(change):
    messages = set()
    for build in (whittle_indices, arm_matrices, make):
        with pytest.raises(RideMatchError, match=next(iter(change))) as caught:
            build(**ARM | change)
        messages.add(str(caught.value))
    assert len(messages) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda env: make(own_rate=[1, 2]), "one arm"),
        (lambda env: make(price=np.inf), "price must be finite"),
        (lambda env: make(rewards=1), "Did you mean 'reward'"),
        (lambda env: gym.make("RideMatch-Arm-v0"), "own_rate is missing; an arm needs own_rate, partner_rate"),
        (lambda env: env.reset(options={"queue": 3}), "queue is 3, over the limit of 2"),
        (lambda env: env.reset(options={"queue": -3}), "queue must be at least -2"),
        (lambda env: env.step(-1), "outside Discrete"),
        (lambda env: env.step(0.5), "one integer"),
    ],
)
def test_bad_input(call, message):
    env = make().unwrapped
    env.reset()
    with pytest.raises(RideMatchError, match=message):
        call(env)


def test_a_step_before_reset_and_an_unknown_option():
    env = make().unwrapped
    with pytest.raises(ResetNeeded):
        env.step(0)
    with pytest.warns(UserWarning, match="unknown reset option 'state'"):
        env.reset(options={"state": 1})
