"""The keyword arguments that every env takes, for editors, type checkers and `help()`."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar

from ridematch_env.engine.simulator import Simulator, StartTime
from ridematch_env.errors import RideMatchError, unknown_name
from ridematch_env.market import Market
from ridematch_env.scenarios import Scenario, make_market
from ridematch_env.uncertainty import ReplaySource, Uncertainty, same_forecast, under_forecast

_Function = TypeVar("_Function", bound=Callable[..., Any])


class ShownForecast(NamedTuple):
    """The `forecast` in the options of an env that shows another market than its scenario.

    `RideMatchEnv(env.market, **env.options())` must be an env like it, so this remembers what `env.market` stands for.
    """

    market: Market
    scenario: Market


class EnvOptions(TypedDict, total=False):
    """The keyword arguments of every env. `RideMatchEnv` describes them."""

    zeta: float | None
    capacity: int | None
    demand_scale: float
    horizon: float | None
    start_time: float | Literal["random"]
    allow_reject: bool
    observation: str
    strict: bool
    demand_noise: float
    refusal: float
    patience_shape: float
    replay: ReplaySource | None
    hidden: int | None
    forecast: Scenario | ShownForecast | None
    render_mode: str | None


@dataclass(frozen=True, kw_only=True)
class Options:
    """`EnvOptions`, with their defaults."""

    zeta: float | None = None
    capacity: int | None = None
    demand_scale: float = 1.0
    horizon: float | None = None
    start_time: StartTime = 0.0
    allow_reject: bool = False
    observation: str = "local"
    strict: bool = False
    demand_noise: float = 0.0
    refusal: float = 0.0
    patience_shape: float = 1.0
    replay: ReplaySource | None = None
    hidden: int | None = None
    forecast: Scenario | ShownForecast | None = None
    render_mode: str | None = None

    def simulator(self, scenario: Scenario, lanes: int) -> Simulator:
        """Lanes of the scenario, with every change to it that these options ask for."""
        forecast = self.forecast
        if isinstance(forecast, ShownForecast):
            if isinstance(scenario, Market) and same_forecast(scenario, forecast.market):
                scenario = under_forecast(scenario, forecast.scenario)
            forecast = forecast.market
        market = make_market(
            scenario, zeta=self.zeta, capacity=self.capacity, demand_scale=self.demand_scale, horizon=self.horizon
        )
        uncertainty = Uncertainty.checked(
            self.demand_noise, self.refusal, self.patience_shape, self.replay, self.hidden
        )
        simulator = Simulator(
            market, lanes, start_time=self.start_time, allow_reject=self.allow_reject, uncertainty=uncertainty
        )
        if forecast is not None:
            simulator.show(read_forecast(forecast))
        return simulator


def read_forecast(forecast: Scenario) -> Market:
    try:
        return make_market(forecast)
    except RideMatchError as error:
        raise RideMatchError(f"the forecast cannot be read: {error}") from None


def takes_env_options(function: _Function) -> _Function:
    """Spell out a function's final `**options` in its signature, and name the nearest keyword to a misspelt one."""
    given = inspect.signature(function)
    parameters = [*list(given.parameters.values())[:-1], *inspect.signature(Options).parameters.values()]
    signature = given.replace(parameters=parameters)
    owner = function.__qualname__.removesuffix(".__init__")
    known = [name for name in signature.parameters if name != "self"]

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        if unknown := sorted(keywords.keys() - known):
            raise TypeError(f"{owner}: {unknown_name('keyword', unknown[0], known)}")
        return function(*arguments, **keywords)

    checked.__signature__ = signature  # type: ignore[attr-defined]
    return checked  # type: ignore[return-value]
