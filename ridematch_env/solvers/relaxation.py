"""The upper bound on every policy's reward rate, and the prices that come with it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ridematch_env._parallel import usable_cores
from ridematch_env._progress import progress_bar
from ridematch_env.errors import check_flag
from ridematch_env.market import Market
from ridematch_env.scenarios import Scenario, make_market
from ridematch_env.solvers import cache
from ridematch_env.solvers.two_price import relative_values

_METHOD_VERSION = 1
_TOLERANCE = 1e-8
_LARGE_TOLERANCE = 1e-4  # beyond _LARGE matches × periods
_LARGE = 2_000
_GROUP_MATCHES = 500  # small components share an LP, up to about this size
_RUN_PERIODS = 12  # periods that warm-start one another. Fixed, so results do not depend on the core count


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
        return float(self.period_bounds @ self.market.minutes_by_period(start, end) / (end - start))


def solve_relaxation(scenario: Scenario, *, allow_reject: bool = False, progress: bool = False) -> Relaxation:
    """Solve the relaxation, in which each type's arrivals need only be shared out on average.

    The bound is the Lagrangian at the prices found, so it is never below the LP's optimum. It is within
    1e-8 of it (relative), or 1e-4 when matches × periods is over 2,000. Prices are cached by content.
    """
    from ridematch_env.solvers.columns import Duals, Subproblem  # slow to import, as it loads HiGHS

    market, allow_reject = make_market(scenario), check_flag("allow_reject", allow_reject)
    key = f"relaxation-{_METHOD_VERSION}-{market.fingerprint}-{'reject' if allow_reject else 'assign'}"
    shapes = {"prices": market.rates.shape, "subsidies": (market.num_periods, 2, market.num_matches)}
    duals = cache.load(key, shapes)
    if duals is None:
        duals = {name: np.zeros(shape) for name, shape in shapes.items()}
        _find_duals(market, allow_reject, progress, **duals)
        cache.store(key, duals)

    bounds = np.empty(market.num_periods)
    values = np.empty((market.num_periods, market.num_matches, 2 * market.capacity + 1))
    for period in range(market.num_periods):
        whole = Subproblem(market, period, np.arange(market.num_matches), allow_reject)
        here = Duals(duals["prices"][period, whole.types], duals["subsidies"][period])
        bounds[period], _, differences, _ = whole.respond(here)
        values[period] = relative_values(differences)
    return Relaxation(float(bounds.mean()), bounds, duals["prices"], values, market)


def _find_duals(market: Market, allow_reject: bool, progress: bool, prices: np.ndarray, subsidies: np.ndarray) -> None:
    from ridematch_env.solvers.columns import Subproblem

    tolerance = _LARGE_TOLERANCE if market.num_matches * market.num_periods > _LARGE else _TOLERANCE
    families = _identical_components(market)
    groups = list(_grouped([family[0] for family in families]))
    by_demand = np.argsort(market.rates.sum(axis=1), kind="stable").tolist()
    runs = [by_demand[start : start + _RUN_PERIODS] for start in range(0, len(by_demand), _RUN_PERIODS)]
    work = market.num_periods * sum(map(len, groups))

    with progress_bar("upper bound", work, progress) as advance:

        def solve_run(matches: np.ndarray, periods: list[int]) -> None:
            policies = None
            for period in periods:
                problem = Subproblem(market, period, matches, allow_reject)
                duals, policies = problem.solve(tolerance, policies)
                prices[period, problem.types], subsidies[period][:, matches] = duals
                advance(len(matches))

        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(lambda job: solve_run(*job), [(group, run) for group in groups for run in runs]))

    for solved, *copies in families:
        for copy in copies:
            prices[:, market.match_types[:, copy]] = prices[:, market.match_types[:, solved]]
            subsidies[..., copy] = subsidies[..., solved]


def _identical_components(market: Market) -> list[list[NDArray[np.intp]]]:
    """The matches of each connected component, in families that have the same numbers in the same order."""
    from scipy.sparse import coo_array, csgraph

    graph = coo_array((np.ones(market.num_matches), tuple(market.match_types)), (market.num_types,) * 2)
    labels = csgraph.connected_components(graph, directed=False)[1][market.match_types[0]]
    order = np.argsort(labels, kind="stable")
    families: dict[bytes, list[NDArray[np.intp]]] = {}
    for matches in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        types, ends = np.unique(market.match_types[:, matches], return_inverse=True)
        terms = (market.rewards[matches], market.renege_rates[:, matches], market.penalties[:, matches])
        content = b"".join(part.tobytes() for part in (ends, market.rates[:, types], *terms))
        families.setdefault(content, []).append(matches)
    return list(families.values())


def _grouped(components: list[NDArray[np.intp]]) -> Iterator[NDArray[np.intp]]:
    group: list[int] = []
    for component in sorted(components, key=len, reverse=True):
        group.extend(component)
        if len(group) >= _GROUP_MATCHES:
            yield np.array(group)
            group = []
    if group:
        yield np.array(group)
