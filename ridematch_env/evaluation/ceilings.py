"""The upper bound over seeded episodes. Those of the suites' true markets ship with the package."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ridematch_env.envs import RideMatchEnv
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market
from ridematch_env.solvers import solve_relaxation
from ridematch_env.solvers.prices import SHIPPED
from ridematch_env.uncertainty import Uncertainty

SHIPPED_BOUNDS = SHIPPED / "true_bounds.json"


class TrueEpisode(NamedTuple):
    """All that decides the bound of one episode."""

    market: Market
    start: float
    allow_reject: bool

    @property
    def key(self) -> str:
        """It names the truth itself, and not its seed, so that a shipped bound cannot go stale."""
        rule = "reject" if self.allow_reject else "assign"
        return f"{self.market.fingerprint}-{rule}-{self.start:.6f}+{self.market.horizon:.6f}"

    def solve(self) -> float:
        """Periods outside the episode are not solved."""
        minutes = self.market.minutes_by_period(self.start, self.start + self.market.horizon)
        met = minutes > 0
        market = self.market if met.all() else replace(self.market, rates=self.market.rates[met])
        bounds = solve_relaxation(market, allow_reject=self.allow_reject).period_bounds
        return float(bounds @ minutes[met] / minutes.sum())


def uncertainty_of(env: RideMatchEnv) -> Uncertainty:
    return env._core.simulator.uncertainty


def true_episodes(env: RideMatchEnv, seeds: Sequence[int]) -> Iterator[TrueEpisode]:
    """It resets `env`."""
    for seed in seeds:
        info = env.reset(seed=seed)[1]
        yield TrueEpisode(env.true_market(), max(round(info["time"] - info["dt"], 9), 0) + 0.0, env.allow_reject)


def true_bounds(
    env: RideMatchEnv, seeds: Sequence[int], advance: Callable[[float], None] = lambda seeds: None
) -> list[float]:
    """The bound of each seed's true market, over its episode. It resets `env`."""
    bounds, known = [], shipped_bounds()
    for episode in true_episodes(env, seeds):
        if episode.key not in known:  # a hidden city's episodes share one
            known[episode.key] = episode.solve()
        bounds.append(known[episode.key])
        advance(1)
    return bounds


def shipped_bounds() -> dict[str, float]:
    try:
        return json.loads(SHIPPED_BOUNDS.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise RideMatchError(f"{SHIPPED_BOUNDS} is damaged; reinstall ridematch-env ({error})") from None
