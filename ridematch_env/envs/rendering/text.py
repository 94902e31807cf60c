"""The "ansi" viewer."""

import numpy as np

from ridematch_env._text import printable
from ridematch_env.engine.simulator import Simulator
from ridematch_env.envs.rendering.scene import NOTABLE_SURGE, read_scene
from ridematch_env.market import ROLES, Market

_MOST_PLACES = 6


class TextViewer:
    def __init__(self, market: Market) -> None:
        self._market = market

    def render(self, simulator: Simulator, lane: int) -> str:
        market, scene = self._market, read_scene(simulator, lane)
        places, waiting = market.type_names, scene.waiting
        if market.districts is not None and market.trips is not None:
            places, waiting = market.districts.names, np.bincount(market.trips[:, 0], waiting).astype(int)
        busiest = [at for at in np.argsort(-waiting, kind="stable")[:_MOST_PLACES] if waiting[at]]
        where = ", ".join(f"{printable(places[at])} {waiting[at]}" for at in busiest)
        lines = [
            scene.headline,
            f"Waiting: {scene.crowd}" + (f"; most at {where}" if where else ""),
            f"Arrival ({ROLES[scene.role]}): {printable(market.type_names[scene.traveler_type])}",
            "  action   reward  queue              partner",
        ]
        if scene.surges is not None:
            highest = [at for at in np.argsort(-scene.surges)[:_MOST_PLACES] if scene.surges[at] > NOTABLE_SURGE]
            above = ", ".join(f"{printable(places[at])} {scene.surges[at] - 1:+.0%}" for at in highest)
            lines.insert(2, f"Above the forecast: {above or 'nowhere'}")
        for option in scene.candidates:
            partner = printable(market.type_names[option.partner_type])
            lines.append(f"  {option.action:6} {option.reward:8.2f}  {option.status:18} {partner}")
        return "\n".join(lines) + "\n"

    def close(self) -> None:
        """Text holds no resources."""
