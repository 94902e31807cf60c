"""Policies as users might write them, good and bad."""

import json
import os
import pickle
import random
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from gymnasium.error import ResetNeeded

from ridematch_env import make_policy
from ridematch_env.envs import unpack_observation
from user_state import GENERATOR


def coin(env):
    """Unbatched, chatty, and drawing from a global generator and from one that an imported module keeps."""
    print("loading")
    return lambda observation, info: random.choice([GENERATOR, random]).choice(np.flatnonzero(info["action_mask"]))


def raises():
    return lambda observation, info: 1 / 0


def hangs():
    return lambda observation, info: time.sleep(1000)


def crashes():
    os._exit(7)


def masked_in_lane_3():
    def act(observations, info):
        actions = info["action_mask"].argmax(axis=1)
        actions[3] = 0
        return actions

    act.batched = True
    return act


def killed_once(env):
    """`coin`, but the first process to get here is killed, with its parent if KILL_PARENT is set."""
    try:
        Path(os.environ["KILL_MARKER"]).touch(exist_ok=False)
    except FileExistsError:
        return coin(env)
    if os.environ.get("KILL_PARENT"):
        os.kill(os.getppid(), signal.SIGKILL)
    os.kill(os.getpid(), signal.SIGKILL)


def stalls_after_one_batch(env):
    """`coin`. It logs each batch that it starts, and while STALL is set it never starts the second."""
    log = Path(os.environ["BATCH_LOG"])
    with log.open("a") as file:
        file.write("x")
    while os.environ.get("STALL") and len(log.read_text()) > 1:
        time.sleep(1)
    return coin(env)


def with_a_helper(env):
    """`coin`, with a helper process. It logs both ids in PID_LOG, and then hangs if the file STALL exists."""
    helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(100)"], start_new_session=True)
    with Path(os.environ["PID_LOG"]).open("a") as file:
        file.write(f"{os.getpid()} {helper.pid}\n")
    if Path(os.environ["STALL"]).exists():
        re.fullmatch("(a+)+b", "a" * 32)  # takes minutes, and never lets another thread run
    return coin(env)


def _first_legal(observation, info):
    return info["action_mask"].argmax(axis=-1)


def pries(env):
    """Logs, in PRY_LOG, all that its env gives away."""
    seen = {"options": env.options(), "holds_a_replay": b"Replay" in pickle.dumps(env), "refused": []}
    for look in (env.true_market, env.statistics, env.fork):
        try:
            look()
        except ResetNeeded:
            seen["refused"].append(look.__name__)
    seen["market"] = env.market.fingerprint
    env.reset()
    seen["truth_after_reset"] = env.true_market().fingerprint
    Path(os.environ["PRY_LOG"]).write_text(json.dumps(seen))
    return _first_legal


def wide_and_unbatched(env):
    adaptive = make_policy("bi-adaptive", env)

    def act(observation, info):
        return adaptive(observation, info)

    act.observation = "wide"
    return act


def planner(env):
    """Tries each legal action on a short future of its own."""

    def act(observation, info):
        def earned(action):
            twin = env.fork(0, minutes=0.3, observation=observation, info=info)
            assert twin.queues().tolist() == unpack_observation(observation, env)["queues"].tolist()
            return twin.step(action)[1]

        return max(np.flatnonzero(info["action_mask"]), key=earned)

    act.observation = "full"
    return act


def logs_its_days(env):
    """Logs, in DAY_LOG, a line for each policy object: each episode's first arrival time, rounded to tell its day."""
    log, last = Path(os.environ["DAY_LOG"]), [np.inf]
    with log.open("a") as file:
        file.write("\n")

    def act(observation, info):
        if info["time"] < last[0]:
            with log.open("a") as file:
                file.write(f"{int(info['time'] // 100)} ")
        last[0] = info["time"]
        return _first_legal(observation, info)

    return act


def compiles_at_first(env):
    """Its first decision waits for numba, as a planner's first fork does on a new machine."""
    from numba.core.compiler_lock import global_compiler_lock

    waits = [2.0]

    def act(observation, info):
        if waits:
            with global_compiler_lock:
                time.sleep(waits.pop())
        return _first_legal(observation, info)

    return act
