"""RL Zoo's `train`, with MaskablePPO added to its algorithms. Flags given to this script go to the Zoo."""

import sys

from rl_zoo3 import ALGOS
from rl_zoo3.train import train
from sb3_contrib import MaskablePPO

# The Zoo reads this file as its configuration too.
hyperparams = {
    "RideMatch-Small-v0": {
        "policy": "MlpPolicy",
        "env_kwargs": {"horizon": 60, "strict": True},  # with `strict`, an action that ignored the mask would raise
        "n_envs": 16,
        "n_steps": 64,
        "batch_size": 256,
        "gamma": 0.95,
        "n_timesteps": 20_000,
    }
}

if __name__ == "__main__":
    ALGOS["maskable_ppo"] = MaskablePPO
    sys.argv[1:1] = [
        *("--algo", "maskable_ppo", "--env", "RideMatch-Small-v0", "--gym-packages", "ridematch_env"),
        *("--conf-file", __file__, "--log-folder", "runs/zoo", "--seed", "10000", "--log-interval", "10"),
        *("--eval-freq", "-1"),  # the Zoo's evaluation ignores masks
    ]
    train()
