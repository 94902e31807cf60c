"""Stable-Baselines3's DQN as it comes. It knows no masks: the env turns a masked action into the first legal one.

    ridematch learn --out results --learner dqn=agents/learners/dqn.py:learn

`VecNormalize` scales the observations and the rewards, without which it learns far more slowly in a city.
"""

from collections.abc import Iterator
from typing import Any

from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecNormalize

from ridematch_env.benchmark.learning_track import LearningRun

SETTINGS: dict[str, Any] = {"gamma": 0.5, "buffer_size": 200_000, "exploration_final_eps": 0.1}
# Each stage's (lanes, minibatch, gradient steps for every four steps of all lanes, learning rate). The long stages get
# fewer updates a step, to save time.
PLAN = ((4, 64, 4, 2e-3), (8, 128, 3, 2e-3), (32, 128, 6, 1e-3), (64, 256, 4, 1e-3), (128, 256, 3, 5e-4))


def learn(run: LearningRun) -> Iterator[DQN]:
    earlier = None
    for steps, (lanes, minibatch, updates, learning_rate) in zip(run.stages, PLAN, strict=False):
        # A model's lanes are fixed, so each stage has a new model. It takes over the weights and the normalisation.
        env = VecNormalize(run.sb3_env(lanes, brief_infos=True), gamma=SETTINGS["gamma"])
        model = DQN(
            "MlpPolicy",
            env,
            batch_size=minibatch,
            gradient_steps=updates,
            learning_rate=learning_rate,
            target_update_interval=steps // 32,
            learning_starts=steps // 32,
            seed=None if earlier else run.seed,
            device="cpu",
            **SETTINGS,
        )
        if earlier:
            model.set_parameters(earlier.get_parameters())  # type: ignore[arg-type]
            env.obs_rms, env.ret_rms = earlier.env.obs_rms, earlier.env.ret_rms  # type: ignore[union-attr]
        earlier = model.learn(steps - steps % (lanes * 4))  # whole rollouts
        yield model
