"""What SB3's log shows of a training run."""

import numpy as np
import pytest
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from ridematch_env.envs import RideMatchEnv
from ridematch_env.envs.sb3 import RideMatchVecEnv
from ridematch_env.training import ProgressCallback


@pytest.mark.parametrize("options", [{}, {"brief_infos": True, "shaping": True}])
def test_finished_episodes_are_reported_as_monitor_reports_them(options):
    ours = RideMatchVecEnv("small", 2, horizon=5, **options)
    theirs = DummyVecEnv([lambda: Monitor(RideMatchEnv("small", horizon=5))] * 2)
    for env in (ours, theirs):
        env.seed(0)
        env.reset()
    finished = 0
    for actions in np.random.default_rng(0).integers(3, size=(150, 2)):
        for mine, monitored in zip(ours.step(actions)[3], theirs.step(actions)[3], strict=True):
            assert ("episode" in mine) == ("episode" in monitored)
            if "episode" in mine:
                finished += 1
                assert [mine["episode"][key] for key in "rl"] == pytest.approx([monitored["episode"][k] for k in "rl"])
    assert finished > 4


class Watched(RideMatchEnv):
    """Keeps every step, and each finished episode's statistics."""

    def __init__(self, **options):
        super().__init__("small", **options)
        self.steps, self.episodes = [], []

    def step(self, action):
        _, reward, _, over, info = result = super().step(action)
        self.steps.append((reward, info["dt"], info["illegal_action"]))
        self.episodes += [self.statistics()] * over
        return result


def logged(algorithm, env, **options):
    model = algorithm("MlpPolicy", env, seed=0, **options)
    model.set_logger(Logger(None, []))
    model.learn(100, ProgressCallback(every=100), log_interval=None)
    names = ("reward_per_minute", "masked_share", "matched_share", "reneged_share")
    return [model.logger.name_to_value[f"market/{name}"] for name in names]


@pytest.mark.parametrize("horizon", [5, 600])
@pytest.mark.parametrize(("algorithm", "options"), [(A2C, {"n_steps": 100}), (DQN, {"buffer_size": 100})])
def test_the_log_has_raw_reward_a_minute_and_the_shares(algorithm, options, horizon):
    env = Watched(horizon=horizon)
    from_single = logged(algorithm, env, **options)
    reward, minutes, masked = np.sum(env.steps, axis=0)
    matched, reneged = np.sum([(each.matched, each.reneged) for each in (*env.episodes, env.statistics())], axis=0)
    expected = [reward / minutes, masked / 100, matched / 100, reneged / 100]
    assert min(expected[1:]) > 0
    shared = 2 if env.episodes else 4  # a DummyVecEnv resets before a finished episode's statistics can be read
    assert from_single[:shared] == pytest.approx(expected[:shared], rel=1e-5)
    for shaping in (False, True):
        native = RideMatchVecEnv("small", horizon=horizon, brief_infos=True, shaping=shaping)
        assert logged(algorithm, VecNormalize(native, norm_obs=False), **options) == pytest.approx(expected, rel=1e-5)
