"""Policies as users might write them, good and bad."""

import os
import random
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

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
