"""The upper bound over seeded episodes."""

from collections.abc import Callable, Sequence

from ridematch_env.envs import RideMatchEnv
from ridematch_env.solvers import solve_relaxation
from ridematch_env.uncertainty import Uncertainty


def uncertainty_of(env: RideMatchEnv) -> Uncertainty:
    options = env.options()
    return Uncertainty.checked(
        options["demand_noise"], options["refusal"], options["patience_shape"], options["replay"]
    )


def true_bounds(
    env: RideMatchEnv, seeds: Sequence[int], advance: Callable[[float], None] = lambda seeds: None
) -> list[float]:
    """The bound of each seed's true market, over its episode. It resets `env`."""
    bounds = []
    for seed in seeds:
        info = env.reset(seed=seed)[1]
        start = info["time"] - info["dt"]
        relaxation = solve_relaxation(env.true_market(), allow_reject=env.allow_reject)
        bounds.append(relaxation.bound_between(start, start + env.market.horizon))
        advance(1)
    return bounds
