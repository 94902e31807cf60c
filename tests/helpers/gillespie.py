"""The model in plain Python, event by event. It shares no code and no method with the engine."""

import dataclasses
import itertools
import math
import random


def surging(market, noise, rng):
    """The market with its hours' true rates. Its periods, if it has several, must divide an hour."""
    per_hour = round(60 / market.period_minutes) if market.period_minutes else 1
    if market.trips is None:
        factors = [[own] for own in range(market.num_types)]
    else:
        factors = [
            [(role, "from", a), (role, "to", b)] for role, (a, b) in zip(market.roles, market.trips, strict=True)
        ]
    values = {factor: rng.gauss() for own in factors for factor in own}
    rates = []
    for _ in range(math.ceil(market.horizon / 60)):
        logs = [noise * sum(values[factor] for factor in own) / math.sqrt(len(own)) - noise**2 / 2 for own in factors]
        for _ in range(per_hour):
            rates.append(market.rates[len(rates) % market.num_periods] * [math.exp(log) for log in logs])
        values = {factor: 0.8 * value + 0.6 * rng.gauss() for factor, value in values.items()}
    return dataclasses.replace(market, rates=rates, period_minutes=60 / per_hour)


def simulate(market, score, seed, rejects=False, demand_noise=0, refusal=0, patience_shape=1):
    """One episode under `score(period, side, match, own queue)`, as a dict of totals.

    Reneging is an event with a rate. Under another shape of patience that rate grows with age, up to a cap that is
    almost never reached, and events are proposed at the cap and thinned.
    """
    rng, periods = random.Random(seed), market.num_periods
    market = surging(market, demand_noise, rng) if demand_noise else market
    acceptance = [rng.betavariate(2 - 2 * refusal, 2 * refusal) if refusal else 1 for _ in market.rewards]

    def hazard(age):  # both in units of the mean patience
        stretch = math.gamma(1 + 1 / patience_shape)
        return patience_shape * stretch * (stretch * age) ** (patience_shape - 1)

    cap = hazard(3.5)
    roles, ends, rewards = market.roles.tolist(), market.match_types.T.tolist(), market.rewards.tolist()
    renege_rates, penalties = market.renege_rates.tolist(), market.penalties.tolist()
    cumulative = [list(itertools.accumulate(rates)) for rates in market.rates.tolist()]
    options = [[] for _ in roles]
    for match, pair in enumerate(ends):
        for traveler_type in pair:
            options[traveler_type].append(match)
    waiting = {}  # (side, match): arrival times, earliest first
    totals = dict.fromkeys(("reward", "arrivals", "matched", "reneged", "rejected", "refused"), 0)
    waits, now, elapsed_periods = [], 0.0, 0

    def leave(key, position):
        waits.append(now - waiting[key].pop(position))
        if not waiting[key]:
            del waiting[key]

    while now < market.horizon:
        period = elapsed_periods % len(cumulative)
        boundary = min((elapsed_periods + 1) * (market.period_minutes or math.inf), market.horizon)
        leaving = [cap * renege_rates[side][match] * len(queue) for (side, match), queue in waiting.items()]
        arriving = cumulative[period][-1]
        rate = arriving + sum(leaving)
        now += rng.expovariate(rate) if rate else math.inf
        if now >= boundary:
            now, elapsed_periods = boundary, elapsed_periods + 1
        elif rng.random() * rate >= arriving:
            [(side, match)] = rng.choices(list(waiting), leaving)
            position = rng.randrange(len(waiting[side, match]))
            if rng.random() * cap > hazard((now - waiting[side, match][position]) * renege_rates[side][match]):
                continue
            leave((side, match), position)
            totals["reward"] -= penalties[side][match]
            totals["reneged"] += 1
        else:
            [traveler_type] = rng.choices(range(len(roles)), cum_weights=cumulative[period])
            side, scores = roles[traveler_type], {}
            for match in options[traveler_type]:
                queue = len(waiting.get((side, match), ())) - len(waiting.get((1 - side, match), ()))
                if queue < market.capacity:
                    scores[match] = score(period % periods, side, match, queue)
            totals["arrivals"] += 1
            best = max(scores.values(), default=None)
            if best is None or (rejects and best < 0):
                totals["rejected"] += 1
                continue
            match = min(match for match, value in scores.items() if value >= best - 1e-9 * abs(best))
            if (1 - side, match) in waiting:
                leave((1 - side, match), 0)
                waits.append(0.0)
                rides = rng.random() < acceptance[match]
                totals["reward"] += rewards[match] if rides else -penalties[0][match] - penalties[1][match]
                totals["matched" if rides else "refused"] += 2
            else:
                waiting.setdefault((side, match), []).append(now)
    return totals | {"mean_wait": sum(waits) / len(waits), "p95_wait": sorted(waits)[int(0.95 * len(waits))]}
