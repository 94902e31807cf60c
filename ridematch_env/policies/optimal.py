"""The optimal policy of a small market."""

from typing import Any

import numpy as np

from ridematch_env.engine.observing.features import COUNT_UNIT
from ridematch_env.errors import RideMatchError
from ridematch_env.layouts import FULL
from ridematch_env.policies.inputs.infos import ArrivalReader, Info
from ridematch_env.policies.inputs.observations import read_observations
from ridematch_env.policies.inputs.setting import Setting
from ridematch_env.solvers import solve_exact


class OptimalPolicy:
    """Act greedily on the exact relative values. It reads every queue, so it needs `observation="full"`."""

    batched = True
    name = "optimal"
    observation = FULL.name

    def __init__(self, setting: Setting) -> None:
        self._market = market = setting.market
        self._values = solve_exact(market, allow_reject=setting.allow_reject).relative_values.ravel()
        self._strides = (2 * market.capacity + 1) ** np.arange(market.num_matches)[::-1]
        self._reader = ArrivalReader.of(market)

    def __call__(self, observation: Any, info: Info) -> Any:
        market = self._market
        lanes, _, roles, _, matches, own_queues = self._reader.read(info)
        flat = read_observations(observation, lanes).flat
        if flat.shape[1] != FULL.size(market):
            raise RideMatchError('the optimal policy needs every queue: make the env with observation="full"')
        queues, joins = np.rint(flat[:, -market.num_matches :] * COUNT_UNIT), 1 - 2 * roles[:, None]
        in_slots = np.take_along_axis(queues, matches, axis=1) * joins
        if not (np.abs(queues) <= market.capacity).all() or (in_slots != own_queues)[matches >= 0].any():
            raise RideMatchError("the queues at the end of the observation are not those of this info and market")
        state = ((queues.astype(np.int64) + market.capacity) @ self._strides)[:, None]
        moves = self._strides[matches] * (lanes.masks[:, 1:] != 0) * joins
        assigned = market.rewards[matches] * (own_queues < 0) + self._values[state + moves]
        return lanes.best(np.concatenate([self._values[state], assigned], axis=1), self.name)
