"""The "rgb_array" and "human" viewers: a map of the districts, or the bipartite graph where there is none."""

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.markers import MarkerStyle

from ridematch_env._drawing import ROLE_COLORS, district_points, draw_arrow, draw_districts, plain
from ridematch_env.engine.simulator import Simulator
from ridematch_env.envs.rendering.scene import NOTABLE_SURGE, Scene, read_scene
from ridematch_env.market import ROLES, Market

_SIZE = {"figsize": (9.6, 5.6), "dpi": 100}
_READY, _IDLE = "#009e73", "#9aa0a6"
_SURGE, _SURGE_TEXT = "#f0d000", "#8f7a00"
_MOST_LISTED, _MOST_LABELLED, _LONGEST_NAME = 17, 40, 40


class PictureViewer:
    """The background is drawn once; each frame replaces the rest."""

    def __init__(self, market: Market, window_fps: int | None) -> None:
        self._market, self._window_fps = market, window_fps
        if window_fps:
            from matplotlib import pyplot

            self._figure = pyplot.figure(**_SIZE)  # type: ignore[arg-type]
        else:
            self._figure = Figure(**_SIZE)  # type: ignore[arg-type]
            FigureCanvasAgg(self._figure)
        self._axes = self._figure.add_axes((0.01, 0.06, 0.56, 0.85))
        self._changing: list[Any] = []
        if market.districts is not None:
            self._points = district_points(market.districts)
            draw_districts(self._axes, market.districts)
        else:
            self._draw_graph()
        legend = [("◖ drivers waiting", ROLE_COLORS[0]), ("◗ riders waiting", ROLE_COLORS[1])]
        legend += [("→ the arrival", "black"), ("→ a partner waits", _READY), ("→ other candidates", _IDLE)]
        for position, (label, color) in enumerate(legend):
            self._figure.text(0.02 + 0.16 * position, 0.02, label, color=color, size=9)

    def render(self, simulator: Simulator, lane: int) -> np.ndarray | None:
        for artist in self._changing:
            artist.remove()
        scene = read_scene(simulator, lane)
        self._changing = [*self._draw_crowd(scene), *self._draw_arrival(scene), *self._write_panel(scene)]
        if scene.surges is not None:
            self._changing += self._draw_surges(scene.surges)
        canvas: Any = self._figure.canvas
        if self._window_fps and canvas.required_interactive_framework:
            from matplotlib import pyplot

            pyplot.pause(1 / self._window_fps)
            return None
        canvas.draw()
        return None if self._window_fps else np.asarray(canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window_fps:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _draw_graph(self) -> None:
        market, axes = self._market, self._axes
        self._points = np.zeros((market.num_types, 2))
        for role in range(2):
            members = np.flatnonzero(market.roles == role)
            self._points[members, 0] = role
            self._points[members, 1] = 1 - (np.arange(len(members)) + 0.5) / len(members)
            for member in members if len(members) <= _MOST_LABELLED else ():
                label, side = plain(market.type_names[member], 14), "left" if role else "right"
                axes.text(role + (0.1 if role else -0.1), self._points[member, 1], label, ha=side, va="center")
        axes.add_collection(LineCollection(list(self._points[market.match_types.T]), color="#dadce0", zorder=0))
        axes.scatter(self._points[:, 0], self._points[:, 1], s=14, color="#5f6368")
        axes.set(xlim=(-0.5, 1.5), ylim=(0, 1))
        axes.set_axis_off()

    def _draw_crowd(self, scene: Scene) -> list[Any]:
        market, artists = self._market, []
        places = np.arange(market.num_types) if market.trips is None else market.trips[:, 0]
        for role, half in enumerate(("left", "right")):
            counts = np.bincount(places, scene.waiting * (market.roles == role), len(self._points))
            sizes = counts * min(250 if market.trips is None else 90, 3000 / max(counts.max(), 1))
            marker = MarkerStyle("o", fillstyle=half)  # type: ignore[arg-type]
            artists.append(
                self._axes.scatter(
                    self._points[:, 0],
                    self._points[:, 1],
                    s=sizes,
                    marker=marker,
                    color=ROLE_COLORS[role],
                    alpha=0.6,
                    lw=0,
                )
            )
        return artists

    def _draw_surges(self, surges: np.ndarray) -> list[Any]:
        above = surges > NOTABLE_SURGE
        points, excess = self._points[above], surges[above] - 1
        ring: dict[str, Any] = {"s": 3_300, "facecolors": "none", "edgecolors": _SURGE, "zorder": 0, "clip_on": False}
        artists: list[Any] = [self._axes.scatter(points[:, 0], points[:, 1], lw=np.minimum(1 + 6 * excess, 9), **ring)]
        label: dict[str, Any] = {"textcoords": "offset points", "color": _SURGE_TEXT, "size": 8, "weight": "bold"}
        for point, share in zip(points, excess, strict=True):
            artists.append(self._axes.annotate(f"{share:+.0%}", point, (24, 21), **label))
        key = "○ recent demand from here is above the forecast"
        return [*artists, self._figure.text(0.02, 0.055, key, color=_SURGE_TEXT, size=9)]

    def _draw_arrival(self, scene: Scene) -> list[Any]:
        trips, points, artists = self._market.trips, self._points, list[Any]()
        for option in sorted(scene.candidates, key=lambda option: -option.queue):
            ends = [scene.traveler_type, option.partner_type] if trips is None else trips[option.partner_type]
            style = {"color": _READY, "lw": 2.2} if option.queue < 0 else {"color": _IDLE, "lw": 1.0}
            artists.append(draw_arrow(self._axes, *points[ends], bend=0.0 if trips is None else 0.15, **style))
        if trips is None:
            x, y = points[scene.traveler_type]
            artists.append(self._axes.scatter(x, y, s=90, color="black", zorder=5))
        else:
            artists.append(draw_arrow(self._axes, *points[trips[scene.traveler_type]], color="black", lw=2.2))
        return artists

    def _write_panel(self, scene: Scene) -> list[Any]:
        write, names = self._figure.text, self._market.type_names
        artists = [
            write(0.02, 0.945, plain(scene.headline), size=13, weight="bold"),
            write(0.59, 0.87, f"Waiting: {scene.crowd}", size=10),
            write(0.59, 0.81, f"A {ROLES[scene.role]} arrives", size=10, weight="bold"),
            write(0.59, 0.77, plain(_without_role(names[scene.traveler_type]), 58), size=9),
        ]
        rows = [(("", "reward", "partner", "queue"), "#5f6368")]
        for option in scene.candidates[:_MOST_LISTED]:
            partner = _without_role(names[option.partner_type])
            partner = partner if self._market.trips is None else partner.split(" (")[0]
            cells = (str(option.action), f"{option.reward:.1f}", plain(partner, _LONGEST_NAME), option.status)
            rows.append((cells, _READY if option.queue < 0 else "#202124"))
        if len(scene.candidates) > _MOST_LISTED:
            rows.append((("", "", f"and {len(scene.candidates) - _MOST_LISTED} more", ""), "#5f6368"))
        columns = ((0.603, "right"), (0.65, "right"), (0.66, "left"), (0.99, "right"))
        for row, (cells, color) in enumerate(rows):
            for cell, (x, side) in zip(cells, columns, strict=True):
                artists.append(write(x, 0.71 - 0.035 * row, cell, size=8, ha=side, color=color))
        return artists


def _without_role(type_name: str) -> str:
    return type_name.removeprefix("driver ").removeprefix("rider ")
