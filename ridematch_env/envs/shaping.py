"""A potential for reward shaping: the sum of the matches' relative values."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ridematch_env._jit import kernel
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.setting import Setting
from ridematch_env.solvers import solve_relaxation


class Potential:
    """Φ(state) = Σ over matches of h(period, match, queue), with the relaxation's h by default."""

    def __init__(self, setting: Setting, values: ArrayLike | None = None) -> None:
        market = setting.market
        if values is None:
            values = solve_relaxation(market, allow_reject=setting.allow_reject).relative_values
        given = np.asarray(values, dtype=np.float64)
        shape = (market.num_periods, market.num_matches, 2 * market.capacity + 1)
        if given.shape not in (shape, (1, *shape[1:])) or not np.isfinite(given).all():
            raise RideMatchError(f"values must be finite and of shape {shape}; these have shape {given.shape}")
        self._values = np.broadcast_to(given - given[..., market.capacity, None], shape).copy()

    def __call__(self, queues: NDArray[np.int8], periods: NDArray[np.int64]) -> NDArray[np.float64]:
        """The potential of each lane, from (lanes, matches) queues."""
        totals = np.zeros(len(queues))
        _add_values(self._values, queues, periods, totals)
        return totals


@kernel
def _add_values(values: np.ndarray, queues: np.ndarray, periods: np.ndarray, totals: np.ndarray) -> None:
    capacity = values.shape[2] // 2
    for lane in range(len(queues)):
        for match in range(queues.shape[1]):
            if queues[lane, match]:
                totals[lane] += values[periods[lane], match, queues[lane, match] + capacity]
