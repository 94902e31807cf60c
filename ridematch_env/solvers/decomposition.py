"""Finding a market's duals: its periods and connected components are solved apart, side by side."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csgraph

from ridematch_env._parallel import usable_cores
from ridematch_env._progress import progress_bar
from ridematch_env.market import Market
from ridematch_env.solvers.columns import solve_subproblem
from ridematch_env.solvers.subproblem import Subproblem

_TOLERANCE = 1e-8
_LARGE_TOLERANCE = 1e-4  # beyond _LARGE matches × periods
_LARGE = 2_000
_GROUP_MATCHES = 500  # small components share an LP, up to about this size
_RUN_PERIODS = 12  # periods that warm-start one another. Fixed, so results do not depend on the core count


def find_duals(market: Market, allow_reject: bool, progress: bool = False) -> dict[str, np.ndarray]:
    """Solve for the arrays that `prices.duals_of` describes."""
    prices, subsidies = np.zeros(market.rates.shape), np.zeros((market.num_periods, 2, market.num_matches))
    loose_matches = np.zeros((market.num_periods, market.num_matches))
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
                found = solve_subproblem(problem, tolerance, policies)
                prices[period, problem.types], subsidies[period][:, matches] = found.duals
                loose_matches[period, matches], policies = found.looseness, found.in_use
                advance(len(matches))

        with ThreadPoolExecutor(usable_cores()) as pool:
            list(pool.map(lambda job: solve_run(*job), [(group, run) for group in groups for run in runs]))

    # A group's looseness may all lie in any one of its components, so it counts as often as the commonest does.
    repeats = np.zeros(market.num_matches)
    for solved, *copies in families:
        repeats[solved] = 1 + len(copies)
        for copy in copies:
            prices[:, market.match_types[:, copy]] = prices[:, market.match_types[:, solved]]
            subsidies[..., copy] = subsidies[..., solved]
    by_group = [loose_matches[:, group[0]] * repeats[group].max() for group in groups]
    return {"prices": prices, "subsidies": subsidies, "looseness": np.sum(by_group, axis=0)}


def _identical_components(market: Market) -> list[list[NDArray[np.intp]]]:
    """The matches of each connected component, in families that have the same numbers in the same order."""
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
