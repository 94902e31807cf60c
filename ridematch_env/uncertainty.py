"""How the truth may differ from the forecast that the env shows."""

import os
from dataclasses import dataclass, replace

import numpy as np

from ridematch_env.errors import RideMatchError, check_integer, check_number
from ridematch_env.market import Market
from ridematch_env.scenarios import Replay, load_replay

MAX_DEMAND_NOISE = 3.0
MAX_REFUSAL = 0.99
MAX_HIDDEN = 2**64 - 1
PATIENCE_SHAPES = (0.2, 20.0)

ReplaySource = str | os.PathLike[str] | Replay

_EPISODE_OPTIONS = ("demand_noise", "refusal", "replay")  # each gives every episode a truth of its own
_FORECAST_FIELDS = ("rates", "rewards", "renege_rates", "penalties")


@dataclass(frozen=True)
class Uncertainty:
    """What is unknown, beyond the chance of arrivals and patience. `RideMatchEnv` describes each."""

    demand_noise: float = 0.0
    refusal: float = 0.0
    patience_shape: float = 1.0
    replay: Replay | None = None
    hidden: int | None = None

    @classmethod
    def checked(
        cls,
        demand_noise: float = 0.0,
        refusal: float = 0.0,
        patience_shape: float = 1.0,
        replay: object = None,
        hidden: object = None,
    ) -> "Uncertainty":
        """From the env's keyword arguments."""
        demand_noise = check_number("demand_noise", demand_noise, 0, MAX_DEMAND_NOISE)
        if isinstance(replay, str | os.PathLike):
            replay = load_replay(replay)
        if not isinstance(replay, Replay | None):
            raise RideMatchError(f"replay must be a file or a Replay, not {replay!r}")
        if replay is not None and demand_noise:
            raise RideMatchError("demand_noise does not go with replay, whose demand is as it was recorded")
        refusal = check_number("refusal", refusal, 0, MAX_REFUSAL)
        patience_shape = check_number("patience_shape", patience_shape, *PATIENCE_SHAPES)
        number = None if hidden is None else check_integer("hidden", hidden, 0, MAX_HIDDEN)
        uncertainty = cls(demand_noise, refusal, patience_shape, replay, number)
        if number is not None:
            uncertainty.require_lasting_truth("hidden")
        return uncertainty

    def require_lasting_truth(self, option: str) -> None:
        """Refuse an option that needs all episodes to share one truth, unless they do."""
        if others := [name for name in _EPISODE_OPTIONS if getattr(self, name)]:
            raise RideMatchError(
                f"{option} does not go with {' or '.join(others)}, under which each episode has a truth of its own"
            )

    @property
    def varies_by_episode(self) -> bool:
        """Whether each episode has rates or rewards of its own."""
        return any(getattr(self, name) for name in _EPISODE_OPTIONS)

    @property
    def hides_truth(self) -> bool:
        """Whether the true rates or rewards differ from the scenario's."""
        return self.varies_by_episode or self.hidden is not None

    @property
    def has_bound(self) -> bool:
        """The upper bound and the optimum assume Poisson arrivals and exponential patience."""
        return self.patience_shape == 1 and self.replay is None


CERTAIN = Uncertainty()


def under_forecast(scenario: Market, forecast: Market) -> Market:
    """The scenario with the forecast's rates, rewards, renege rates and penalties."""
    if not _same(scenario, forecast, ("roles", "match_types")):
        raise RideMatchError(
            f"a forecast needs the scenario's types and matches, in the same order: "
            f"those of {forecast!r} differ from those of {scenario!r}"
        )
    if _periods_of(forecast) != _periods_of(scenario):
        raise RideMatchError(
            f"a forecast needs the scenario's periods: it has {_periods_of(forecast)}, "
            f"and {scenario.name!r} has {_periods_of(scenario)}"
        )
    if same_forecast(scenario, forecast):
        return scenario
    shown = replace(scenario, **{name: getattr(forecast, name) for name in _FORECAST_FIELDS})
    return forecast if shown == forecast else shown  # the caches of tables find the very same object soonest


def same_forecast(one: Market, other: Market) -> bool:
    return _same(one, other, _FORECAST_FIELDS)


def _same(one: Market, other: Market, names: tuple[str, ...]) -> bool:
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in names)


def _periods_of(market: Market) -> str:
    if market.num_periods == 1:
        return "constant demand"
    return f"{market.num_periods} periods of {market.period_minutes} minutes"
