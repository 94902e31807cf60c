"""What the pictures share: colours, the district map, and saving. Importing this needs matplotlib."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patheffects, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from ridematch_env._files import PathLike, atomic_path
from ridematch_env._text import printable
from ridematch_env.districts import Districts
from ridematch_env.errors import unknown_name

ROLE_COLORS = ("#0072b2", "#d55e00")
POLICY_COLORS = {
    "bi": "#0072b2",
    "priced": "#009e73",
    "greedy": "#e69f00",
    "myopic": "#cc79a7",
    "jlq": "#7f7f7f",
    "bound": "black",
}
_HALF_LETTER, _HALF_LINE = 0.0068, 0.012  # a label's size, as shares of the map's
PICTURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")


def plain(text: str, longest: int = 200) -> str:
    """`text` for matplotlib to draw as it is, and not as a formula; cut to `longest` characters."""
    text = printable(text)
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def district_points(districts: Districts) -> np.ndarray:
    """(D, 2) positions, with east to the right and both axes on one scale."""
    if not districts.geographic:
        return districts.coordinates
    lat, lon = districts.coordinates.T
    east = (lon - lon[0] + 180) % 360 - 180
    return np.column_stack([east * np.cos(np.radians(lat.mean())), lat])


def draw_districts(axes: Axes, districts: Districts) -> None:
    """Mark the districts, and name each on whichever side has room. A name with no room is left out."""
    points = district_points(districts)
    span = float(np.ptp(points, axis=0).max()) or 1.0
    axes.scatter(points[:, 0], points[:, 1], s=9, color="#3c4043", zorder=3)
    halo = [patheffects.withStroke(linewidth=2, foreground="white")]
    centres, reaches = list(points), [np.full(2, 0.004 * span)] * len(points)  # boxes that are taken
    for name, point in zip(districts.names, points, strict=True):
        label = plain(name, 22)
        reach = span * np.array([_HALF_LETTER * len(label), _HALF_LINE])
        for side in ((0, -1), (0, 1), (1, 0), (-1, 0)):
            centre = point + side * (reach + 0.01 * span)
            if (np.abs(centre - centres) >= reach + reaches).any(axis=1).all():
                centres.append(centre)
                reaches.append(reach)
                axes.text(centre[0], centre[1], label, size=7, ha="center", va="center", zorder=6, path_effects=halo)
                break
    low, high = points.min(axis=0) - 0.09 * span, points.max(axis=0) + 0.09 * span
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()


def draw_arrow(axes: Axes, start: Any, end: Any, *, bend: float = 0.0, **style: Any) -> FancyArrowPatch:
    arrow = FancyArrowPatch(
        start,
        end,
        arrowstyle="-|>",
        mutation_scale=14,
        shrinkB=8,
        connectionstyle=f"arc3,rad={bend}",
        zorder=4,
        **style,
    )
    axes.add_artist(arrow)
    return arrow


def tidy(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e8eaed", lw=0.6)
    axes.set_axisbelow(True)


def check_picture_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in PICTURE_SUFFIXES:
        raise unknown_name("picture format", Path(path).suffix, PICTURE_SUFFIXES)


def save_figure(figure: Figure, path: PathLike) -> None:
    check_picture_path(path)
    with atomic_path(path) as scratch, rc_context({"svg.hashsalt": "ridematch"}):
        figure.savefig(scratch, dpi=110)
