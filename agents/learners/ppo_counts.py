"""`ppo_average.py` on observations of the ledger's estimate, in a hidden city.

    ridematch learn --track hidden --out results --learner ppo_counts=agents/learners/ppo_counts.py:learn

The counts learn the city, and PPO learns what to do with the rates and rewards that it is shown. With `--set warm=True`
it starts from the estimate's Whittle indices, as `ppo_warm.py` starts from the true ones.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from ppo_average import stage_model
from ppo_warm import CONFIDENCE, warm_options
from stable_baselines3.common.callbacks import BaseCallback

from ridematch_env.benchmark.learning_track import LearningRun
from ridematch_env.training import AverageRewardPPO


class ShowEstimate(BaseCallback):
    """Show a new estimate once the steps have grown by a factor, and after the stage's last step.

    It waits for the end of a rollout, so that the policy that acted in one is the one that is updated.
    """

    def __init__(self, run: LearningRun, growth: float) -> None:
        super().__init__()
        self.run, self.growth = run, growth
        self.show()

    def show(self) -> None:
        self.run.show(self.run.ledger().estimate())
        self.shown_at = self.run.steps

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        if self.run.steps >= self.growth * self.shown_at:
            self.show()

    def _on_training_end(self) -> None:
        if self.run.steps > self.shown_at:
            self.show()  # the market that is shown at the yield is the one that scores


def learn(
    run: LearningRun,
    warm: bool = False,
    confidence: Sequence[float] = CONFIDENCE,  # if warm
    growth: float = 1.5,  # of the steps, between estimates. If warm, each needs new indices
    rollout: int = 512,
    discount_minutes: float = 3.0,
    credit_hops: int | None = 2,
    learning_rate_scale: float = 1.0,
) -> Iterator[AverageRewardPPO]:
    options: dict[str, Any] = {"n_steps": rollout, "discount_minutes": discount_minutes, "credit_hops": credit_hops}
    model, show_estimate = None, ShowEstimate(run, growth)
    for number, steps in enumerate(run.stages):
        if warm:
            options |= warm_options(confidence, number)
        model = stage_model(run, number, model, learning_rate_scale=learning_rate_scale, **options)
        yield model.learn(steps - steps % (model.n_envs * rollout), show_estimate)  # whole rollouts
