"""A table policy's opinion of an arrival, as features for a network."""

import numpy as np
from numpy.typing import NDArray

from ridematch_env.engine.observation import MONEY_UNIT
from ridematch_env.errors import RideMatchError, unknown_name
from ridematch_env.market import MAX_VALUE
from ridematch_env.policies.reference import TABLES
from ridematch_env.policies.setting import Setting
from ridematch_env.policies.tables import Info, TablePolicy


class IndexColumns:
    """2K + 1 features: each slot's score, then a one-hot of the action that the policy takes.

    BI's indices are per minute. They are divided by the arrival's rate, which makes them amounts of money
    like `priced`'s scores, and leaves their order as it is.
    """

    def __init__(self, policy: str | TablePolicy, setting: Setting) -> None:
        if isinstance(policy, str):
            if policy not in TABLES:
                raise unknown_name("table policy", policy, TABLES)
            policy = TABLES[policy](setting)
        if not isinstance(policy, TablePolicy):
            raise RideMatchError(f"index features need a table policy or its name, not {policy!r}")
        policy.check_fits(setting.market)
        self.policy = policy
        self.size = 2 * setting.market.max_degree + 1
        rates = setting.market.rates
        self._units = MONEY_UNIT * np.where((rates > 0) & (policy.name == "bi"), rates, 1.0)

    def append_to(self, observation: NDArray[np.float32], info: Info) -> NDArray[np.float32]:
        unit = np.asarray(self._units[info["period"], info["traveler_type"]])[..., None]
        scores = np.clip(self.policy.slot_scores(info) / unit, -MAX_VALUE, MAX_VALUE)
        chosen = np.arange(self.size // 2 + 1) == np.asarray(self.policy(observation, info))[..., None]
        return np.concatenate([observation, scores, chosen], axis=-1, dtype=np.float32)
