"""Each type's long-run prospects, in a mean-field model of the market as an agent believes it to be.

An arrival either finds someone waiting for it, or joins the match on which waiting is worth most. Those who wait for
a type form one queue, taken to be geometric. Waiting is worth what the partner gains by the meeting over its other
choices. These depend on each other, and are settled by averaging best responses.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ridematch_env._jit import helper, inlined, lean_kernel, signed
from ridematch_env.engine.memory import aligned_zeros
from ridematch_env.engine.rules.queues import option_in
from ridematch_env.engine.state import Tables, tables_of
from ridematch_env.engine.uncertain.arrays import OUTLOOK, Evidence
from ridematch_env.engine.uncertain.evidence import NEVER_SEEN, estimated_surge, expected_reward
from ridematch_env.market import Market

_LONGEST_PATIENCE = 1e9  # minutes; it stands in for never
_NO_FLOW = 1e-20  # a fading flow stops here, before it becomes subnormal, which is slow
_ROUNDS = 30
# A lane's own outlook moves on from where it was, at a cost in proportion to the arrivals that it serves.
_OPTIONS_PER_ARRIVAL_A_MINUTE = 80
_EARLIER_ROUNDS = 6  # the weight of where it was


@lru_cache(maxsize=8)
def outlooks_of(market: Market) -> np.ndarray:
    """OUTLOOK (P, T), when the forecast is right."""
    outlooks = aligned_zeros(market.rates.shape, OUTLOOK)
    outlooks["surge"], outlooks["rate"] = 1, market.rates
    stakes = np.zeros(market.num_types)
    np.maximum.at(stakes, market.match_types.ravel(), np.tile(abs(market.rewards) + abs(market.penalties).sum(0), 2))
    outlooks["stake"] = stakes
    _settle_periods(tables_of(market), outlooks)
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
    if evidence.lanes[lane]["outlook_period"] != period:
        _renew(tables, outlooks[period], evidence, lane, period)


@inlined
def chance_within(rate: float, mean_patience: float) -> float:
    """That an arrival at this rate comes before an exponential patience runs out: λ / (λ + μ)."""
    arrivals = rate * min(mean_patience, _LONGEST_PATIENCE)
    return arrivals / (arrivals + 1)


@inlined
def wait_value(partner: Any, reward: float, penalty: float, mean_patience: float) -> float:
    """What waiting is worth, given the partner type's OUTLOOK.

    It is the most of three cases: every partner prefers this traveler; only those do who find nobody else; none do.
    """
    every = partner["rate"] * min(mean_patience, _LONGEST_PATIENCE)
    lone, surplus = every * (1 - partner["found"]), reward - partner["join_value"]
    by_every = (every * (surplus - partner["found"] * partner["meeting_gain"]) - penalty) / (every + 1)
    return max(by_every, (lone * surplus - penalty) / (lone + 1), -penalty)


@lean_kernel
def _settle_periods(tables: Tables, outlooks: np.ndarray) -> None:
    for period in range(len(outlooks)):
        _settle(tables, None, 0, outlooks[period], 0, _ROUNDS)


@helper
def _renew(tables: Tables, forecast: np.ndarray, evidence: Evidence, lane: int, period: int) -> None:
    outlook, is_first = evidence.outlook[lane], evidence.lanes[lane]["outlook_period"] == NEVER_SEEN
    evidence.lanes[lane]["outlook_period"] = period
    for traveler_type in range(len(outlook)):
        if is_first:
            outlook[traveler_type] = forecast[traveler_type]
        outlook[traveler_type]["surge"] = surge = estimated_surge(tables.noise, evidence, lane, traveler_type)
        outlook[traveler_type]["rate"] = surge * forecast[traveler_type]["rate"]
    rounds = signed(min(1 + _OPTIONS_PER_ARRIVAL_A_MINUTE * tables.total_rates[period] / len(tables.options), _ROUNDS))
    if not is_first:
        _settle(tables, evidence, lane, outlook, _EARLIER_ROUNDS, _EARLIER_ROUNDS + rounds)
    elif tables.noise.refusal:
        _settle(tables, evidence, lane, outlook, 0, _ROUNDS)


@helper
def _settle(tables: Tables, evidence: Evidence | None, lane: int, outlook: np.ndarray, first: int, end: int) -> None:
    """Rounds of best responses, each averaged in with less weight than the one before."""
    _find_suitors(tables, evidence, lane, outlook)
    for earlier in range(first, end):
        weight = 2 / (earlier + 2)
        for traveler_type in range(len(outlook)):
            own = outlook[traveler_type]
            own["inflow"] *= 1 - weight
            own["inflow_surplus"] *= 1 - weight
            own["inflow_impatience"] *= 1 - weight
        for traveler_type in range(len(outlook)):
            _respond(tables, evidence, lane, outlook, traveler_type, weight)
        for traveler_type in range(len(outlook)):
            own = outlook[traveler_type]
            inflow = np.float64(own["inflow"])
            if inflow > _NO_FLOW:  # the chance q of a queue solves inflow = rate · q + μ · q / (1 − q)
                total = own["rate"] + own["inflow_impatience"] / inflow + inflow
                own["found"] = 2 * inflow / (total + math.sqrt(max(total**2 - 4 * own["rate"] * inflow, 0.0)))
                own["meeting_gain"] = max(own["inflow_surplus"] / inflow - own["join_value"], 0.0)
            else:
                own["found"] = own["meeting_gain"] = own["inflow"] = own["inflow_surplus"] = 0
                own["inflow_impatience"] = 0


@inlined
def _respond(
    tables: Tables, evidence: Evidence | None, lane: int, outlook: np.ndarray, traveler_type: int, weight: float
) -> None:
    """Send those of a type who find nobody to the match on which waiting is worth most."""
    best, second, best_slot, best_reward = np.float32(-np.inf), np.float32(-np.inf), -1, 0.0
    for slot in range(tables.types[traveler_type]["degree"]):
        terms = tables.options[option_in(tables, traveler_type, slot)]
        reward = expected_reward(evidence, lane, terms["match"], terms["reward"])
        # In single precision, so that rounding settles no tie.
        value = np.float32(wait_value(outlook[terms["partner"]], reward, terms["penalty"], terms["mean_patience"]))
        second = max(second, min(value, best))
        if value > best:
            best, best_slot, best_reward = value, slot, reward
    if best_slot >= 0:
        own, terms = outlook[traveler_type], tables.options[option_in(tables, traveler_type, best_slot)]
        partner, flow = outlook[terms["partner"]], weight * own["rate"] * (1 - own["found"])
        own["join_value"] += weight * (best - own["join_value"])
        own["second_value"] += weight * (max(second, best - own["stake"] / 2) - own["second_value"])
        partner["inflow"] += flow
        partner["inflow_surplus"] += flow * (best_reward - best)
        partner["inflow_impatience"] += flow / min(terms["mean_patience"], _LONGEST_PATIENCE)


@inlined
def _find_suitors(tables: Tables, evidence: Evidence | None, lane: int, outlook: np.ndarray) -> None:
    """Send every type to the match on which waiting alone is worth most."""
    for traveler_type in range(len(outlook)):
        outlook[traveler_type]["suitors"] = outlook[traveler_type]["suitor_reward"] = 0
    for traveler_type in range(len(outlook)):
        own, best, best_partner, best_reward = outlook[traveler_type], np.float32(-np.inf), -1, 0.0
        for slot in range(tables.types[traveler_type]["degree"]):
            terms = tables.options[option_in(tables, traveler_type, slot)]
            reward = expected_reward(evidence, lane, terms["match"], terms["reward"])
            chance = chance_within(outlook[terms["partner"]]["rate"], terms["mean_patience"])
            value = np.float32(chance * (reward + terms["penalty"]) - terms["penalty"])
            if value > best:
                best, best_partner, best_reward = value, terms["partner"], reward
        if best_partner >= 0:
            own["best_alone"] = best
            outlook[best_partner]["suitors"] += own["rate"]
            outlook[best_partner]["suitor_reward"] += own["rate"] * best_reward
    for traveler_type in range(len(outlook)):
        own = outlook[traveler_type]
        if own["suitors"] > 0:
            own["suitor_reward"] /= own["suitors"]
            own["suitors"] /= own["suitors"] + own["rate"]
