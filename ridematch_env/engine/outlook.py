"""Each type's prospects in an empty market, from the rates and rewards that an agent believes."""

from functools import lru_cache
from typing import Any

import numpy as np

from ridematch_env._jit import helper, inlined, lean_kernel
from ridematch_env.engine.evidence import estimated_surge, expected_reward
from ridematch_env.engine.hidden import OUTLOOK, Evidence
from ridematch_env.engine.layout import Tables, tables_of
from ridematch_env.engine.queues import option_in
from ridematch_env.market import Market

_LONGEST_PATIENCE = 1e9  # minutes; it stands in for never


@lru_cache(maxsize=8)
def outlooks_of(market: Market) -> np.ndarray:
    """OUTLOOK (P, T), when the forecast is right."""
    outlooks = np.zeros(market.rates.shape, OUTLOOK)
    outlooks["surge"], outlooks["rate"] = 1, market.rates
    stakes = np.zeros(market.num_types)
    np.maximum.at(stakes, market.match_types.ravel(), np.tile(abs(market.rewards) + abs(market.penalties).sum(0), 2))
    outlooks["stake"] = stakes
    _fill_periods(tables_of(market), outlooks)
    return outlooks


@inlined
def outlook_for(outlooks: np.ndarray, evidence: Evidence | None, lane: int, period: int, traveler_type: int) -> Any:
    """A type's OUTLOOK. In an uncertain market it is the lane's own, which `renew_outlook` must have seen to."""
    if evidence is None:
        return outlooks[period, traveler_type]
    return evidence.outlook[lane, traveler_type]


@inlined
def renew_outlook(tables: Tables, outlooks: np.ndarray, evidence: Evidence | None, lane: int, period: int) -> None:
    """After each review of the evidence, and in each new period."""
    if evidence is None:
        return
    outlook = evidence.outlook[lane]
    if evidence.lanes[lane]["outlook_period"] != period:
        evidence.lanes[lane]["outlook_period"] = period
        for traveler_type in range(len(outlook)):
            own, forecast = outlook[traveler_type], outlooks[period, traveler_type]
            own["surge"] = surge = estimated_surge(tables.noise, evidence, lane, traveler_type)
            own["rate"], own["stake"] = surge * forecast["rate"], forecast["stake"]
        _fill(tables, evidence, lane, outlook)


@inlined
def chance_within(rate: float, mean_patience: float) -> float:
    """That an arrival at this rate comes before an exponential patience runs out: λ / (λ + μ)."""
    arrivals = rate * min(mean_patience, _LONGEST_PATIENCE)
    return arrivals / (arrivals + 1)


@inlined
def value_alone(chance: float, reward: float, penalty: float) -> float:
    """The value of waiting with no rival, for a partner who has no other choice."""
    return chance * reward - (1 - chance) * penalty


@lean_kernel
def _fill_periods(tables: Tables, outlooks: np.ndarray) -> None:
    for period in range(len(outlooks)):
        _fill(tables, None, 0, outlooks[period])


@helper
def _fill(tables: Tables, evidence: Evidence | None, lane: int, outlook: np.ndarray) -> None:
    """From each type's rate: its best value of waiting alone, and its suitors, whose best match leads to it."""
    for traveler_type in range(len(outlook)):
        outlook[traveler_type]["suitors"] = outlook[traveler_type]["suitor_reward"] = 0
    for traveler_type in range(len(outlook)):
        own, best, best_partner, best_reward = outlook[traveler_type], -np.inf, -1, 0.0
        for slot in range(tables.types[traveler_type]["degree"]):
            terms = tables.options[option_in(tables, traveler_type, slot)]
            reward = expected_reward(evidence, lane, terms["match"], terms["reward"])
            chance = chance_within(outlook[terms["partner"]]["rate"], terms["mean_patience"])
            value = np.float32(value_alone(chance, reward, terms["penalty"]))  # so that rounding settles no tie
            if value > best:
                best, best_partner, best_reward = value, terms["partner"], reward
        own["best_alone"] = best if best_partner >= 0 else 0
        if best_partner >= 0:
            outlook[best_partner]["suitors"] += own["rate"]
            outlook[best_partner]["suitor_reward"] += own["rate"] * best_reward
    for traveler_type in range(len(outlook)):
        own = outlook[traveler_type]
        if own["suitors"] > 0:
            own["suitor_reward"] /= own["suitors"]
            own["suitors"] /= own["suitors"] + own["rate"]
