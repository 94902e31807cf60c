"""Viewers. Each turns a `Scene` into text, pixels or a window, and none of them changes the state."""

from typing import Any

from ridematch_env.envs.rendering.text import TextViewer
from ridematch_env.errors import import_extra
from ridematch_env.market import Market

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 8


def make_viewer(market: Market, mode: str) -> Any:
    if mode == "ansi":
        return TextViewer(market)
    import_extra("matplotlib", "plot")
    from ridematch_env.envs.rendering.picture import PictureViewer

    return PictureViewer(market, window_fps=RENDER_FPS if mode == "human" else None)
