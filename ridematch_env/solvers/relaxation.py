"""The upper bound on every policy's reward rate, and the prices that come with it."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ridematch_env.errors import check_flag, check_number
from ridematch_env.market import Market
from ridematch_env.scenarios import Scenario, make_market
from ridematch_env.solvers.prices import duals_of
from ridematch_env.solvers.subproblem import Duals, Subproblem
from ridematch_env.solvers.two_price import relative_values


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of the paper's relaxation (equations 6-9), period by period.

    Attributes:
        bound: the mean of `period_bounds`. With constant demand, no policy earns more a minute in the long
            run. For a schedule it is an approximation: each period is bounded as if it lasted for ever.
        period_bounds: (P,).
        prices: (P, T), what a minute of admitting each type is worth.
        relative_values: (P, E, 2N + 1), each match's h under those prices, over queues −N..N with drivers
            positive, and 0 at the empty queue.
    """

    bound: float
    period_bounds: NDArray[np.float64]
    prices: NDArray[np.float64]
    relative_values: NDArray[np.float64]
    market: Market

    def bound_between(self, start: float, end: float) -> float:
        """The mean of `period_bounds` over a span of time."""
        check_number("end", end, check_number("start", start), above=True)
        return float(self.period_bounds @ self.market.minutes_by_period(start, end) / (end - start))


def solve_relaxation(scenario: Scenario, *, allow_reject: bool = False, progress: bool = False) -> Relaxation:
    """Solve the relaxation, in which each type's arrivals need only be shared out on average.

    The bound is the Lagrangian at the prices found, so it is never below the LP's optimum. It is within
    1e-8 of it (relative), or 1e-4 when matches × periods is over 2,000. Prices are cached by content, and
    those of the benchmark's markets ship with the package.
    """
    market, allow_reject = make_market(scenario), check_flag("allow_reject", allow_reject)
    duals = duals_of(market, allow_reject, progress)
    if duals["looseness"].any():
        warnings.warn(
            f"rounding stopped the relaxation early: its bound holds, but may be {duals['looseness'].mean():.3g} too "
            "high, and its prices are rough. Long queues with no reneging can cause this",
            stacklevel=2,
        )
    return relaxation_at(market, allow_reject, duals)


def relaxation_at(market: Market, allow_reject: bool, duals: dict[str, np.ndarray]) -> Relaxation:
    """The bound and the relative values that some duals give."""
    bounds = np.empty(market.num_periods)
    values = np.empty((market.num_periods, market.num_matches, 2 * market.capacity + 1))
    for period in range(market.num_periods):
        whole = Subproblem(market, period, np.arange(market.num_matches), allow_reject)
        here = Duals(duals["prices"][period, whole.types], duals["subsidies"][period])
        bounds[period], _, differences, _ = whole.respond(here)
        values[period] = relative_values(differences)
    return Relaxation(float(bounds.mean()), bounds, duals["prices"], values, market)
