"""The counted env for PettingZoo, apart from the others since it needs that library."""

from ridematch_env.benchmark.learning_track.envs import CountedEnv
from ridematch_env.envs.aec import RideMatchAECEnv


class CountedAECEnv(RideMatchAECEnv):
    _single_env = CountedEnv
