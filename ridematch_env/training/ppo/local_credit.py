"""Returns that count only what an action can soon affect: the rewards of nearby types of traveler.

A type is one hop from those that it can be matched with. The graph is pieced together from the infos.
"""

from typing import Any

import numpy as np
import torch
from scipy import sparse
from stable_baselines3.common.callbacks import BaseCallback

from ridematch_env._jit import kernel
from ridematch_env.engine.observing.features import MONEY_UNIT, SLOT_FEATURES
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.inputs.observations import unchanged_row_width
from ridematch_env.policies.inputs.setting import setting_of
from ridematch_env.training.ppo.timed_buffer import TimedBuffer

_UNSEEN = -1
_MEAN_MEMORY = 0.9  # the weight of earlier rollouts in a type's mean reward
_PRIOR_ARRIVALS = 10  # a type's mean starts from that of all types, with this weight


class LocalCreditBuffer(TimedBuffer):
    """A step's return is its own reward, plus the centred and discounted ones of later arrivals within `hops`.

    The critic is only a baseline. It sees no queue but the arrival's, so it cannot stand in for the rest of a return.
    """

    def __init__(self, *args: Any, hops: int, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.hops = hops
        self.types = np.zeros((self.buffer_size, self.n_envs), np.int64)
        self.ends = np.empty((0, 2), np.int64)  # each match's driver type and rider type
        self.by_type = np.zeros((2, 0))  # decaying sums of own rewards and of arrivals

    def note_arrivals(self, env: Any, step: int) -> None:
        """Record the arrivals that this step of the rollout will decide."""
        if not len(self.ends):
            market = setting_of(env).market
            self.ends, self.by_type = np.full((market.num_matches, 2), _UNSEEN), np.zeros((2, market.num_types))
        info = env.unwrapped.info
        self.types[step], (lane, slot) = info["traveler_type"], (info["matches"] >= 0).nonzero()
        self.ends[info["matches"][lane, slot], info["role"][lane]] = info["traveler_type"][lane]

    def _advantages(self, last_values: torch.Tensor, continues: np.ndarray) -> np.ndarray:
        own, types, count = self._own_rewards(continues), self.types.ravel(), self.by_type.shape[1]
        self.by_type *= _MEAN_MEMORY
        self.by_type += np.bincount(types, own.ravel(), count), np.bincount(types, minlength=count)
        means = (self.by_type[0] + _PRIOR_ARRIVALS * own.mean()) / (self.by_type[1] + _PRIOR_ARRIVALS)
        near, returns = self._neighborhoods(), np.empty_like(own)
        starts, members = near.indptr.astype(np.int64), near.indices.astype(np.int64)
        centred, rate = own - means[self.types], self._discount_rate()
        _add_up_nearby(centred, self.types, self.dts, continues > 0, starts, members, rate, returns)
        return returns / MONEY_UNIT - self.values

    def _own_rewards(self, continues: np.ndarray) -> np.ndarray:
        """Each arrival's part of the rewards.

        A step's reward holds the penalties of whoever reneged anywhere. So a traveler is charged their expected
        penalty on joining, and a partner who takes them earns it back. The sum is the same, on average.
        """
        slots, actions = self.mask_dims - 1, self.actions.astype(np.int64)
        width = unchanged_row_width(self.observations[0], slots)
        if not width:
            raise RideMatchError("credit_hops reads the env's own observations: take off wrappers that change them")
        columns = np.maximum(actions - 1, 0) * width + np.arange(len(SLOT_FEATURES))
        row = dict(
            zip(SLOT_FEATURES, np.take_along_axis(self.observations, columns, 2).transpose(2, 0, 1), strict=True)
        )
        assigned = actions[..., 0] > 0
        met = assigned & (row["partner_queue"] > 0)

        minutes_left = self.dts.copy()  # in the episode or the rollout, whichever ends first
        for step in reversed(range(self.buffer_size - 1)):
            minutes_left[step] += continues[step] * minutes_left[step + 1]
        renege_rate = np.where(met, row["partner_renege_rate"], row["own_renege_rate"])
        fading = renege_rate + self._discount_rate()
        penalty = MONEY_UNIT * np.where(met, row["partner_penalty"], row["own_penalty"])
        penalty = penalty * renege_rate * -np.expm1(-fading * minutes_left) / np.maximum(fading, 1e-12)
        others_penalties = self.env_rewards[~met].mean() if not met.all() else 0.0
        return np.where(met, self.env_rewards - others_penalties + penalty, -penalty * assigned)

    def _discount_rate(self) -> float:
        return 1 / max(self.discount_minutes, 1e-12)

    def _neighborhoods(self) -> sparse.csr_array:
        """(types, types): which are within `hops` of each."""
        drivers, riders = self.ends[(self.ends != _UNSEEN).all(axis=1)].T
        count = self.by_type.shape[1]
        every = np.arange(count)
        pairs = np.concatenate([drivers, riders, every]), np.concatenate([riders, drivers, every])
        near = one_hop = sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), shape=(count, count))
        for _ in range(self.hops - 1):
            near = near @ one_hop
        return near


class ArrivalKeeper(BaseCallback):
    """Show a `LocalCreditBuffer` each arrival before it is decided."""

    def _on_rollout_start(self) -> None:
        env = self.training_env
        if "matches" not in getattr(env.unwrapped, "info", ()):
            raise RideMatchError("credit_hops needs a RideMatchVecEnv, such as run.sb3_env(n) gives")
        if "raw_reward" in env.unwrapped.info or self.model.get_vec_normalize_env():  # type: ignore[attr-defined]
            raise RideMatchError("credit_hops shares out the env's own rewards: use no shaping and no VecNormalize")
        self.model.rollout_buffer.note_arrivals(env, 0)  # type: ignore[attr-defined]

    def _on_step(self) -> bool:
        buffer = self.locals["rollout_buffer"]
        if buffer.pos + 1 < buffer.buffer_size:
            buffer.note_arrivals(self.training_env, buffer.pos + 1)
        return True


@kernel
def _add_up_nearby(
    rewards: np.ndarray,
    types: np.ndarray,
    dts: np.ndarray,
    continues: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    discount_rate: float,
    returns: np.ndarray,
) -> None:
    """Go backwards through each lane, with each type's later rewards discounted to its next arrival."""
    later, next_arrival = np.zeros(len(starts) - 1), np.zeros(len(starts) - 1)
    for lane in range(rewards.shape[1]):
        now = 0.0
        for step in range(len(rewards) - 1, -1, -1):
            if step == len(rewards) - 1 or not continues[step, lane]:
                later[:] = 0.0
            now -= dts[step, lane]
            own_type, total = types[step, lane], rewards[step, lane]
            own_total = total
            for position in range(starts[own_type], starts[own_type + 1]):
                other = members[position]
                if later[other] != 0.0:
                    discounted = later[other] * np.exp((now - next_arrival[other]) * discount_rate)
                    total += discounted
                    if other == own_type:
                        own_total += discounted
            returns[step, lane], later[own_type], next_arrival[own_type] = total, own_total, now
