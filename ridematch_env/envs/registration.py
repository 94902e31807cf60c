"""The env ids. A change to an env's dynamics, observation or reward gets a new version here."""

import gymnasium as gym

_SCENARIOS = {
    "RideMatch-v0": None,
    "RideMatch-Melbourne-v0": "melbourne",
    "RideMatch-Uniform-v0": "uniform",
    "RideMatch-Small-v0": "small",
}


def register_envs() -> None:
    for env_id, scenario in _SCENARIOS.items():
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point="ridematch_env.envs.single:RideMatchEnv",
                vector_entry_point="ridematch_env.envs.vector:RideMatchVectorEnv",
                kwargs={"scenario": scenario} if scenario else {},
            )
