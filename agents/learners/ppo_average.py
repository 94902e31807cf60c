"""`ppo_slots.py` with average reward: rewards are centred, and fade by the minute and not by the step.

    ridematch learn --out results --learner ppo_average=agents/learners/ppo_average.py:learn

An action is credited only with the rewards of nearby types of traveler, since the rest of a city is noise.
"""

from collections.abc import Iterator
from typing import Any

from ridematch_env.benchmark.learning_track import LearningRun
from ridematch_env.learning import AverageRewardPPO, CandidatePolicy

SETTINGS: dict[str, Any] = {"n_steps": 512, "discount_minutes": 3.0, "credit_hops": 2}
# Each stage's (lanes, minibatch, epochs, learning rate). The long stages get fewer updates a step, to save time.
PLAN = ((2, 256, 6, 3e-3), (4, 256, 4, 3e-3), (16, 512, 3, 3e-3), (32, 1024, 2, 2e-3), (64, 2048, 1, 1e-3))


def learn(run: LearningRun) -> Iterator[AverageRewardPPO]:
    earlier = None
    for steps, (lanes, minibatch, epochs, learning_rate) in zip(run.stages, PLAN, strict=False):
        # A model's lanes are fixed, so each stage has a new model, which takes over the weights.
        model = AverageRewardPPO(
            CandidatePolicy,
            run.sb3_env(lanes, brief_infos=True),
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
