"""A plot as a list of lines, dots and words. It becomes SVG text in any install, and PDF or PNG with matplotlib."""

import math
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ridematch_env._files import PathLike, atomic_path, write_atomic
from ridematch_env._text import printable
from ridematch_env.errors import import_extra, unknown_name

INK, MUTED, GRID = "#202124", "#5f6368", "#e8eaed"
SUFFIXES = (".pdf", ".png", ".svg")
FONT_SIZE = 12

Point = tuple[float, float]  # in pixels, from the top left


class Line(NamedTuple):
    points: Sequence[Point]
    color: str
    width: float = 1
    dashes: tuple[float, ...] = ()


class Dots(NamedTuple):
    points: Sequence[Point]
    color: str
    radius: float
    opacity: float = 1


class Words(NamedTuple):
    """`y` is the baseline."""

    x: float
    y: float
    text: str
    anchor: Literal["start", "middle", "end"] = "start"
    color: str = INK
    bold: bool = False


Shape = Line | Dots | Words


class Picture(NamedTuple):
    """Later shapes cover earlier ones. `label` describes it to a reader who cannot see it."""

    width: int
    height: int
    label: str
    shapes: Sequence[Shape]

    def svg(self) -> str:
        size = f'viewBox="0 0 {self.width} {self.height}" width="{self.width}"'
        font = f'font-family="Helvetica, Arial, sans-serif" font-size="{FONT_SIZE}"'
        about = f'role="img" aria-label="{escape(printable(self.label))}"'
        opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font} {about}>'
        paper = f'<rect width="{self.width}" height="{self.height}" fill="white"/>'
        return "\n".join([opening, paper, *map(_element, self.shapes), "</svg>\n"])

    def save(self, path: PathLike) -> None:
        check_picture_path(path)
        if Path(path).suffix.lower() == ".svg":
            write_atomic(path, self.svg())
            return
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        figure = Figure(figsize=(self.width / 72, self.height / 72))  # so that a pixel is a point
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, self.width), ylim=(self.height, 0))
        axes.set_axis_off()
        with atomic_path(path) as scratch, rc_context({"pdf.fonttype": 42, "lines.scale_dashes": False}):
            for layer, shape in enumerate(self.shapes):
                _draw(axes, shape, layer)
            figure.savefig(scratch, dpi=200)


def check_picture_path(path: PathLike) -> None:
    """Refuse a format that cannot be written here."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise unknown_name("picture format", suffix, SUFFIXES)
    if suffix != ".svg":
        import_extra("matplotlib", "plot")


def shortened(name: str, longest: int = 24) -> str:
    """Cut in the middle, since names differ at their start and settings at their end."""
    name, half = printable(name), (longest - 1) // 2
    return name if len(name) <= longest else f"{name[:half]}…{name[-half:]}"


def ticks(low: float, high: float) -> list[float]:
    """Up to ten round numbers in a range."""
    decade = 10.0 ** math.floor(math.log10((high - low) / 8))
    step = next(step for step in (decade, 2 * decade, 5 * decade, 10 * decade) if (high - low) / step <= 9)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _element(shape: Shape) -> str:
    if isinstance(shape, Words):
        weight = ' font-weight="bold"' if shape.bold else ""
        place = f'x="{shape.x:.1f}" y="{shape.y:.1f}" text-anchor="{shape.anchor}"'
        return f'<text {place} fill="{shape.color}"{weight}>{escape(printable(shape.text))}</text>'
    if isinstance(shape, Dots):
        circles = "".join(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{shape.radius}"/>' for x, y in shape.points)
        return f'<g fill="{shape.color}" fill-opacity="{shape.opacity}">{circles}</g>'
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in shape.points)
    dashes = f' stroke-dasharray="{" ".join(map(str, shape.dashes))}"' if shape.dashes else ""
    return f'<polyline points="{points}" fill="none" stroke="{shape.color}" stroke-width="{shape.width}"{dashes}/>'


def _draw(axes: Any, shape: Shape, layer: int) -> None:
    style = {"color": shape.color, "zorder": layer}
    if isinstance(shape, Words):
        side = {"start": "left", "middle": "center", "end": "right"}[shape.anchor]
        font = {"size": 0.9 * FONT_SIZE, "weight": "bold" if shape.bold else "normal"}  # its letters are wider
        axes.text(shape.x, shape.y, printable(shape.text), ha=side, parse_math=False, usetex=False, **font, **style)
        return
    xs, ys = zip(*shape.points, strict=True)
    if isinstance(shape, Dots):
        axes.plot(xs, ys, "o", markersize=2 * shape.radius, markeredgewidth=0, alpha=shape.opacity, **style)
    else:
        axes.plot(xs, ys, linewidth=shape.width, linestyle=(0, shape.dashes) if shape.dashes else "-", **style)
