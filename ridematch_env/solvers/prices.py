"""Where a market's duals come from: the package, the user's cache, or the solver.

Optimal duals are not unique, and which ones are found depends on the method and on the version of HiGHS. So those of
the benchmark's markets ship with the package, and a cache entry names what made it.
"""

from importlib import metadata
from pathlib import Path

import numpy as np

from ridematch_env._cache import keep_cached, load_cached
from ridematch_env._files import unpack_arrays
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market

SHIPPED = Path(__file__).parent / "shipped"
METHOD = 2  # goes up whenever a change to the solver may give other duals


def shipped_file(market: Market, allow_reject: bool) -> Path:
    return SHIPPED / f"{market.fingerprint}-{'reject' if allow_reject else 'assign'}.npz"


def prices_are_shipped(market: Market, allow_reject: bool) -> bool:
    """Whether the market's bound and prices are the same under every version of HiGHS and of our method."""
    return shipped_file(market, allow_reject).is_file()


def solver_name() -> str:
    """All that decides the prices of a market whose prices do not ship, as in "method-2-highspy-1.16.1"."""
    return f"method-{METHOD}-highspy-{metadata.version('highspy')}"


def duals_of(market: Market, allow_reject: bool, progress: bool) -> dict[str, np.ndarray]:
    """The `prices` (P, T) and `subsidies` (P, 2, E), and each period's `looseness` (P,)."""
    periods, file = market.num_periods, shipped_file(market, allow_reject)
    if file.is_file():
        try:
            return unpack_arrays(file.read_bytes()) | {"looseness": np.zeros(periods)}
        except (OSError, RideMatchError) as error:
            raise RideMatchError(f"{file} is damaged; reinstall ridematch-env ({error})") from None
    key = f"relaxation-{solver_name()}-{file.stem}"
    shapes = {"prices": market.rates.shape, "subsidies": (periods, 2, market.num_matches), "looseness": (periods,)}
    duals = load_cached(key, shapes)
    if duals is None or (duals["subsidies"] < 0).any():  # a negative subsidy would give no bound
        from ridematch_env.solvers.decomposition import find_duals  # slow to import, as it loads HiGHS

        duals = find_duals(market, allow_reject, progress)
        keep_cached(key, duals)
    return duals
