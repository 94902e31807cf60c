"""`ppo_average.py`, started from the Whittle indices. The gap between the two is the worth of that warm start.

    ridematch learn --out results --learner ppo_warm=agents/learners/ppo_warm.py:learn

The env adds BI's index to each slot's row, and the policy learns a correction to it, from zero. So it starts as BI.
"""

from collections.abc import Iterator
from typing import Any

from ridematch_env.benchmark.learning_track import LearningRun
from ridematch_env.learning import AverageRewardPPO, CandidatePolicy

CONFIDENCE = (6.0, 6.0, 4.5, 3.0, 3.0)  # each stage's weight on the indices: how much evidence it takes to leave BI
SETTINGS: dict[str, Any] = {"n_steps": 512, "discount_minutes": 3.0, "credit_hops": 2}
# Each stage's (lanes, minibatch, epochs, learning rate). The long stages get fewer updates a step, to save time.
PLAN = ((2, 256, 6, 3e-3), (4, 256, 4, 3e-3), (16, 512, 3, 3e-3), (32, 1024, 2, 2e-3), (64, 2048, 1, 1e-3))


def learn(run: LearningRun) -> Iterator[AverageRewardPPO]:
    earlier = None
    for steps, (lanes, minibatch, epochs, learning_rate), confidence in zip(run.stages, PLAN, CONFIDENCE, strict=False):
        # A model's lanes are fixed, so each stage has a new model, which takes over the weights.
        model = AverageRewardPPO(
            CandidatePolicy,
            run.sb3_env(lanes, brief_infos=True, index_features="bi"),
            policy_kwargs={"residual": True, "confidence": confidence},
            batch_size=minibatch,
            n_epochs=epochs,
            learning_rate=learning_rate,
            seed=None if earlier else run.seed,
            device="cpu",
            **SETTINGS,
        )
        if earlier:
            model.set_parameters(earlier.get_parameters())  # type: ignore[arg-type]
        earlier = model.learn(steps - steps % (lanes * model.n_steps))  # whole rollouts
        yield model


learn.informed = True  # type: ignore[attr-defined]
