"""A learner for one trial: does `VecNormalize` help MaskablePPO?"""

from collections.abc import Iterator

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from ridematch_env.benchmark.learning_track import LearningRun
from ridematch_env.training import CandidatePolicy


def learn(
    run: LearningRun, network: str = "MlpPolicy", observations: bool = False, rewards: bool = False
) -> Iterator[MaskablePPO]:
    env = VecNormalize(run.sb3_env(16, brief_infos=True), norm_obs=observations, norm_reward=rewards, gamma=0.9)
    policy = CandidatePolicy if network == "CandidatePolicy" else network
    yield from run.train(
        MaskablePPO(policy, env, learning_rate=1e-3, n_steps=128, batch_size=256, n_epochs=4, gamma=0.9, seed=run.seed)
    )
