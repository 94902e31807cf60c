"""MaskablePPO for reward a minute, when the time between steps is uneven."""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.buffers import MaskableRolloutBuffer, MaskableRolloutBufferSamples
from stable_baselines3.common.callbacks import BaseCallback

from ridematch_env.engine.observing.features import MONEY_UNIT
from ridematch_env.errors import RideMatchError, check_number
from ridematch_env.policies.setting import setting_of

_DEFAULT_DECAY = {"discount_minutes": (20.0, 140), "trace_minutes": (8.0, 70)}  # minutes, or arrivals if sooner
_GAIN_MEMORY = 0.8  # the weight of earlier rollouts in the estimate of the gain


class AverageRewardPPO(MaskablePPO):
    """MaskablePPO on rewards centred as r − gain · dt, with decay by the minute and not by the step.

    Args:
        discount_minutes: the future is discounted by exp(−minutes / this). `math.inf` is no discount, and 0
            credits an action with its own step's reward alone. By default 20, or in a busy market the time of
            about 140 arrivals, since later rewards are mostly noise from unrelated matches.
        trace_minutes: GAE's λ is exp(−dt / this). By default 8, or the time of about 70 arrivals.

    Other arguments are MaskablePPO's, less `gamma` and `gae_lambda`.
    """

    def __init__(
        self,
        policy: Any,
        env: Any,
        *,
        discount_minutes: float | None = None,
        trace_minutes: float | None = None,
        **kwargs: Any,
    ) -> None:
        for name in kwargs.keys() & {"gamma", "gae_lambda"}:
            raise RideMatchError(f"{name} is per step; give discount_minutes and trace_minutes in its place")
        decay = {"discount_minutes": discount_minutes, "trace_minutes": trace_minutes}
        super().__init__(
            policy, env, gamma=1.0, rollout_buffer_class=TimedBuffer, rollout_buffer_kwargs=decay, **kwargs
        )

    def _setup_model(self) -> None:
        decay = self.rollout_buffer_kwargs
        for name, (longest, arrivals) in _DEFAULT_DECAY.items():
            if decay[name] is None:
                decay[name] = min(longest, arrivals / float(setting_of(self.env).market.rates.sum(axis=1).mean()))
            elif decay[name] != np.inf:
                check_number(name, decay[name], 0)
        super()._setup_model()

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: np.ndarray | None = None) -> None:
        """Only the info of a lane that has just finished can hold an episode's totals."""
        if dones is None:
            super()._update_info_buffer(infos)
        elif dones.any():
            super()._update_info_buffer([infos[lane] for lane in dones.nonzero()[0]], dones[dones])

    def _init_callback(self, callback: Any, progress_bar: bool = False) -> BaseCallback:
        return super()._init_callback([_Timekeeper(), super()._init_callback(callback)], progress_bar)


class TimedBuffer(MaskableRolloutBuffer):
    """Advantages for the average-reward objective. Values are in units of `MONEY_UNIT`."""

    def __init__(self, *args: Any, discount_minutes: float, trace_minutes: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.discount_minutes, self.trace_minutes = discount_minutes, trace_minutes
        self.dts, self.env_rewards = np.zeros((2, self.buffer_size, self.n_envs))
        self.totals = np.zeros(2)  # decaying sums of reward and of minutes

    @property
    def gain(self) -> float:
        """The estimated reward a minute of the policy in training."""
        return float(self.totals[0] / self.totals[1]) if self.totals[1] else 0.0

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: np.ndarray) -> None:
        self.totals = _GAIN_MEMORY * self.totals + (self.env_rewards.sum(), self.dts.sum())
        continues = 1 - np.vstack([self.episode_starts[1:], dones])
        following = np.vstack([self.values[1:], last_values.cpu().numpy().ravel()]) * continues
        following += self.rewards - self.env_rewards  # at a truncation, SB3 adds the last value to the reward
        discounts = self._decay(self.discount_minutes)
        errors = (self.env_rewards - self.gain * self.dts) / MONEY_UNIT + discounts * following - self.values
        carried, advantage = discounts * self._decay(self.trace_minutes) * continues, 0.0
        for step in reversed(range(self.buffer_size)):
            self.advantages[step] = advantage = errors[step] + carried[step] * advantage
        self.returns = self.advantages + self.values

    def _get_samples(self, batch_inds: np.ndarray, env: Any = None) -> MaskableRolloutBufferSamples:  # type: ignore[override]
        """As the parent's, with one copy and not two."""
        by_step = (array.ravel() for array in (self.values, self.log_probs, self.advantages, self.returns))
        arrays = (self.observations, self.actions, *by_step, self.action_masks)
        return MaskableRolloutBufferSamples(*(self.to_torch(array.take(batch_inds, 0), copy=False) for array in arrays))

    def _decay(self, minutes: float) -> np.ndarray:
        return np.exp(-self.dts / minutes) if minutes else np.zeros_like(self.dts)


class _Timekeeper(BaseCallback):
    """Store each step's dt, and its reward before SB3 alters it."""

    def _on_step(self) -> bool:
        buffer = self.locals["rollout_buffer"]
        buffer.dts[buffer.pos] = [info["dt"] for info in self.locals["infos"]]
        buffer.env_rewards[buffer.pos] = self.locals["rewards"]
        return True

    def _on_rollout_end(self) -> None:
        self.logger.record("rollout/reward_per_minute", self.locals["rollout_buffer"].gain)
