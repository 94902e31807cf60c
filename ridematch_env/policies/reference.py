"""The reference agents' tables."""

import numpy as np
from numpy.typing import NDArray

from ridematch_env.market import Market
from ridematch_env.policies.inputs.setting import Setting
from ridematch_env.policies.tables import TablePolicy
from ridematch_env.solvers import index_table, solve_relaxation


def jlq(setting: Setting) -> TablePolicy:
    """Join the longest queue of partners."""
    return _same_for_both_sides("jlq", setting.market, _partners_waiting(setting.market))


def myopic(setting: Setting) -> TablePolicy:
    """The highest reward among matches where a partner waits."""
    market = setting.market
    return _same_for_both_sides("myopic", market, market.rewards[:, None] * (_partners_waiting(market) > 0))


def greedy(setting: Setting) -> TablePolicy:
    """As `myopic`, but when no partner waits, queue for the highest reward."""
    market = setting.market
    above_any_wait = 1 + np.ptp(market.rewards)
    scores = market.rewards[:, None] + above_any_wait * (_partners_waiting(market) > 0)
    return _same_for_both_sides("greedy", market, scores)


def bi(setting: Setting) -> TablePolicy:
    """The highest bivariate index, from the current period's rates."""
    return TablePolicy(index_table(setting.market), rejects=True, name="bi", market=setting.market)


def priced(setting: Setting) -> TablePolicy:
    """The highest gain in relative value under the relaxation's prices."""
    relaxation = solve_relaxation(setting.market, allow_reject=setting.allow_reject)
    return TablePolicy.from_values(setting.market, relaxation.relative_values, name="priced")


TABLES = {"jlq": jlq, "myopic": myopic, "greedy": greedy, "bi": bi, "priced": priced}


def _partners_waiting(market: Market) -> NDArray[np.int64]:
    return np.maximum(-np.arange(-market.capacity, market.capacity), 0)


def _same_for_both_sides(name: str, market: Market, scores: np.ndarray) -> TablePolicy:
    shape = (1, 2, market.num_matches, 2 * market.capacity)
    return TablePolicy(np.broadcast_to(scores, shape), name=name, market=market)
