"""From counted trips to arrival rates."""

import numpy as np

from ridematch_env.market import Market

_PAIR_DISCOUNT = 0.5
_PRIOR_TRIPS = 12.0


def smoothed(counts: np.ndarray, strength: float) -> np.ndarray:
    """Expected (24, D, D) counts. Each hour's total is kept, and well-observed trips barely move.

    Each pair that was seen gives up half a trip, shared out in proportion to departures × arrivals. Each
    pair's hours get 12 extra trips that follow the whole city's day. `strength` scales both.
    """
    seen, hourly = counts.sum(axis=0), counts.sum(axis=(1, 2), keepdims=True)
    if strength == 0:
        return counts.astype(float)
    given_up = _PAIR_DISCOUNT * strength * np.minimum(seen, 1)  # a table may count fractions of a trip
    independent = np.outer(seen.sum(axis=1), seen.sum(axis=0)) * (1 - np.eye(len(seen)))
    pairs = seen - given_up + given_up.sum() * independent / independent.sum()
    prior = _PRIOR_TRIPS * strength
    expected = pairs * (counts + prior * hourly / hourly.sum()) / (seen + prior)
    return expected * hourly / np.maximum(expected.sum(axis=(1, 2), keepdims=True), 1e-300)


def matchable_share(market: Market) -> float:
    """About the most that could be matched in a thin market: as if everyone waited on all their matches."""
    rates = market.rates[:, market.match_types]
    meetings = (rates.prod(axis=1) * (1 / market.renege_rates).sum(axis=0)).sum()
    return float(2 * meetings / market.rates.sum())
