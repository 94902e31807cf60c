"""sb3-contrib's MaskablePPO as it comes: an MLP reads the whole observation, and has an output for each action.

    ridematch learn --out results --learner ppo_mlp=agents/learners/ppo_mlp.py:learn

`VecNormalize` scales the observations and the rewards, without which it learns far more slowly in a city.
"""

from collections.abc import Iterator
from typing import Any

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from ridematch_env.benchmark.learning_track import LearningRun

SETTINGS: dict[str, Any] = {"n_steps": 128, "learning_rate": 1e-3, "ent_coef": 0.05}
# Each stage's (lanes, minibatch, epochs, gamma, lambda). A short horizon has less noise, and a long one less bias.
# The long stages get fewer updates a step, to save time.
PLAN = (
    (4, 64, 10, 0.8, 0.7),
    (8, 128, 6, 0.9, 0.8),
    (32, 256, 4, 0.9, 0.8),
    (64, 512, 3, 0.99, 0.9),
    (128, 1024, 3, 0.99, 0.9),
)


def learn(run: LearningRun) -> Iterator[MaskablePPO]:
    earlier = None
    for steps, (lanes, minibatch, epochs, gamma, gae_lambda) in zip(run.stages, PLAN, strict=False):
        # A model's lanes are fixed, so each stage has a new model. It takes over the weights and the inputs' scales.
        env = VecNormalize(run.sb3_env(lanes, brief_infos=True), gamma=gamma)
        model = MaskablePPO(
            "MlpPolicy",
            env,
            batch_size=minibatch,
            n_epochs=epochs,
            gamma=gamma,
            gae_lambda=gae_lambda,
            seed=None if earlier else run.seed,
            device="cpu",
            **SETTINGS,
        )
        if earlier:
            model.set_parameters(earlier.get_parameters())  # type: ignore[arg-type]
            env.obs_rms = earlier.env.obs_rms  # type: ignore[union-attr]
        earlier = model.learn(steps - steps % (lanes * model.n_steps))  # whole rollouts
        yield model
