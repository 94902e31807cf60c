"""The model in plain Python, event by event. It shares no code and no method with the engine."""

import itertools
import math
import random


def simulate(market, score, seed, rejects=False):
    """One episode under `score(period, side, match, own queue)`, as a dict of totals."""
    rng = random.Random(seed)
    roles, ends, rewards = market.roles.tolist(), market.match_types.T.tolist(), market.rewards.tolist()
    renege_rates, penalties = market.renege_rates.tolist(), market.penalties.tolist()
    cumulative = [list(itertools.accumulate(rates)) for rates in market.rates.tolist()]
    options = [[] for _ in roles]
    for match, pair in enumerate(ends):
        for traveler_type in pair:
            options[traveler_type].append(match)
    waiting = {}  # (side, match): arrival times, earliest first
    totals = dict.fromkeys(("reward", "arrivals", "matched", "reneged", "rejected"), 0)
    waits, now, elapsed_periods = [], 0.0, 0

    def leave(key, position):
        waits.append(now - waiting[key].pop(position))
        if not waiting[key]:
            del waiting[key]

    while now < market.horizon:
        period = elapsed_periods % len(cumulative)
        boundary = min((elapsed_periods + 1) * (market.period_minutes or math.inf), market.horizon)
        leaving = [renege_rates[side][match] * len(queue) for (side, match), queue in waiting.items()]
        arriving = cumulative[period][-1]
        rate = arriving + sum(leaving)
        now += rng.expovariate(rate) if rate else math.inf
        if now >= boundary:
            now, elapsed_periods = boundary, elapsed_periods + 1
        elif rng.random() * rate >= arriving:
            [(side, match)] = rng.choices(list(waiting), leaving)
            leave((side, match), rng.randrange(len(waiting[side, match])))
            totals["reward"] -= penalties[side][match]
            totals["reneged"] += 1
        else:
            [traveler_type] = rng.choices(range(len(roles)), cum_weights=cumulative[period])
            side, scores = roles[traveler_type], {}
            for match in options[traveler_type]:
                queue = len(waiting.get((side, match), ())) - len(waiting.get((1 - side, match), ()))
                if queue < market.capacity:
                    scores[match] = score(period, side, match, queue)
            totals["arrivals"] += 1
            best = max(scores.values(), default=None)
            if best is None or (rejects and best < 0):
                totals["rejected"] += 1
                continue
            match = min(match for match, value in scores.items() if value >= best - 1e-9 * abs(best))
            if (1 - side, match) in waiting:
                leave((1 - side, match), 0)
                waits.append(0.0)
                totals["reward"] += rewards[match]
                totals["matched"] += 2
            else:
                waiting.setdefault((side, match), []).append(now)
    return totals | {"mean_wait": sum(waits) / len(waits), "p95_wait": sorted(waits)[int(0.95 * len(waits))]}
