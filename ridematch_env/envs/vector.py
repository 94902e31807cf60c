"""The native Gymnasium vector env."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from ridematch_env.engine.statistics import EpisodeStatistics
from ridematch_env.engine.stepping import LOOK
from ridematch_env.envs.base import RENDER_FPS, RENDER_MODES, start_time_of
from ridematch_env.envs.batch import INFO_KEYS, Batch
from ridematch_env.errors import RideMatchError
from ridematch_env.scenarios import Scenario

_PRESENCE_KEYS = [f"_{key}" for key in INFO_KEYS]


class RideMatchVectorEnv(VectorEnv):
    """`num_envs` copies of `RideMatchEnv` that share one market and step in one compiled call.

    It equals `SyncVectorEnv` step for step, with next-step autoreset: the step after a truncation ignores
    that lane's action and returns its reset observation and info, with reward 0. An integer seed gives lane
    i the seed `seed + i`. Keyword arguments are those of `RideMatchEnv`.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(self, num_envs: int = 1, scenario: Scenario | None = None, **options: Any) -> None:
        self._batch = batch = Batch(scenario, num_envs, **options)
        self.market, self.allow_reject = batch.market, batch.simulator.allow_reject
        self.num_envs, self.render_mode = batch.lanes, batch.render_mode
        self.single_observation_space, self.single_action_space = batch.observation_space, batch.action_space
        self.observation_space = batch_space(batch.observation_space, batch.lanes)
        self.action_space = batch_space(batch.action_space, batch.lanes)
        self._everywhere = np.ones(batch.lanes, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start new episodes: in all lanes, or in those of `options["reset_mask"]`."""
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", self._everywhere))
        if chosen.shape != (self.num_envs,) or chosen.dtype != np.bool_:
            raise RideMatchError(f"reset_mask must be {self.num_envs} booleans")
        if not chosen.all():
            self._batch.require_reset()
        seeds: Sequence[int | None]
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(int(seed), int(seed) + self.num_envs)
        else:
            seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise RideMatchError(f"seed must be one integer or {self.num_envs} of them, not {len(seeds)}")
        start_time = start_time_of(options)
        for lane in np.flatnonzero(chosen).tolist():
            self._batch.reset_lane(lane, seeds[lane], start_time)
        self._batch.started = True
        observations, _, _, info = self._batch.look()
        return observations, self._publish(info, chosen.copy())

    def step(
        self, actions: ArrayLike
    ) -> tuple[NDArray[np.float32], NDArray[np.float64], NDArray[np.bool_], NDArray[np.bool_], dict[str, Any]]:
        batch = self._batch
        actions = batch.checked(actions)
        finished = batch.simulator.state.lanes["over"].nonzero()[0].tolist() if batch.any_over else []
        for lane in finished:
            actions[lane] = LOOK
        if batch.strict:
            batch.refuse_masked(actions)
        for lane in finished:
            batch.reset_lane(lane)
        observations, rewards, truncated, info = batch.step(actions)
        return (
            observations,
            rewards,
            np.zeros(self.num_envs, np.bool_),
            truncated,
            self._publish(info, self._everywhere.copy()),
        )

    def action_masks(self) -> NDArray[np.bool_]:
        """bool (lanes, K + 1): which actions are legal now."""
        return self._batch.look().info["action_mask"].astype(bool)

    def statistics(self, lane: int) -> EpisodeStatistics:
        """A lane's episode so far. Read a whole one right after the step that truncates it."""
        self._batch.require_reset()
        return self._batch.simulator.statistics(lane)

    def queues(self) -> NDArray[np.int8]:
        """int8 (lanes, matches): every queue now, with drivers positive."""
        return self._batch.simulator.state.queues.copy()

    def render(self) -> Any:
        """A frame for each lane. In "human" mode, the window shows the first lane."""
        if self.render_mode in (None, "human"):
            return self._batch.render(0)
        return tuple(self._batch.render(lane) for lane in range(self.num_envs))

    def close_extras(self, **_: Any) -> None:
        if hasattr(self, "_batch"):
            self._batch.close()

    def _publish(self, info: dict[str, Any], present: NDArray[np.bool_]) -> dict[str, Any]:
        """Add Gymnasium's `_key` arrays, which say in which lanes each key is present."""
        if self.render_mode == "human":
            self.render()
        return info | dict.fromkeys(_PRESENCE_KEYS, present)
