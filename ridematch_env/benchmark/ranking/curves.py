"""Learning curves, as SVG text: a panel for each task."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import NamedTuple

from ridematch_env.benchmark.ranking import svg
from ridematch_env.benchmark.ranking.learners import Board, Curve

_PANEL_WIDTH, _PANEL_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 440, 270, 46, 30, 28, 26
_LEGEND_WIDTH, _LEGEND_ROW = 176, 20
_COLORS = {
    "ppo_warm": "#d55e00",
    "ppo_average": "#e69f00",
    "ppo_slots": "#cc79a7",
    "ppo_mlp": "#8c8c8c",
    "dqn": "#56b4e9",
    "differential_q": "#009e73",
    "marginal": "#0072b2",
}
_OTHER_COLORS = ("#000000", "#7b2fbe", "#a50f15", "#6b4f1d", "#00585e")
_DASHED, _DOTTED = 'stroke-dasharray="6 4"', 'stroke-dasharray="2 3"'


class _Pen(NamedTuple):
    """A learner's look. A faint one is shown for comparison only."""

    name: str
    color: str
    informed: bool
    faint: bool
    curves: list[Curve]

    @property
    def label(self) -> str:
        mark = " (full run)" if self.faint else " (informed)" * self.informed
        return svg.shortened(self.name, 13 if mark else 22) + mark

    @property
    def style(self) -> str:
        weight = 'stroke-width="1.2" stroke-opacity="0.55"' if self.faint else 'stroke-width="2"'
        return weight + f" {_DASHED}" * self.informed


def curves_plot(board: Board, behind: Board | None = None) -> str:
    """Each learner's lead over BI, with its interval. The curves of `behind` are drawn faintly, on the same tasks."""
    panels, spare = board.curves_by_task, cycle(_OTHER_COLORS)
    settings = [curves[0].records[0].comparable[2] for curves in panels]
    pens = [
        _Pen(row.learner, _COLORS.get(row.learner) or next(spare), row.group == "informed", each is behind, row.curves)
        for each in filter(None, (board, behind))
        for row in each.standings
        if any(curve.records[0].comparable[2] in settings for curve in row.curves)
    ]
    across = min(len(panels), 2)
    width, top = 2 * _PANEL_WIDTH, _LEGEND_ROW * (1 + math.ceil((len(pens) + 1) / 5))
    caption = "Reward a minute above BI, by steps of training. The scale is stretched near BI. Bands are 95% intervals."
    parts = [svg.text(width / 2, 15, caption, "middle", svg.MUTED)]
    keys = [*((pen.label, pen.color, pen.style) for pen in pens), ("shipped marginal", svg.INK, _DOTTED)]
    for position, (label, color, style) in enumerate(keys):
        x, y = 10 + position % 5 * _LEGEND_WIDTH, _LEGEND_ROW * (position // 5 + 1.7)
        parts += [svg.line(x, y, x + 22, y, color, style), svg.text(x + 27, y + 4, label, "start")]
    for position, (curves, setting) in enumerate(zip(panels, settings, strict=True)):
        drawn = [(pen, each) for pen in pens for each in pen.curves if each.records[0].comparable[2] == setting]
        left = position % 2 * _PANEL_WIDTH + (2 - across) * _PANEL_WIDTH / 2
        parts += _panel(curves[0], drawn, left, top + position // 2 * _PANEL_HEIGHT)
    return svg.picture(width, top + math.ceil(len(panels) / 2) * _PANEL_HEIGHT, caption, parts)


def _panel(first: Curve, drawn: Sequence[tuple[_Pen, Curve]], left: float, top: float) -> Iterator[str]:
    bi = first.references["bi"].mean
    marginal = first.references["marginal"].mean - bi
    leads = [(pen, curve.steps, curve.above_bi) for pen, curve in drawn]
    means = [0, marginal, *(lead.mean for *_, curve in leads for lead in curve)]
    # Linear within about `unit` of BI, and logarithmic beyond.
    unit = max(abs(marginal), max(means), 0.01 * abs(first.references["random"].mean - bi), 1e-9) / 2
    low, high = math.asinh(min(means) / unit) - 0.25, math.asinh(max(means) / unit) + 0.35
    steps = sorted({each for _, checkpoints, _ in leads for each in checkpoints})
    start, end, roof, floor = left + _LEFT, left + _PANEL_WIDTH - _RIGHT, top + _TOP, top + _PANEL_HEIGHT - _BOTTOM

    def x(count: int) -> float:
        share = math.log(count / steps[0], steps[-1] / steps[0]) if len(steps) > 1 else 0.5
        return start + 8 + share * (end - start - 16)

    def y(lead: float) -> float:
        return floor - min(max((math.asinh(lead / unit) - low) / (high - low), 0), 1) * (floor - roof)

    yield svg.text((start + end) / 2, roof - 8, svg.shortened(first.task, 50), "middle")
    for count in steps:
        yield svg.line(x(count), roof, x(count), floor, svg.GRID)
        yield svg.text(x(count), floor + 15, f"{count:,}", "middle", svg.MUTED)
    for sign, reach in ((1, high), (-1, -low)):
        previous = y(0)
        for tick in _ticks(unit / 2, unit * math.sinh(reach)):
            if abs(y(sign * tick) - previous) >= 15:
                previous = y(sign * tick)
                yield svg.line(start, previous, end, previous, svg.GRID)
                yield svg.text(start - 5, previous + 4, f"{sign * tick:+g}", "end", svg.MUTED)
    for pen, checkpoints, curve in leads:
        ends = [(x(count), lead.ci95) for count, lead in zip(checkpoints, curve, strict=True) if lead.ci95]
        band = [(at, y(each[0])) for at, each in ends] + [(at, y(each[1])) for at, each in reversed(ends)]
        if not pen.faint:
            yield svg.path(band, f'fill="{pen.color}" opacity="0.09"' + f' stroke="{pen.color}"' * (len(ends) == 1))
    yield svg.line(start, y(0), end, y(0), svg.INK)
    yield svg.text(start - 5, y(0) + 4, "BI", "end")
    yield svg.line(start, y(marginal), end, y(marginal), svg.INK, _DOTTED)
    for pen, checkpoints, curve in reversed(leads):
        points = [(x(count), y(lead.mean)) for count, lead in zip(checkpoints, curve, strict=True)]
        yield svg.path(points, f'fill="none" stroke="{pen.color}" {pen.style}')
        yield from (svg.dot(*point, 2.5, pen.color) for point in points if not pen.faint)


def _ticks(least: float, most: float) -> list[float]:
    decades = range(math.floor(math.log10(least)), math.ceil(math.log10(max(most, least))) + 1)
    return [tick for decade in decades for digit in (1, 2, 5) if least <= (tick := digit * 10.0**decade) <= most]
