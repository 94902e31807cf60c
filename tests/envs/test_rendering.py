from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from ridematch_env import make_market
from ridematch_env.envs import RideMatchEnv
from support import IDS, assert_same


def test_text_shows_the_clock_the_crowd_and_the_candidates():
    env = gym.make(IDS[2], render_mode="ansi", start_time=1080)
    env.reset(seed=0)
    for _ in range(40):
        info = env.step(1)[4]
    text, market, queues = env.render(), env.unwrapped.market, env.unwrapped.queues()
    assert "18:00:" in text
    assert f"{queues[queues > 0].sum()} drivers and {-queues[queues < 0].sum()} riders" in text
    for match in info["matches"][info["matches"] >= 0]:
        assert all(market.type_names[end] in text for end in market.match_types[:, match])


@pytest.mark.parametrize("env_id", IDS)
def test_frames_follow_the_state_and_do_not_change_it(env_id):
    env, unwatched = gym.make(env_id, render_mode="rgb_array"), gym.make(env_id)
    env.reset(seed=0)
    unwatched.reset(seed=0)
    first = env.render()
    assert (first.shape, first.dtype) == ((560, 960, 3), np.uint8)
    assert_same(env.step(1), unwatched.step(1))
    assert (env.render() != first).any()
    env.reset(seed=0)
    assert_same(env.render(), first)


def test_human_mode_opens_and_closes_a_figure():
    from matplotlib import pyplot

    env = gym.make(IDS[0], render_mode="human")
    env.reset(seed=0)
    env.step(1)
    assert len(pyplot.get_fignums()) == 1
    env.close()
    assert not pyplot.get_fignums()


def test_names_stay_text():
    market = replace(make_market("small"), name="$\\frac{$ \x1b[31m")
    for mode in ("ansi", "rgb_array"):
        env = RideMatchEnv(market, render_mode=mode)
        env.reset(seed=0)
        assert "\x1b" not in str(env.render())
