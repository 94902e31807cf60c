"""Exact reward rates of policies that read the whole observation, as `marginal` does.

`solvers.exact_reward_rate` takes only tables of scores. Here a policy is asked what it does for every type in every
state of the queues, and the Markov chain that results is solved. Its choices must not depend on time or on ages.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ridematch_env import Market
from ridematch_env.envs.shared.batch import Batch
from ridematch_env.envs.shared.options import Options
from ridematch_env.policies import Policy, RandomPolicy

_TOLERANCE = 1e-9  # of the largest reward a minute of any state


def reward_rates(policies: Mapping[str, Policy], market: Market, allow_reject: bool) -> dict[str, float]:
    """Each batched policy's long-run reward a minute, in a market of constant demand where everyone may renege."""
    lengths = 2 * market.capacity + 1
    queues = np.indices((lengths,) * market.num_matches).reshape(market.num_matches, -1) - market.capacity
    waiting = np.maximum([queues, -queues], 0)  # (sides, matches, states)
    joining = {name: np.zeros(waiting.shape) for name in policies}  # arrivals a minute that each queue is sent
    for kind, observations, info in every_arrival(market, waiting, allow_reject):
        matches, legal = market.slots[kind, : market.degrees[kind]], info["action_mask"]
        for name, policy in policies.items():
            if isinstance(policy, RandomPolicy):
                chances = legal / legal.sum(axis=1, keepdims=True)
            else:
                chances = np.eye(legal.shape[1])[policy(observations, info)]
            joining[name][market.roles[kind], matches] = market.rates[0, kind] * chances.T[1 : 1 + len(matches)]

    reneging = waiting * market.renege_rates[..., None]
    penalties = (reneging * market.penalties[..., None]).sum(axis=(0, 1))
    strides = lengths ** np.arange(market.num_matches)[::-1]
    rates = {}
    for name, joins in joining.items():
        earned = (joins * (waiting[::-1] > 0) * market.rewards[:, None]).sum(axis=(0, 1))
        flows = (joins + reneging[::-1]).reshape(2 * market.num_matches, -1)  # each queue's rises, then its falls
        rates[name] = _gain(flows, np.concatenate([strides, -strides]), earned - penalties)
    return rates


def every_arrival(market: Market, waiting: np.ndarray, allow_reject: bool) -> Iterator[tuple[int, Any, Any]]:
    """For each type, the wide observations and the info of its arrival, with a lane for each state of `waiting`."""
    batch = Batch(market, waiting.shape[-1], 1, Options(observation="wide", allow_reject=allow_reject))
    batch.started, state = True, batch.simulator.state
    state.lanes["allow_reject"] = allow_reject
    state.queues[:, : market.num_matches] = (waiting[0] - waiting[1]).T
    for kind in range(market.num_types):
        state.awaited[:, kind] = waiting[market.match_types[::-1] == kind].sum(axis=0)
    for kind in range(market.num_types):
        state.lanes["traveler_type"] = kind
        seen = batch.look()
        yield kind, seen.observations, seen.info


def _gain(flows: np.ndarray, jumps: np.ndarray, rewards: np.ndarray) -> float:
    """The reward rate of the chain that moves from state s to s + jumps[k] at the rate flows[k, s].

    It solves rewards + Q·h = gain for h. Whatever h is, the gain lies between the least and the most of the left side.
    """
    states, leaving = len(rewards), flows.sum(axis=0)
    diagonals = [flow[:-jump] if jump > 0 else flow[-jump:] for flow, jump in zip(flows, jumps, strict=True)]
    generator = sparse.diags_array([-leaving, *diagonals], offsets=[0, *jumps])
    empty, scale = states // 2, leaving + leaving.mean()  # the unknown at the empty market doubles as the gain
    system = LinearOperator((states, states), lambda h: h[empty] - generator @ (h / scale), dtype=float)
    tolerance = _TOLERANCE * np.abs(rewards).max()
    solved, _ = gcrotmk(system, rewards, rtol=0, atol=tolerance / 2)
    drift = rewards + generator @ (solved / scale)
    if not np.ptp(drift) <= tolerance:
        raise RuntimeError(f"the chain's reward rate is only known to be between {drift.min()} and {drift.max()}")
    return float(drift[empty])
