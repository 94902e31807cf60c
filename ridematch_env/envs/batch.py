"""Many lanes, stepped in one compiled call. The Gymnasium and the SB3 vector envs are built on this."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.utils import seeding
from numpy.typing import ArrayLike, NDArray

from ridematch_env._jit import bind
from ridematch_env.engine.simulator import StartTime
from ridematch_env.engine.stepping import LOOK, first_outside, step_lanes
from ridematch_env.envs.base import Core, lane_error
from ridematch_env.errors import RideMatchError, check_integer
from ridematch_env.scenarios import Scenario

MAX_LANES = 65_536
INFO_KEYS = (
    "action_mask",
    "dt",
    "time",
    "traveler_type",
    "role",
    "period",
    "matches",
    "queues",
    "illegal_action",
    "partner_steps_ago",
)
_INT8, _INT64, _BOOL = np.dtype(np.int8), np.dtype(np.int64), np.dtype(np.bool_)


class Transition(NamedTuple):
    observations: NDArray[np.float32]
    rewards: NDArray[np.float64]
    truncated: NDArray[np.bool_]
    info: dict[str, NDArray[Any]]


class Batch(Core):
    def __init__(self, scenario: Scenario | None, lanes: int, **options: Any) -> None:
        self.lanes = check_integer("num_envs", lanes, 1, MAX_LANES)
        super().__init__(scenario, self.lanes, **options)
        self.generators: list[np.random.Generator | None] = [None] * self.lanes
        self.any_over = False
        self._slots = slots = self.market.max_degree
        self._observation_layout = ((self.lanes, *self.observation_space.shape), np.dtype(np.float32))
        self._mask_layout = ((self.lanes, slots + 1), _INT8)
        self._no_matches = np.full((self.lanes, slots), -1, np.int32)
        self._kernel: Any = None

    def reset_lane(self, lane: int, seed: int | None = None, start_time: StartTime | None = None) -> None:
        """Start a lane's next episode, from the same generator that a single env would use."""
        generator = self.generators[lane]
        if seed is not None or generator is None:
            generator, _ = seeding.np_random(None if seed is None else check_integer("seed", seed))
            self.generators[lane] = generator
        self.simulator.reset(lane, generator, start_time)

    def checked(self, actions: ArrayLike | Sequence[int]) -> NDArray[np.int64]:
        """A copy of `actions`, safe to give to the kernel."""
        self.require_reset()
        given = np.asarray(actions)
        if given.shape != (self.lanes,) or given.dtype.kind not in "iu":
            raise RideMatchError(f"actions must be {self.lanes} integers, not {given.dtype} {given.shape}")
        copy = given.astype(_INT64)
        if (lane := first_outside(copy, self._slots)) >= 0:
            raise lane_error(lane, f"action {given[lane]} in lane {lane} is outside {self.action_space}")
        return copy

    def look(self) -> Transition:
        self.require_reset()
        return self.step(np.full(self.lanes, LOOK, np.int64))

    def step(self, actions: NDArray[np.int64]) -> Transition:
        observations, masks = np.zeros(*self._observation_layout), np.zeros(*self._mask_layout)
        matches, queues = self._no_matches.copy(), np.zeros(self._no_matches.shape, _INT8)
        reals, integers, flags = (
            np.empty((3, self.lanes)),
            np.empty((4, self.lanes), _INT64),
            np.empty((2, self.lanes), _BOOL),
        )
        engine = (self.simulator.tables, self.features, self.simulator.state)
        arguments = (*engine, actions, observations, masks, matches, queues, reals, integers, flags)
        if self._kernel is None:
            self._kernel = bind(step_lanes, *arguments)
        finished, records = self._kernel(*arguments)
        self.any_over = finished > 0
        self.simulator.make_room(records)
        info = {
            "action_mask": masks,
            "dt": reals[1],
            "time": reals[2],
            "traveler_type": integers[0],
            "role": integers[1],
            "period": integers[2],
            "matches": matches,
            "queues": queues,
            "illegal_action": flags[0],
            "partner_steps_ago": integers[3],
        }
        return Transition(observations, reals[0], flags[1], info)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_kernel": None}
