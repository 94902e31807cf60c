"""What arrivals and meetings say of the truth: estimates that an agent could make from its own history."""

import math
from typing import Any

import numpy as np

from ridematch_env._jit import helper, inlined, lean_kernel, signed
from ridematch_env.engine.state import SOLE_LANE, Tables
from ridematch_env.engine.uncertain.arrays import HOUR, PERSISTENCE, Evidence, Noise

REVIEWS = (5.0, 10.0, 20.0, 30.0, 45.0, 60.0)  # minutes past the hour at which estimates of demand are renewed
OUT_OF_DATE, NEVER_SEEN = -1, -2  # in place of the period of a lane's outlook


@lean_kernel
def clear_evidence(noise: Noise, evidence: Evidence, lane: int, start: float) -> None:
    review = evidence.lanes[lane]
    review["last"], review["next"], review["outlook_period"] = start, _review_after(start), NEVER_SEEN
    for factor in range(evidence.counts.shape[1]):
        count = evidence.counts[lane, factor]
        count["seen"], count["expected"], count["ratio"] = noise.prior_arrivals, noise.prior_arrivals, 1.0
    for match in range(evidence.meetings.shape[1]):
        evidence.meetings[lane, match]["tries"] = evidence.meetings[lane, match]["refusals"] = 0
        _estimate_reward(noise, evidence, lane, match)


@lean_kernel
def review_now(noise: Noise, evidence: Evidence, time: float, period_minutes: float) -> None:
    """Renew a single lane's estimates out of turn."""
    _review(noise, evidence, SOLE_LANE, time, period_minutes)


@inlined
def note_arrival(tables: Tables, evidence: Evidence | None, lane: int, traveler_type: int, time: float) -> None:
    if evidence is None:
        return
    noise = tables.noise
    if noise.prior_arrivals:
        evidence.counts[lane, noise.factors[traveler_type, 0]]["seen"] += 1
        evidence.counts[lane, noise.factors[traveler_type, 1]]["seen"] += noise.by_district
    if time >= evidence.lanes[lane]["next"]:
        _review(noise, evidence, lane, time, tables.period_minutes)


@inlined
def note_meeting(tables: Tables, evidence: Evidence | None, lane: int, match: int, refused: bool) -> None:
    if evidence is None:
        return
    if evidence.meetings.shape[1]:
        evidence.meetings[lane, match]["tries"] += 1
        evidence.meetings[lane, match]["refusals"] += refused
        _estimate_reward(tables.noise, evidence, lane, match)


@inlined
def expected_reward(evidence: Evidence | None, lane: int, match: int, reward: float) -> float:
    """What a meeting on a match of this reward is expected to earn."""
    if evidence is None:
        return reward
    return evidence.meetings[lane, match]["reward"] if evidence.meetings.shape[1] else reward


@inlined
def meetings_on(evidence: Evidence | None, lane: int, match: int) -> tuple[int, int]:
    """A match's tries and refusals, where any can be refused."""
    if evidence is None:
        return 0, 0
    if evidence.meetings.shape[1] == 0:
        return 0, 0
    return evidence.meetings[lane, match]["tries"] + 0, evidence.meetings[lane, match]["refusals"] + 0


@inlined
def estimated_surge(noise: Noise, evidence: Evidence, lane: int, traveler_type: int) -> float:
    """A type's rate over its forecast."""
    if not noise.prior_arrivals:
        return 1.0
    origin = evidence.counts[lane, noise.factors[traveler_type, 0]]["ratio"]
    return origin * evidence.counts[lane, noise.factors[traveler_type, 1]]["ratio"] if noise.by_district else origin


@inlined
def _estimate_reward(noise: Noise, evidence: Evidence, lane: int, match: int) -> None:
    """By the mean of the beta posterior."""
    meetings = evidence.meetings[lane, match]
    refusal = (2 * noise.refusal + meetings["refusals"]) / (2.0 + meetings["tries"])
    meetings["reward"] = (1 - refusal) * noise.stakes[match, 0] - refusal * noise.stakes[match, 1]


@inlined
def _review_after(time: float) -> float:
    hour = time // HOUR * HOUR
    for minutes in REVIEWS:
        if hour + minutes > time:
            return hour + minutes
    return hour + 2 * HOUR


@helper
def _review(noise: Noise, evidence: Evidence, lane: int, time: float, period_minutes: float) -> None:
    """Weigh each factor's arrivals against its forecast, by a gamma posterior, and set its ratio to the mean."""
    review, counts = evidence.lanes[lane], evidence.counts[lane]
    since, period = review["last"], signed(review["last"] / period_minutes)
    hours = time // HOUR - since // HOUR
    review["last"], review["next"] = time, _review_after(time)
    review["outlook_period"] = min(review["outlook_period"], OUT_OF_DATE)
    while since < time and len(counts):
        until = min(time, (period + 1) * period_minutes)
        for factor in range(len(counts)):
            counts[factor]["expected"] += (until - since) * noise.factor_rates[period % len(noise.rates), factor]
        since, period = until, period + 1

    for factor in range(len(counts)):
        if hours:
            _forget(counts[factor], noise.prior_arrivals, PERSISTENCE**hours)
        counts[factor]["ratio"] = counts[factor]["seen"] / counts[factor]["expected"]
    if noise.by_district:
        _discount_roles(counts, noise.factor_rates[signed(time / period_minutes) % len(noise.rates)])


@inlined
def _discount_roles(counts: np.ndarray, forecast: np.ndarray) -> None:
    """A role's overall ratio is in both its origins' and its destinations', and must count only once.

    It is the origins' mean, weighted by the forecast. Summed counts would give too little weight to high ratios,
    because `_forget` leaves them with low expected counts.
    """
    places = len(counts) // 4
    for role in range(2):
        origins, total, weighted = 2 * role * places, 0.0, 0.0
        for factor in range(origins, origins + places):
            rate = max(forecast[factor], 1e-100)  # a role may have no demand in this period
            total, weighted = total + rate, weighted + rate * counts[factor]["ratio"]
        for factor in range(origins + places, origins + 2 * places):
            counts[factor]["ratio"] *= total / weighted


@inlined
def _forget(count: Any, prior_arrivals: float, kept: float) -> None:
    """Demand has moved on, with this correlation: draw the posterior towards the prior, as log-normals."""
    prior, variance = math.log1p(1 / prior_arrivals), math.log1p(1 / count["seen"])
    mean = kept * (math.log(count["seen"] / count["expected"]) - variance / 2) - (1 - kept) * prior / 2
    variance = kept**2 * variance + (1 - kept**2) * prior
    count["seen"] = 1 / math.expm1(variance)
    count["expected"] = count["seen"] / math.exp(mean + variance / 2)
