"""Independent dispatchers: each learns its own linear policy from its own turns, and shares nothing.

    ridematch learn --out results --learner dispatchers=agents/learners/dispatchers.py:learn --set rewards=team

It is an online policy gradient. A dispatcher keeps a trace of its recent choices, which fades by the minute. At each of
its turns it moves along that trace, by the reward that came since its last turn, less its usual reward for that time.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ridematch_env.benchmark.learning_track import LearningRun
from ridematch_env.envs import SLOT_FEATURES

PARTNER_QUEUE = SLOT_FEATURES.index("partner_queue")


class Dispatcher:
    def __init__(self) -> None:
        self.weights, self.trace = np.zeros((2, 2 * len(SLOT_FEATURES)))
        self.reward, self.minutes, self.squared_errors, self.turns = 0.0, 1e-9, 1e-9, 0
        self.last_turn: float | None = None

    def scores(self, observation: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The legal actions, their features and their scores. Meeting and waiting have weights of their own."""
        mask = observation["action_mask"]
        actions = mask.nonzero()[0]
        slots = observation["observation"][: (len(mask) - 1) * len(SLOT_FEATURES)].reshape(len(mask) - 1, -1)
        rows = slots[actions - 1] * (actions > 0)[:, None]  # rejecting has no features
        meets = rows[:, PARTNER_QUEUE, None] > 0
        features = np.hstack([rows * meets, rows * ~meets])
        return actions, features, features @ self.weights

    def __call__(self, observation: dict[str, np.ndarray], info: dict[str, Any]) -> int:
        actions, _, scores = self.scores(observation)
        return actions[scores.argmax()]

    def explore(self, observation: dict[str, np.ndarray], generator: np.random.Generator) -> int:
        actions, features, scores = self.scores(observation)
        chances = np.exp(scores - scores.max())
        chances /= chances.sum()
        choice = (chances / generator.exponential(size=len(chances))).argmax()
        self.trace += features[choice] - chances @ features
        return actions[choice]

    def update(self, reward: float, time: float, learning_rate: float, trace_minutes: float) -> None:
        if self.last_turn is not None:
            minutes = time - self.last_turn
            self.reward, self.minutes, self.turns = self.reward + reward, self.minutes + minutes, self.turns + 1
            error = reward - self.reward / self.minutes * minutes
            self.squared_errors += error**2
            self.weights += learning_rate * error / math.sqrt(self.squared_errors / self.turns) * self.trace
            self.trace *= math.exp(-minutes / trace_minutes)
        self.last_turn = time

    def begin_episode(self) -> None:
        self.trace[:], self.last_turn = 0, None


def learn(
    run: LearningRun, rewards: str = "own", learning_rate: float = 0.05, trace_minutes: float = 1.0
) -> Iterator[dict[str, Dispatcher]]:
    env, generator = run.aec_env(rewards=rewards), np.random.default_rng(run.seed)
    team = {agent: Dispatcher() for agent in env.possible_agents}
    env.reset()
    for _ in run.stages:
        while run.remaining:
            observation, reward, _, truncated, info = env.last()
            if truncated:
                env.reset()
                for dispatcher in team.values():
                    dispatcher.begin_episode()
                continue
            dispatcher = team[env.agent_selection]
            dispatcher.update(reward, info["time"], learning_rate, trace_minutes)
            env.step(dispatcher.explore(observation, generator))
        yield team
