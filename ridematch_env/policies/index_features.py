"""A table policy's opinion of an arrival, as features for a network."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ridematch_env.engine.observing.features import MONEY_UNIT
from ridematch_env.errors import RideMatchError, unknown_name
from ridematch_env.layouts import num_index_features
from ridematch_env.market import MAX_VALUE, Market
from ridematch_env.policies.inputs.infos import ArrivalReader, Arrivals, Info, Lanes, as_numbers
from ridematch_env.policies.inputs.setting import Setting
from ridematch_env.policies.reference import TABLES
from ridematch_env.policies.tables import TablePolicy


class IndexColumns:
    """2K + 1 features: each slot's score, then a one-hot of the action that the policy takes.

    BI's indices are per minute. They are divided by the arrival's rate, which makes them amounts of money
    like `priced`'s scores, and leaves their order as it is.
    """

    _named_on: Setting | None = None

    def __init__(self, policy: str | TablePolicy, setting: Setting) -> None:
        self._name = policy if isinstance(policy, str) else None
        if isinstance(policy, str):
            if policy not in TABLES:
                raise unknown_name("table policy", policy, TABLES)
            policy, self._named_on = TABLES[policy](setting), setting
        if not isinstance(policy, TablePolicy):
            raise RideMatchError(f"index features need a table policy or its name, not {policy!r}")
        policy.check_fits(setting.market)
        self.policy = copy(policy)  # so that it goes on fitting
        self._reader = ArrivalReader.of(setting.market)
        self.size = num_index_features(setting.market.max_degree)
        rates = setting.market.rates
        self._units = MONEY_UNIT * np.where((rates > 0) & (policy.name == "bi"), rates, 1.0)

    def following(self, shown: Market) -> "IndexColumns":
        """These columns; or new ones, if their policy was made by name on another market."""
        setting = self._named_on
        if self._name is None or setting is None or setting.market is shown:
            return self
        return IndexColumns(self._name, setting._replace(market=shown))

    def mark(self, space: Any) -> Any:
        """Note the policy's name on an observation space, which is all that SB3 saves of a model's env."""
        space.index_features = self._name
        return space

    def append_to(self, observation: Any, info: Info) -> NDArray[np.float32]:
        """For an env of this very market, whose periods stand. After the horizon, its time has stopped."""
        given, lanes = as_numbers(observation, "the observation"), Lanes(info)
        features = self._features(given, self._reader._replace(period_minutes=None).read(lanes))
        features = features[0] if lanes.single else features
        if given.ndim != features.ndim or given.shape[:-1] != features.shape[:-1]:
            raise RideMatchError(f"an observation of shape {given.shape} does not go with this info")
        return np.concatenate([given, features], axis=-1, dtype=np.float32)

    def features(self, observation: Any, lanes: Lanes) -> NDArray[np.float32]:
        """(lanes, 2K + 1)."""
        return self._features(observation, self._reader.read(lanes))

    def _features(self, observation: Any, arrivals: Arrivals) -> NDArray[np.float32]:
        policy, lanes, slots = self.policy, arrivals.lanes, self.size // 2
        if type(policy) is TablePolicy:
            scores, actions = policy._slot_scores(arrivals), policy._actions(arrivals)
        else:  # a subclass may choose in its own way
            scores, actions = policy.slot_scores(lanes.info), policy(observation, lanes.info)
        features = np.zeros((len(lanes.masks), self.size), np.float32)
        with np.errstate(over="ignore"):
            scaled = scores / self._units[arrivals.periods, arrivals.types][:, None]
        features[:, :slots] = np.maximum(np.minimum(scaled, MAX_VALUE), -MAX_VALUE)
        features[np.arange(len(features)), slots + actions] = 1
        return features
