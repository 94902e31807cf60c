"""The few SVG elements that the plots are made of. They need no plotting library, so the base install can draw."""

from collections.abc import Iterable
from html import escape

from ridematch_env._text import printable

INK, MUTED, GRID = "#202124", "#5f6368", "#e8eaed"


def picture(width: int, height: float, label: str, parts: Iterable[str]) -> str:
    frame = f'viewBox="0 0 {width} {height}" width="{width}" font-family="sans-serif" font-size="12"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {frame} role="img" aria-label="{escape(printable(label))}">'
    return "\n".join([opening, f'<rect width="{width}" height="{height}" fill="white"/>', *parts, "</svg>\n"])


def line(x1: float, y1: float, x2: float, y2: float, color: str, style: str = "") -> str:
    return f'<line x1="{x1:.1f}" y1="{y1:.1f}" x2="{x2:.1f}" y2="{y2:.1f}" stroke="{color}" {style}/>'


def dot(x: float, y: float, radius: float, color: str) -> str:
    return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{color}"/>'


def path(points: Iterable[tuple[float, float]], style: str) -> str:
    return f'<polyline points="{" ".join(f"{x:.1f},{y:.1f}" for x, y in points)}" {style}/>'


def text(x: float, y: float, words: str, anchor: str, color: str = INK) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" fill="{color}">{escape(printable(words))}</text>'


def shortened(name: str, longest: int = 24) -> str:
    name = printable(name)
    return name if len(name) <= longest else "…" + name[1 - longest :]
