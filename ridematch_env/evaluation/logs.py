"""`traveler_log`: one episode of a policy, traveler by traveler."""

from typing import Any, Unpack

import numpy as np

from ridematch_env.envs import EnvOptions, RideMatchEnv
from ridematch_env.envs.shared.options import takes_env_options
from ridematch_env.envs.travelers import Log, RecordTravelers
from ridematch_env.errors import check_integer
from ridematch_env.evaluation.episodes import is_batched, reset_policy, with_observation_for
from ridematch_env.evaluation.evaluation import env_for
from ridematch_env.policies import make_policy
from ridematch_env.policies.factory import PolicySource


@takes_env_options
def traveler_log(policy: PolicySource, scenario: Any, *, seed: int = 0, **options: Unpack[EnvOptions]) -> Log:
    """The travelers of the episode that `evaluate` runs for `seed`, as `RecordTravelers.travelers` gives them."""
    template = env_for(policy, scenario, options)
    policy = make_policy(policy, template)
    env = RecordTravelers(RideMatchEnv(template.scenario, **with_observation_for(policy, template.options())))
    observation, info = env.reset(seed=check_integer("seed", seed))
    reset_policy(policy)
    over = False
    while not over:
        if is_batched(policy):
            action = policy(observation[None], {key: np.asarray(value)[None] for key, value in info.items()})[0]
        else:
            action = policy(observation, info)
        observation, _, _, over, info = env.step(action)
    return env.travelers()
