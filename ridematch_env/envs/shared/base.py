"""What the single and the vector envs share: their settings, and their link to the engine."""

import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete

from ridematch_env.engine.counting.episode_statistics import EpisodeStatistics
from ridematch_env.engine.env_step import first_masked_lane
from ridematch_env.engine.observing.features import features_of
from ridematch_env.engine.simulator import StartTime
from ridematch_env.envs.rendering import RENDER_MODES, make_viewer
from ridematch_env.envs.shared.options import EnvOptions, Options
from ridematch_env.envs.spaces import box
from ridematch_env.errors import RideMatchError, check_flag, unknown_name
from ridematch_env.layouts import layout_named
from ridematch_env.market import Market
from ridematch_env.scenarios import Scenario, make_market


class Core:
    """An env's lanes and settings."""

    def __init__(self, scenario: Scenario | None, lanes: int, options: Options) -> None:
        if scenario is None:
            raise RideMatchError('scenario is missing: give a name or a file, such as scenario="city.json"')
        if options.render_mode is not None and options.render_mode not in RENDER_MODES:
            raise unknown_name("render_mode", options.render_mode, RENDER_MODES)
        self.market = make_market(
            scenario,
            zeta=options.zeta,
            capacity=options.capacity,
            demand_scale=options.demand_scale,
            horizon=options.horizon,
        )
        self.observation = options.observation
        self._look_up_layout()
        self.observation_space: Any = box(self.layout.size(self.market), self.layout)
        self.action_space: Any = Discrete(self.market.max_degree + 1)
        self.strict = check_flag("strict", options.strict)
        self.render_mode = options.render_mode
        self.simulator = options.simulator(self.market, lanes)
        self.started = False
        self._viewer: Any = None

    def options(self) -> EnvOptions:
        """The keyword arguments that make another env like this one, given its market."""
        uncertainty = self.simulator.uncertainty
        return {
            "start_time": self.simulator.start_time,
            "allow_reject": self.simulator.allow_reject,
            "observation": self.observation,
            "strict": self.strict,
            "demand_noise": uncertainty.demand_noise,
            "refusal": uncertainty.refusal,
            "patience_shape": uncertainty.patience_shape,
            "replay": uncertainty.replay,
        }

    def statistics(self, lane: int) -> EpisodeStatistics:
        self.require_reset()
        return self.simulator.statistics(lane)

    def true_market(self, lane: int) -> Market:
        self.require_reset()
        return self.simulator.true_market(lane)

    def queues(self, lane: int) -> np.ndarray:
        return self.simulator.queues()[lane].copy()

    def require_reset(self) -> None:
        if not self.started:
            raise ResetNeeded("call reset() first")

    def refuse_masked(self, actions: np.ndarray) -> None:
        """For `strict`: raise, before anything changes, if any lane's action is masked."""
        lane = first_masked_lane(self.simulator.tables, self.simulator.state, actions)
        if lane >= 0:
            name = self.market.type_names[self.simulator.state.lanes["traveler_type"][lane]]
            where = f" in lane {lane}" if len(actions) > 1 else ""
            raise lane_error(lane, f"action {actions[lane]} is masked for this arrival ({name!r}){where}")

    def render(self, lane: int) -> Any:
        if self.render_mode is None:
            warnings.warn('render() needs a render_mode, such as render_mode="ansi"', stacklevel=3)
            return None
        self.require_reset()
        if self._viewer is None:
            self._viewer = make_viewer(self.market, self.render_mode)
        return self._viewer.render(self.simulator, lane)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_viewer": None, "layout": None, "features": None, "column_constants": None}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._look_up_layout()

    def _look_up_layout(self) -> None:
        """One step kernel serves every kind: it writes the local columns, in rows of the layout's width."""
        self.layout = layout = layout_named(self.observation)
        self.features = features_of(self.market)._replace(row=layout.width)
        self.column_constants = layout.extra_columns.constants(self.market) if layout.extra_columns else None


def lane_error(lane: int, message: str) -> RideMatchError:
    error = RideMatchError(message)
    error.lane = lane
    return error


def start_time_of(options: dict[str, Any] | None) -> StartTime | None:
    """The start time that reset options ask for, if any."""
    for name in (options or {}).keys() - {"start_time"}:
        warnings.warn(f"ignoring the unknown reset option {name!r}; 'start_time' is known", stacklevel=3)
    return (options or {}).get("start_time")
