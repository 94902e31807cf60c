"""The policies that the compiled rollout can run: tables of scores, and chance."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ridematch_env.engine.choice import random_action, random_actions, table_action, table_actions
from ridematch_env.errors import RideMatchError, check_flag, check_integer
from ridematch_env.market import Market

Info = Mapping[str, Any]
Policy = Callable[[Any, Any], Any]
"""Any callable (observation, info) -> action. With `batched = True`, it also takes a vector env's."""


class TablePolicy:
    """Take the open match with the highest score. Scores within 1e-9 (relative) go to the lowest label.

    It acts on one arrival, or on a vector env's batch.

    Args:
        scores: (periods, 2 sides, matches, 2N). The last axis is the queue n = −N..N−1, with the arriving
            side positive. A single period serves for all.
        rejects: reject when that is legal and the best score is negative.
        name: shown in results.
    """

    batched = True

    def __init__(self, scores: ArrayLike, *, rejects: bool = False, name: str = "table") -> None:
        table = np.array(scores, dtype=np.float64, order="C")
        if table.ndim != 4 or table.shape[1] != 2 or table.shape[3] % 2 or table.size == 0:
            raise RideMatchError(f"scores must have shape (periods, 2, matches, 2N), not {table.shape}")
        if not np.isfinite(table).all():
            raise RideMatchError("scores must be finite, but some are NaN or infinite")
        table.flags.writeable = False
        self.scores, self.rejects, self.name = table, check_flag("rejects", rejects), name

    @classmethod
    def from_values(cls, market: Market, values: ArrayLike, *, name: str = "table") -> "TablePolicy":
        """Score each match by R·1{a partner waits} + h(queue after) − h(queue), and reject below 0.

        Args:
            values: h, (periods, matches, 2N + 1), over queues −N..N with drivers positive.
        """
        values = np.asarray(values, dtype=np.float64)
        shape = (market.num_matches, 2 * market.capacity + 1)
        if values.shape[1:] != shape:
            raise RideMatchError(f"values must have shape (periods, {shape[0]}, {shape[1]}), not {values.shape}")
        scores = np.diff(np.stack([values, values[..., ::-1]], axis=1))
        scores[..., : market.capacity] += market.rewards[:, None]
        return cls(scores, rejects=True, name=name)

    def check_fits(self, market: Market) -> None:
        """Raise unless the table has the shape that `market` needs."""
        needed = (market.num_periods, 2, market.num_matches, 2 * market.capacity)
        if self.scores.shape not in (needed, (1, *needed[1:])):
            raise RideMatchError(
                f"the table {self.name!r} has shape {self.scores.shape}, but {market.name!r} needs {needed}"
            )

    def slot_scores(self, info: Info) -> NDArray[np.float64]:
        """The score of each slot, (..., K); 0 where it is closed or padding."""
        capacity = self.scores.shape[3] // 2
        period = np.asarray(info["period"])[..., None] if len(self.scores) > 1 else 0
        columns = np.minimum(info["queues"].astype(np.intp) + capacity, 2 * capacity - 1)
        scores = self.scores[period, np.asarray(info["role"])[..., None], info["matches"], columns]
        return scores * info["action_mask"][..., 1:]

    def __call__(self, observation: Any, info: Info) -> Any:
        mask = info["action_mask"]
        arrival = (self.scores, self.rejects, info["period"], info["role"], info["matches"], info["queues"])
        if mask.ndim == 1:
            return table_action(*arrival, bool(mask[0]))
        actions = np.empty(len(mask), np.int64)
        table_actions(*arrival, mask, actions)
        return actions

    def __repr__(self) -> str:
        return f"TablePolicy({self.name!r}, shape {self.scores.shape})"


class RandomPolicy:
    """Take any legal action, evenly.

    The draw is a hash of `seed` and the arrival's time. So the policy keeps no state, and an episode comes
    out the same in the env, in any lane of a vector env and in the compiled rollout.
    """

    batched = True
    name = "random"

    def __init__(self, seed: int = 0) -> None:
        self.seed = check_integer("seed", seed) % 2**63

    def __call__(self, observation: Any, info: Info) -> Any:
        mask = info["action_mask"]
        if mask.ndim == 1:
            return random_action(mask, info["time"], self.seed)
        actions = np.empty(len(mask), np.int64)
        random_actions(mask, info["time"], self.seed, actions)
        return actions
