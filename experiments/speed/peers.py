"""Our problems, posed to other libraries."""

import functools
import itertools
import random
from collections import deque
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from ridematch_env import Market
from ridematch_env.solvers.arms import ARM_FIELDS, arm_matrices


def markovianbandit_arm(arm: Sequence[float], capacity: int) -> Any:
    """One of our arms, as the peer takes it. Importing the peer changes numpy's error state."""
    import markovianbandit

    matrices = arm_matrices(**dict(zip(ARM_FIELDS, arm, strict=True)), capacity=capacity)
    return markovianbandit.restless_bandit_from_P0P1_R0R1(*matrices[:4])


def stochastic_matching_simulator(market: Market, logging: bool) -> Any:
    """The `longest` policy on a market's graph, ready to `run`. The peer has no clock and no reneging."""
    from stochastic_matching import Model
    from stochastic_matching.simulator.longest import Longest

    incidence = np.zeros((market.num_types, market.num_matches), dtype=int)
    incidence[market.match_types, np.arange(market.num_matches)] = 1
    simulator = Longest(Model(incidence=incidence, rates=market.rates[0].copy()), seed=0)
    if not logging:
        simulator.logs = _counting_logs()(market.num_types, simulator.max_queue)
    return simulator


@functools.cache
def _counting_logs() -> Any:
    """In place of the peer's logs, which note every queue's length at every arrival."""
    from numba import int64
    from numba.experimental import jitclass

    @jitclass([("queue_log", int64[:, :]), ("steps_done", int64)])
    class CountingLogs:
        def __init__(self, types: int, longest: int) -> None:
            self.queue_log, self.steps_done = np.zeros((types, longest), np.int64), 0

        def update(self, queue_size: np.ndarray, node: int, edge: int) -> None:
            self.steps_done += 1

    return CountingLogs


def simpy_episode(market: Market, scores: np.ndarray, seed: int) -> tuple[float, int]:
    """The reward and the arrivals of an episode of a market with constant demand, with a process a traveler."""
    import simpy

    env, rng = simpy.Environment(), random.Random(seed)
    table, roles, rewards = scores[0].tolist(), market.roles.tolist(), market.rewards.tolist()
    renege_rates, penalties = market.renege_rates.tolist(), market.penalties.tolist()
    options = [[match for match in row if match >= 0] for row in market.slots.tolist()]
    cumulative, capacity = list(itertools.accumulate(market.rates[0].tolist())), market.capacity
    queues: list[list[deque]] = [[deque() for _ in rewards] for _ in range(2)]
    reward, arrivals = 0.0, 0

    def traveler(side: int, match: int) -> Generator[Any, Any, None]:
        nonlocal reward
        picked_up = env.event()
        queues[side][match].append(picked_up)
        yield picked_up | env.timeout(rng.expovariate(renege_rates[side][match]))
        if not picked_up.triggered:
            queues[side][match].remove(picked_up)
            reward -= penalties[side][match]

    def source() -> Generator[Any, Any, None]:
        nonlocal reward, arrivals
        while True:
            yield env.timeout(rng.expovariate(cumulative[-1]))
            arrivals += 1
            [kind] = rng.choices(range(len(roles)), cum_weights=cumulative)
            side, best, best_score = roles[kind], -1, -np.inf
            for match in options[kind]:
                queue = len(queues[side][match]) - len(queues[1 - side][match])
                if queue < capacity:
                    score = table[side][match][queue + capacity]
                    if score - 1e-9 * abs(score) > best_score:
                        best, best_score = match, score
            if best >= 0 and queues[1 - side][best]:
                queues[1 - side][best].popleft().succeed()
                reward += rewards[best]
            elif best >= 0:
                env.process(traveler(side, best))

    env.process(source())
    env.run(market.horizon)
    return reward, arrivals
