"""A model is never scored as another policy: what it was trained behind is applied, refused or warned of."""

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import ARS, MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from ridematch_env import RideMatchError, make_policy
from ridematch_env.engine.referee import outsiders_barred
from ridematch_env.envs import RideMatchEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.envs.wrappers import IndexFeatures
from ridematch_env.policies.models import as_policy
from trained_models import SHORT, assert_scored_as_by_hand, trained

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def small():
    return RideMatchEnv("small", **SHORT)


def lanes():
    return RideMatchVecEnv("small", 2)


class Swapping(gym.Wrapper):
    def step(self, action):
        return self.env.step({1: 2, 2: 1}.get(int(action), 0))


class Counting(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        observation, reward, *rest = self.env.step(action)
        return observation, reward - self.env.queues().sum(), *rest


def last_legal_only(env):
    def masks(inner):
        legal = inner.action_masks()
        return np.arange(len(legal)) == legal.nonzero()[0][-1]

    return ActionMasker(env, masks)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (last_legal_only, "masks: ActionMasker"),
        (Swapping, "actions: Swapping"),
        (lambda env: gym.Wrapper(gym.wrappers.TimeLimit(Swapping(env), 99)), "actions: Swapping"),
        (lambda env: gym.wrappers.DelayObservation(env, 1), "observations: DelayObservation"),
        (lambda env: gym.wrappers.DelayObservation(IndexFeatures(env), 1), "observations: DelayObservation"),
        (lambda env: gym.wrappers.TransformAction(env, lambda action: 2 - action, None), "actions: an ActionWrapper"),
    ],
)
def test_a_wrapper_that_is_seen_to_change_something_is_refused(wrap, message):
    model = MaskablePPO("MlpPolicy", wrap(small()), n_steps=8, batch_size=8).learn(8)
    with pytest.raises(RideMatchError, match=message):
        make_policy(model, "small")


@pytest.mark.parametrize(
    ("name", "wrap"),
    [
        ("maskable", Counting),
        ("maskable", lambda env: ActionMasker(env, lambda inner: inner.action_masks())),
        ("ppo", last_legal_only),  # PPO never asks for masks
    ],
)
def test_a_harmless_wrapper_passes_in_silence(name, wrap):
    assert_scored_as_by_hand(trained(name, wrap(small())), small())


def test_trying_a_wrapper_out_leaves_it_and_its_env_alone_and_breaks_no_rule(tmp_path):
    env = Counting(small())
    model = trained("ppo", env)
    before = env.steps, env.unwrapped.statistics(), np.random.get_state()[1].tolist()  # noqa: NPY002
    (tmp_path / "fouls").touch()
    with outsiders_barred(tmp_path / "fouls"):
        make_policy(model, "small")
    assert (env.steps, env.unwrapped.statistics(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002
    assert (tmp_path / "fouls").read_text() == ""


class PassingOn(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()


def uncopyable():
    env = Counting(small())
    env.lines = (line for line in "a generator cannot be copied")
    return env


def masked_through_a_closure():
    env = small()
    return ActionMasker(env, lambda _: env.action_masks())


@pytest.mark.parametrize(
    ("make", "name"),
    [(uncopyable, "Counting"), (masked_through_a_closure, "ActionMasker"), (lambda: PassingOn(lanes()), "PassingOn")],
)
def test_a_wrapper_that_cannot_be_judged_is_warned_of(make, name):
    model = trained("maskable", make())
    with pytest.warns(UserWarning, match=f"cannot tell whether {name}"):
        assert_scored_as_by_hand(model, small())


@pytest.mark.slow
def test_a_wrapper_in_another_process_is_warned_of():
    env = SubprocVecEnv([lambda: Swapping(gym.make("RideMatch-Small-v0"))], start_method="fork")
    with pytest.warns(UserWarning, match="cannot tell whether Swapping changes"):
        make_policy(A2C("MlpPolicy", env), "small")
    env.close()


@pytest.mark.parametrize("name", ["ppo", "a2c", "dqn", "recurrent", "ours"])
def test_a_normalised_model_needs_its_own_statistics(name, tmp_path):
    model = trained(name, VecNormalize(lanes()))
    model.save(tmp_path / "model")
    model.get_env().save(tmp_path / "stats.pkl")
    load, only_reset = type(model).load, VecNormalize(lanes())
    only_reset.reset()
    for fresh in (VecNormalize(lanes()), only_reset):
        fresh.save(tmp_path / "fresh.pkl")
        for source in (load(tmp_path / "model", fresh), f"sb3:{tmp_path}/model.zip+{tmp_path}/fresh.pkl"):
            with pytest.raises(RideMatchError, match="never updated"):
                make_policy(source, "small")
    for without in (lanes(), VecNormalize(lanes(), norm_obs=False)):
        with pytest.raises(RideMatchError, match="trained behind VecNormalize"):
            make_policy(load(tmp_path / "model", without), "small")
    assert_scored_as_by_hand(
        model, small(), load(tmp_path / "model", VecNormalize.load(tmp_path / "stats.pkl", lanes()))
    )


@pytest.mark.parametrize("rewards_normalised", [False, True])
@pytest.mark.parametrize("name", ["ppo", "a2c", "dqn", "recurrent", "ours"])
def test_a_model_of_plain_observations_loads_with_a_bare_env(name, rewards_normalised, tmp_path):
    model = trained(name, VecNormalize(lanes(), norm_obs=False) if rewards_normalised else lanes())
    model.save(tmp_path / "model")
    loaded = type(model).load(tmp_path / "model", lanes())
    loaded.save(tmp_path / "again")
    assert_scored_as_by_hand(model, small(), loaded, f"sb3:{tmp_path}/again.zip")
    others = trained("a2c", VecNormalize(lanes())).get_env()
    with pytest.raises(RideMatchError, match="another model's"):
        make_policy(type(model).load(tmp_path / "model", others), "small")


def test_statistics_that_were_copied_into_a_new_wrapper_serve(tmp_path):
    model, twin = trained("ppo", VecNormalize(lanes())), VecNormalize(lanes())
    twin.obs_rms = model.get_env().obs_rms
    model.save(tmp_path / "model")
    twin.save(tmp_path / "twin.pkl")
    assert_scored_as_by_hand(model, small(), f"sb3:{tmp_path}/model.zip+{tmp_path}/twin.pkl")


def test_statistics_that_were_frozen_from_the_start_are_the_models_own():
    assert_scored_as_by_hand(trained("ppo", VecNormalize(lanes(), training=False)), small())


@pytest.mark.parametrize("network", ["MlpPolicy", "LinearPolicy"])
def test_a_saved_ars_model_is_scored(network, tmp_path):
    model = ARS(network, RideMatchEnv("small", horizon=3), n_delta=2, seed=0).learn(1)
    model.save(tmp_path / "ars")
    assert_scored_as_by_hand(model, small(), f"sb3:{tmp_path}/ars.zip")


@pytest.mark.parametrize(
    "make",
    [
        lambda: VecFrameStack(lanes(), 2),
        lambda: VecNormalize(VecNormalize(lanes())),
        lambda: Swapping(small()),
        lambda: gym.wrappers.TransformObservation(
            small(), lambda seen: np.pad(seen, (0, 1)), gym.spaces.Box(-9, 9, (28,))
        ),
    ],
)
def test_a_model_that_could_not_be_scored_is_refused_before_training(make):
    with pytest.raises(RideMatchError, match="wrapper"):
        as_policy.check_scorable(DQN("MlpPolicy", make(), buffer_size=1))


def test_checking_before_training_passes_new_statistics_and_starts_no_episode():
    env = lanes()
    as_policy.check_scorable(DQN("MlpPolicy", VecNormalize(env), buffer_size=1))
    with pytest.raises(gym.error.ResetNeeded):
        env.action_masks()
