"""The envs that a learner gets: ours, with their steps counted and their seeds the run's own."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from gymnasium.utils import seeding

from ridematch_env.benchmark.learning_track.meter import Meter
from ridematch_env.envs import RideMatchEnv, RideMatchVectorEnv
from ridematch_env.envs.shared.base import Core
from ridematch_env.envs.shared.batch import Batch
from ridematch_env.errors import RideMatchError
from ridematch_env.market import Market

_SIZES = ("name", "horizon", "capacity", "max_degree", "num_matches", "num_types", "num_periods")


def needs_informed(what: str) -> RideMatchError:
    return RideMatchError(
        f"{what} is for informed learners, and this one learns from scratch. "
        "To be ranked with the informed ones, set learn.informed = True after the function"
    )


class MarketOutline(Market):
    """What a scratch learner's env shows of its market: the sizes, which give the layout of an observation."""

    _whole: Market

    def __init__(self, market: Market) -> None:
        object.__setattr__(self, "_whole", market)

    def __getattribute__(self, name: str) -> Any:
        if name in _SIZES:
            return getattr(self._whole, name)
        if not name.startswith("_") and hasattr(self._whole, name):
            raise needs_informed(f"the market (here its {name})")
        return object.__getattribute__(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return MarketOutline, (self._whole,)


class _Refusal:
    """Stands in for a method that would tell the learner too much."""

    def __init__(self, error: RideMatchError) -> None:
        self._why = str(error)

    def __call__(self, *arguments: Any) -> NoReturn:
        raise RideMatchError(self._why)


def enrol(env: Any, core: Core, meter: Meter, informed: bool) -> None:
    """Make a new env the run's own, and hide what its learner may not see."""
    env._meter, seed = meter, meter.fresh_seed()
    meter.adopt(core.simulator)
    if isinstance(core, Batch):
        core.generators = [seeding.np_random(seed + lane)[0] for lane in range(core.lanes)]
    else:
        env.np_random = seeding.np_random(seed)[0]
    vars(core)["true_market"] = _Refusal(RideMatchError("no learner may read an episode's hidden truth"))
    if not informed:
        env.market = MarketOutline(core.market)
        vars(core)["queues"] = env.queues = _Refusal(needs_informed("a view of every queue"))


class CountedEnv(RideMatchEnv):
    _meter: Meter

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return super().reset(seed=self._meter.own_seed(seed), options=options)

    def step(self, action: int) -> Any:
        self._meter.spend(1)
        return super().step(action)

    def fork(self, seed: int | None = None, **options: Any) -> RideMatchEnv:
        meter = self._meter
        with meter.forking():
            twin = super().fork(meter.own_seed(seed) or meter.fresh_seed(), **options)
        meter.adopt(twin._core.simulator)
        return twin

    def options(self) -> NoReturn:
        raise RideMatchError(
            "a second env like this one, such as evaluate makes, would not be counted. "
            "To try a policy out, step run.env() yourself"
        )


class CountedVectorEnv(RideMatchVectorEnv):
    _meter: Meter

    def reset(self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None) -> Any:
        own = self._meter.own_seed
        return super().reset(seed=list(map(own, seed)) if np.iterable(seed) else own(seed), options=options)

    def step(self, actions: Any) -> Any:
        batch = self._batch
        restarting = int(batch.simulator.state.lanes["over"].sum()) if batch.any_over else 0  # these decide nothing
        self._meter.spend(self.num_envs - restarting)
        return super().step(actions)
