"""MaskablePPO with `CandidatePolicy`: one small network scores each open slot, so a lesson about one holds for all.

    ridematch learn --out results --learner ppo_slots=agents/learners/ppo_slots.py:learn

The policy scales its own inputs, so it needs no `VecNormalize`.
"""

from collections.abc import Iterator
from typing import Any

from ridematch_env.learning import CandidatePolicy
from sb3_contrib import MaskablePPO

from ridematch_env.benchmark.learning_track import LearningRun

SETTINGS: dict[str, Any] = {"n_steps": 512, "gamma": 0.99, "gae_lambda": 0.99}  # so that waiting gets credit
# Each stage's (lanes, minibatch, epochs, learning rate). The long stages get fewer updates a step, to save time.
PLAN = ((2, 256, 6, 3e-3), (4, 256, 4, 3e-3), (16, 512, 3, 3e-3), (32, 1024, 2, 2e-3), (64, 2048, 2, 1e-3))


def learn(run: LearningRun) -> Iterator[MaskablePPO]:
    earlier = None
    for steps, (lanes, minibatch, epochs, learning_rate) in zip(run.stages, PLAN, strict=False):
        # A model's lanes are fixed, so each stage has a new model, which takes over the weights.
        model = MaskablePPO(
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
