"""What arrivals and meetings say of the truth: estimates that an agent could make from its own history."""

from ridematch_env._jit import helper, inlined, lean_kernel
from ridematch_env.engine.hidden import Evidence, Noise
from ridematch_env.engine.layout import Tables

REVIEW_MINUTES = 10.0  # estimates of demand are renewed this often
FADE = 0.65  # the weight that counts keep from one review to the next


@lean_kernel
def clear_evidence(noise: Noise, evidence: Evidence, lane: int, start: float) -> None:
    review = evidence.lanes[lane]
    review["last"], review["next"], review["outlook_period"] = start, start + REVIEW_MINUTES, -1
    for factor in range(evidence.counts.shape[1]):
        count = evidence.counts[lane, factor]
        count["seen"], count["expected"], count["ratio"] = 0.0, 0.0, 1.0
    for match in range(evidence.meetings.shape[1]):
        evidence.meetings[lane, match]["tries"] = evidence.meetings[lane, match]["refusals"] = 0
        _estimate_reward(noise, evidence, lane, match)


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


@helper
def _review(noise: Noise, evidence: Evidence, lane: int, time: float, period_minutes: float) -> None:
    """Set each factor's ratio of arrivals to forecast, and let the counts fade."""
    review, counts, prior = evidence.lanes[lane], evidence.counts[lane], noise.prior_arrivals
    since, period = review["last"], int(review["last"] / period_minutes)
    fade = FADE ** ((time - since) / REVIEW_MINUTES)
    review["last"], review["next"], review["outlook_period"] = time, time + REVIEW_MINUTES, -1
    while since < time and len(counts):
        until = min(time, (period + 1) * period_minutes)
        for factor in range(len(counts)):
            counts[factor]["expected"] += (until - since) * noise.factor_rates[period % len(noise.rates), factor]
        since, period = until, period + 1

    for factor in range(len(counts)):
        count = counts[factor]
        count["ratio"] = (count["seen"] + prior) / (count["expected"] + prior)
    # A role's overall ratio is in both its origins' and its destinations', and must count only once.
    places = len(counts) // 4 if noise.by_district else 0
    for role in range(2):
        seen = expected = prior
        for factor in range(2 * role * places, (2 * role + 1) * places):
            seen, expected = seen + counts[factor]["seen"], expected + counts[factor]["expected"]
        for factor in range((2 * role + 1) * places, (2 * role + 2) * places):
            counts[factor]["ratio"] *= expected / seen
    for factor in range(len(counts)):
        counts[factor]["seen"] *= fade
        counts[factor]["expected"] *= fade
