"""Run the training scripts in this process, which saves importing torch for each."""

import runpy
import sys
from unittest import mock

import numpy as np

from support import ROOT

BRIEF = "--evaluations 2 --validation-episodes 2 --validation-minutes 10"
TINY_PPO = f"{BRIEF} --num-envs 4 --rollout-steps 32 --batch-size 64 --width 4 --learning-rate 0.05"


def run_script(command, out, *more):
    """Gives the arrays of the run's checkpoint."""
    name, *flags = command.split()
    with mock.patch.object(sys, "argv", [name, *flags, *map(str, more), "--out", str(out)]):
        runpy.run_path(str(ROOT / "agents" / name), run_name="__main__")
    return arrays_of(out)


def arrays_of(folder):
    with np.load(folder / "checkpoint.npz") as stored:
        return dict(stored)
