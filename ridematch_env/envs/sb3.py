"""The native Stable-Baselines3 vector env. It needs the `train` extra."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ridematch_env.errors import import_extra

import_extra("stable_baselines3", "train")

from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ridematch_env.envs.base import RENDER_FPS, RENDER_MODES, start_time_of
from ridematch_env.envs.batch import Batch, Transition
from ridematch_env.envs.shaping import Potential
from ridematch_env.envs.spaces import box
from ridematch_env.policies.index_features import IndexColumns
from ridematch_env.policies.setting import Setting
from ridematch_env.policies.tables import TablePolicy
from ridematch_env.scenarios import Scenario


class RideMatchVecEnv(VecEnv):
    """`num_envs` copies of `RideMatchEnv` in one compiled call, equal to `DummyVecEnv` step for step.

    Args:
        index_features: a table policy or its name, whose scores are appended as by `wrappers.IndexFeatures`.
        shaping: True, or an array of values, shapes the reward as `wrappers.PotentialShaping` does.
        options: the keyword arguments of `RideMatchEnv`. `start_time="random"` suits short episodes.

    Attributes:
        info: the pending arrivals' infos, as arrays with a row for each lane. Reference policies act on it.
    """

    def __init__(
        self,
        scenario: Scenario,
        num_envs: int = 1,
        *,
        index_features: str | TablePolicy | None = None,
        shaping: bool | ArrayLike = False,
        **options: Any,
    ) -> None:
        self._batch = batch = Batch(scenario, num_envs, **options)
        self.market, self.allow_reject = setting = Setting(batch.market, batch.simulator.allow_reject)
        self.index_features, self.render_mode = index_features, batch.render_mode
        self._columns = None if index_features is None else IndexColumns(index_features, setting)
        self._potential = None if shaping is False else Potential(setting, None if shaping is True else shaping)
        self._before = np.zeros(batch.lanes)
        self.info: dict[str, Any] = {}
        size = batch.observation_space.shape[0] + (self._columns.size if self._columns else 0)
        super().__init__(batch.lanes, box(size), batch.action_space)
        self.metadata: dict[str, Any] = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}

    def reset(self) -> np.ndarray:
        for lane in range(self.num_envs):
            self._batch.reset_lane(lane, self._seeds[lane], start_time_of(self._options[lane]))
        self._reset_seeds()
        self._reset_options()
        self._batch.started = True
        return self._look(range(self.num_envs))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self._batch.checked(actions)

    def step_wait(self) -> VecEnvStepReturn:
        if self._batch.strict:
            self._batch.refuse_masked(self._actions)
        transition = self._batch.step(self._actions)
        observations, rewards, over = self._receive(transition), transition.rewards, transition.truncated
        if self._potential:
            after = self._potential(self._batch.simulator.state.queues, self.info["period"])
            rewards, self._before = rewards + after - self._before, after
        infos = _by_lane(self.info | {"TimeLimit.truncated": over})
        finished = over.nonzero()[0].tolist()
        for lane in finished:
            infos[lane]["terminal_observation"] = observations[lane].copy()
            self._batch.reset_lane(lane)
        if finished:
            observations = self._look(finished)
        return observations, rewards.astype(np.float32), over, infos

    def action_masks(self) -> np.ndarray:
        """bool (lanes, K + 1): which actions are legal now."""
        self._batch.require_reset()
        return self.info["action_mask"].astype(bool)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """Each lane's "action_masks", "statistics", "queues" or "render"."""
        lanes, simulator = self._get_indices(indices), self._batch.simulator
        if method_name == "action_masks":
            return list(self.action_masks()[list(lanes)])
        methods = {
            "statistics": simulator.statistics,
            "queues": lambda lane: simulator.state.queues[lane].copy(),
            "render": self._batch.render,
        }
        if method_name not in methods:
            raise AttributeError(f"the lanes of RideMatchVecEnv have no method {method_name!r}")
        return [methods[method_name](lane) for lane in lanes]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the lanes share one immutable market; make a new env")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self.env_method("render")

    def render(self, mode: str | None = None) -> Any:
        """A tiling of the lanes' frames in "rgb_array" mode; else the first lane."""
        return super().render(mode) if self.render_mode == "rgb_array" else self._batch.render(0)

    def close(self) -> None:
        self._batch.close()

    def _look(self, fresh_lanes: Sequence[int]) -> np.ndarray:
        observations = self._receive(self._batch.look())
        infos = _by_lane(self.info)
        for lane in fresh_lanes:
            self.reset_infos[lane], self._before[lane] = infos[lane], 0.0
        return observations

    def _receive(self, transition: Transition) -> np.ndarray:
        self.info = transition.info | ({"raw_reward": transition.rewards} if self._potential else {})
        if self._columns:
            return self._columns.append_to(transition.observations, self.info)
        return transition.observations


def _by_lane(info: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    columns = [values.tolist() if values.ndim == 1 else values.copy() for values in info.values()]
    return list(map(dict, map(zip, repeat(list(info)), zip(*columns, strict=True))))
