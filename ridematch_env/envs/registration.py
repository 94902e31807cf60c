"""The env ids. A change to an env's dynamics, observation or reward gets a new version here."""

from typing import Any

import gymnasium as gym

_SURGE = {"demand_noise": 0.5, "observation": "wide"}
_REFUSALS = {"refusal": 0.25, "observation": "wide"}
ARM_ID = "RideMatch-Arm-v0"  # one side of one match. The ids below are whole markets
ENV_IDS: dict[str, dict[str, Any]] = {
    "RideMatch-v0": {},
    "RideMatch-Melbourne-v0": {"scenario": "melbourne"},
    "RideMatch-Uniform-v0": {"scenario": "uniform"},
    "RideMatch-Small-v0": {"scenario": "small"},
    "RideMatch-Melbourne-Surge-v0": {"scenario": "melbourne"} | _SURGE,
    "RideMatch-Uniform-Surge-v0": {"scenario": "uniform"} | _SURGE,
    "RideMatch-Melbourne-Refusals-v0": {"scenario": "melbourne"} | _REFUSALS,
    "RideMatch-Uniform-Refusals-v0": {"scenario": "uniform"} | _REFUSALS,
    "RideMatch-Melbourne-Hidden-v0": {"scenario": "melbourne", "hidden": 0},
    "RideMatch-Uniform-Hidden-v0": {"scenario": "uniform", "hidden": 0},
}


def register_envs() -> None:
    if ARM_ID not in gym.registry:
        gym.register(ARM_ID, entry_point="ridematch_env.envs.arm:RideMatchArmEnv")
    for env_id, keywords in ENV_IDS.items():
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point="ridematch_env.envs.single:RideMatchEnv",
                vector_entry_point="ridematch_env.envs.vector:RideMatchVectorEnv",
                kwargs=dict(keywords),
            )
