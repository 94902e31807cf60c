"""How an episode's truth may differ from the forecast that the env shows."""

import os
from dataclasses import dataclass

from ridematch_env.errors import RideMatchError, check_number
from ridematch_env.scenarios import Replay, load_replay

MAX_DEMAND_NOISE = 3.0
MAX_REFUSAL = 0.99
PATIENCE_SHAPES = (0.2, 20.0)

ReplaySource = str | os.PathLike[str] | Replay


@dataclass(frozen=True)
class Uncertainty:
    """What varies between episodes, beyond the chance of arrivals and patience. `RideMatchEnv` describes each."""

    demand_noise: float = 0.0
    refusal: float = 0.0
    patience_shape: float = 1.0
    replay: Replay | None = None

    @classmethod
    def checked(
        cls, demand_noise: float = 0.0, refusal: float = 0.0, patience_shape: float = 1.0, replay: object = None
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
        return cls(demand_noise, refusal, check_number("patience_shape", patience_shape, *PATIENCE_SHAPES), replay)

    @property
    def hides_truth(self) -> bool:
        """Whether an episode's rates or rewards differ from the forecast's."""
        return bool(self.demand_noise or self.refusal or self.replay)

    @property
    def has_bound(self) -> bool:
        """The upper bound and the optimum assume Poisson arrivals and exponential patience."""
        return self.patience_shape == 1 and self.replay is None


CERTAIN = Uncertainty()
