import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

from ridematch_env import make_policy, unpack_observation
from ridematch_env.envs.wrappers import IndexFeatures, PotentialShaping, RandomStartTime
from ridematch_env.solvers import index_table, solve_relaxation
from support import IDS, play


@pytest.mark.filterwarnings("ignore:.*is different from the unwrapped version")
@pytest.mark.parametrize("wrapper", [IndexFeatures, PotentialShaping, RandomStartTime])
def test_wrapped_envs_pass_check_env(wrapper):
    check_env(wrapper(gym.make(IDS[0])), skip_render_check=True)


def test_index_features():
    env = IndexFeatures(gym.make(IDS[0], horizon=30))
    bi, table = make_policy("bi", env), index_table("small")
    for observation, _, _, info in play(env, bi, 0):
        own_rate = unpack_observation(observation[:-5], env)["own_rate"]
        assert observation[-3:].tolist() == np.eye(3)[bi(observation, info)].tolist()
        for slot in np.flatnonzero(info["action_mask"][1:]):
            index = table[0, info["role"], info["matches"][slot], info["queues"][slot] + 3]
            assert observation[slot - 5] == pytest.approx(index / own_rate / 10, rel=1e-5)


def test_shaping_telescopes_and_keeps_the_raw_reward():
    env = PotentialShaping(gym.make(IDS[2], horizon=4, start_time=1078))
    steps = list(play(env, make_policy("bi", env), 0))
    raw = sum(info["raw_reward"] for *_, info in steps)
    values = solve_relaxation("melbourne").relative_values[18]
    last_potential = values[np.arange(len(values)), env.unwrapped.queues() + 5].sum()
    assert raw == pytest.approx(env.unwrapped.statistics().reward)
    assert sum(reward for _, reward, _, _ in steps) == pytest.approx(raw + last_potential)
    assert abs(last_potential) > 1


def test_random_start_times_cover_the_day():
    env = RandomStartTime(gym.make(IDS[2], horizon=5))
    infos = [env.reset(seed=0)[1], *(env.reset()[1] for _ in range(300))]
    assert stats.kstest([(info["time"] - info["dt"]) / 1440 for info in infos], "uniform").pvalue > 0.001
    assert env.reset(seed=0)[1]["time"] == infos[0]["time"]
