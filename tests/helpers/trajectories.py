"""Digests of whole trajectories. Run as a script, it prints them for the RideMatch that it imports."""

import hashlib
import json

import gymnasium as gym
import numpy as np

import ridematch_env

RELEASED_INFO = ("action_mask", "traveler_type", "role", "period", "matches", "queues", "illegal_action", "dt", "time")
CASES = {
    "small": ("Small", {"horizon": 100, "observation": "full"}),
    "small, thick": ("Small", {"horizon": 2, "demand_scale": 300, "capacity": 40, "allow_reject": True}),
    "uniform": ("Uniform", {"horizon": 8}),
    "melbourne": ("Melbourne", {"horizon": 6, "start_time": 1437}),
    "melbourne, thin": ("Melbourne", {"horizon": 3000, "demand_scale": 0.002, "start_time": "random"}),
}


def digest(name):
    """Two episodes of arbitrary actions, masked ones too. Reals count to single precision."""
    scenario, options = CASES[name]
    env = gym.make(f"RideMatch-{scenario}-v0", **options)
    total = hashlib.sha256()
    for seed in (11, None):
        env.reset(seed=seed)
        truncated, step = False, 0
        while not truncated:
            step += 1
            observation, reward, _, truncated, info = env.step(step * step % 7 % env.action_space.n)
            for part in (observation, reward, *(info[key] for key in RELEASED_INFO)):
                total.update(np.asarray(part, "<f4").tobytes())
        episode = env.unwrapped.statistics()
        for span in (episode, *episode.by_period):
            counts = (span.arrivals, span.matched, span.reneged, span.rejected, span.waiting)
            total.update(np.array([span.reward, span.total_wait, episode.p95_wait, *counts], "<f4").tobytes())
    return total.hexdigest()[:16]


if __name__ == "__main__":
    print(
        json.dumps({"version": ridematch_env.__version__, "digests": {name: digest(name) for name in CASES}}, indent=1)
    )
