"""Where a market's duals come from: the package, the user's cache, or the solver.

Optimal duals are not unique, and which ones are found depends on the method and on the version of HiGHS. So those of
the benchmark's markets ship with the package, and a cache entry names what made it.
"""

import contextlib
import os
from importlib import metadata
from pathlib import Path

import numpy as np
import platformdirs

from ridematch_env._files import pack_arrays, unpack_arrays, write_atomic
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market

SHIPPED = Path(__file__).parent / "shipped"
METHOD = 2  # goes up whenever a change to the solver may give other duals

_UNUSABLE = (OSError, RideMatchError, RuntimeError)  # of the cache; the last is for a user with no home folder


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
    duals = _cached(key, shapes)
    if duals is None or (duals["subsidies"] < 0).any():  # a negative subsidy would give no bound
        from ridematch_env.solvers.decomposition import find_duals  # slow to import, as it loads HiGHS

        duals = find_duals(market, allow_reject, progress)
        with contextlib.suppress(*_UNUSABLE):
            write_atomic(_cache_file(key), pack_arrays(duals))
    return duals


def _cache_file(key: str) -> Path:
    return Path(os.environ.get("RIDEMATCH_CACHE_DIR") or platformdirs.user_cache_dir("ridematch")) / f"{key}.npz"


def _cached(key: str, shapes: dict[str, tuple[int, ...]]) -> dict[str, np.ndarray] | None:
    """The arrays stored under `key`, if they are whole and have these shapes. A corrupt cache only costs time."""
    try:
        arrays = unpack_arrays(_cache_file(key).read_bytes())
    except _UNUSABLE:
        return None
    return arrays if {name: array.shape for name, array in arrays.items()} == shapes else None
