"""The envs in other processes and modes, where a fault would be a crash."""

import os
import subprocess
import sys

import pytest

from support import ROOT

_JOBLIB = """
import gymnasium as gym, joblib, numpy as np, ridematch_env as rm

def play(env, action):
    return sum(np.sum(env.step(action)[1]) for _ in range(300))

def play_in_turns(env, action):
    return [env.step(action) or env.last()[1] for _ in range(300)]

name = "RideMatch-Melbourne-v0"
jobs = [(play, gym.make(name), 1), (play, gym.make_vec(name, 3), [1] * 3)]
jobs.append((play_in_turns, rm.aec_env("melbourne", rewards="own"), 1))
for _, env, _ in jobs:
    env.reset(seed=0)
there = joblib.Parallel(2, max_nbytes=1)(joblib.delayed(job)(*arguments) for job, *arguments in jobs)
assert there == [job(*arguments) for job, *arguments in jobs]
"""

_INTERPRETED = """
import warnings
warnings.simplefilter("error")
import gymnasium as gym, ridematch_env as rm
from gymnasium.utils.env_checker import check_env

check_env(gym.make("RideMatch-Small-v0").unwrapped)
envs = gym.make_vec("RideMatch-Small-v0", 2)
envs.reset(seed=0)
print([envs.step([1, 2])[1].round(9).tolist() for _ in range(50)])
for name in ("bi", "random"):
    print(round(rm.evaluate(name, "small", seeds=2, horizon=20).reward_rate, 9))
"""


def run(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT, env=os.environ | environment
    )
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


@pytest.mark.slow
def test_envs_go_on_in_joblib_workers():
    run(_JOBLIB)


@pytest.mark.slow
def test_the_interpreter_gives_what_compiled_code_does():
    assert run(_INTERPRETED, NUMBA_DISABLE_JIT="1") == run(_INTERPRETED)
