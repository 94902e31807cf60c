import copy

import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from ridematch_env import RideMatchError, make_policy
from ridematch_env.envs import RideMatchEnv, RideMatchVectorEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.envs.wrappers import IndexFeatures, PotentialShaping, RandomStartTime
from support import IDS, SMALL_FILE, assert_same

SHORT_EPISODES = [
    (IDS[0], {"horizon": 5, "observation": "full"}),
    (IDS[0], {"horizon": 0.1}),
    (IDS[1], {"horizon": 0.3, "allow_reject": True}),
    (IDS[2], {"horizon": 0.3, "start_time": "random"}),
    ("RideMatch-v0", {"horizon": 5, "scenario": str(SMALL_FILE)}),
]


@pytest.mark.parametrize(
    ("env_id", "options", "mode"), [*((*case, "sync") for case in SHORT_EPISODES), (*SHORT_EPISODES[0], "async")]
)
def test_native_equals_gymnasiums_vector_envs(env_id, options, mode):
    native, theirs = gym.make_vec(env_id, 3, **options), gym.make_vec(env_id, 3, mode, **options)
    assert isinstance(native, RideMatchVectorEnv)
    assert (native.observation_space, native.action_space) == (theirs.observation_space, theirs.action_space)
    assert make_policy("bi", theirs).scores.shape == make_policy("bi", native).scores.shape
    native.action_space.seed(0)
    assert_same(native.reset(seed=7), theirs.reset(seed=7))
    episodes = 0
    for step in range(400):
        if step == 150:
            assert_same(native.reset(), theirs.reset())
        if step == 250:
            chosen = np.array([True, False, True])
            partial = [env.reset(seed=[1, 2, None], options={"reset_mask": chosen})[0] for env in (native, theirs)]
            assert_same(*partial)
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, theirs.step(actions))
        episodes += result[3].sum()
    assert episodes > 9
    theirs.close()


@pytest.mark.parametrize("name", ["random", "greedy", "bi", "priced", "optimal"])
def test_reference_policies_act_on_batches(name):
    env = gym.make_vec(IDS[0], 8, allow_reject=True, strict=True, observation="full")
    policy = make_policy(name, env)
    observations, info = env.reset(seed=0)
    for _ in range(60):
        actions = policy(observations, info)
        alone = [policy(observations[lane], {key: info[key][lane] for key in info}) for lane in range(8)]
        assert actions.tolist() == alone
        observations, _, _, _, info = env.step(actions)


def test_a_refused_batch_changes_nothing():
    env = gym.make_vec(IDS[1], 2, strict=True)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    for actions, message in (([1, 0], "masked .* in lane 1"), ([1, -1], "outside"), ([1], "2 integers")):
        with pytest.raises(RideMatchError, match=message):
            env.step(actions)
    assert_same(env.step([1, 1]), twin.step([1, 1]))


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("scenario", ["small", "melbourne"])
def test_sb3_env_equals_dummy_vec_env(scenario, wrapped):
    options = {"horizon": 5 if scenario == "small" else 0.3}

    def make():
        env = RideMatchEnv(scenario, **options)
        return RandomStartTime(PotentialShaping(IndexFeatures(env))) if wrapped else env

    extras = {"index_features": "bi", "shaping": True, "start_time": "random"} if wrapped else {}
    native, dummy = RideMatchVecEnv(scenario, 3, **options, **extras), DummyVecEnv([make] * 3)
    assert native.observation_space == dummy.observation_space
    assert native.seed(4) == dummy.seed(4)
    rng, episodes = np.random.default_rng(0), 0
    for step in range(300):
        if step % 150 == 0:
            assert_same(native.reset(), dummy.reset())
        assert_same(native.env_method("action_masks"), dummy.env_method("action_masks"))
        actions = rng.integers(native.action_space.n, size=3)
        result = native.step(actions)
        assert_same(result, dummy.step(actions))
        assert_same(native.reset_infos, dummy.reset_infos)
        episodes += sum("terminal_observation" in info for info in result[3])
    assert episodes > 9


@pytest.mark.slow
def test_subproc_vec_env():
    options = {"env_id": "ridematch_env:RideMatch-Small-v0", "n_envs": 2, "seed": 0, "env_kwargs": {"horizon": 5}}
    theirs, native = (make_vec_env(**options, vec_env_cls=SubprocVecEnv), RideMatchVecEnv("small", 2, horizon=5))
    native.seed(0)
    assert_same(native.reset(), theirs.reset())
    for _ in range(100):
        assert_same(native.env_method("action_masks"), theirs.env_method("action_masks"))
        assert_same(native.step(np.ones(2, int))[0], theirs.step(np.ones(2, int))[0])
    theirs.close()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("env_id", IDS)
def test_sb3_check_env(env_id):
    check_env(gym.make(env_id))


@pytest.mark.parametrize(
    "make", [lambda: gym.make(IDS[2], horizon=0.5), lambda: RideMatchVecEnv("small", 2, horizon=5)]
)
@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN])
def test_stock_algorithms_train_with_no_glue(algorithm, make):
    options = {"learning_starts": 16, "buffer_size": 256} if algorithm is DQN else {"n_steps": 64, "n_epochs": 1}
    model = algorithm("MlpPolicy", make(), seed=0, **options)
    before = model.policy.parameters_to_vector()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert (before != after).any()
