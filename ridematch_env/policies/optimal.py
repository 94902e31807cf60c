"""The optimal policy of a small market."""

from typing import Any

import numpy as np

from ridematch_env.engine.observation import COUNT_UNIT, observation_size
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.setting import Setting
from ridematch_env.policies.tables import Info
from ridematch_env.solvers import solve_exact


class OptimalPolicy:
    """Act greedily on the exact relative values. It reads every queue, so it needs `observation="full"`."""

    batched = True
    name = "optimal"
    observation = "full"

    def __init__(self, setting: Setting) -> None:
        self._market = market = setting.market
        self._values = solve_exact(market, allow_reject=setting.allow_reject).relative_values.ravel()
        self._strides = (2 * market.capacity + 1) ** np.arange(market.num_matches)[::-1]

    def __call__(self, observation: np.ndarray, info: Info) -> Any:
        market = self._market
        if observation.shape[-1] != observation_size(market, full=True):
            raise RideMatchError('the optimal policy needs every queue: make the env with observation="full"')
        queues = np.rint(observation[..., -market.num_matches :] * COUNT_UNIT).astype(np.int64)
        state = ((queues + market.capacity) @ self._strides)[..., None]
        mask, matches = info["action_mask"].astype(bool), info["matches"]
        moves = self._strides[matches] * mask[..., 1:] * (1 - 2 * np.asarray(info["role"])[..., None])
        assigned = market.rewards[matches] * (info["queues"] < 0) + self._values[state + moves]
        worth = np.concatenate([self._values[state], assigned], axis=-1)
        actions = np.where(mask, worth, -np.inf).argmax(axis=-1)
        return actions if actions.ndim else int(actions)
