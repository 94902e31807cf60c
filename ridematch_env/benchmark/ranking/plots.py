"""The plots of finished policies."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ridematch_env.benchmark.ranking.pictures import (
    GRID,
    INK,
    MUTED,
    Dots,
    Line,
    Picture,
    Shape,
    Words,
    shortened,
    ticks,
)
from ridematch_env.benchmark.ranking.tables import Division, TaskTable
from ridematch_env.evaluation.intervals import Estimate

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW, _BOTTOM = 760, 170, 70, 34, 24, 46
_DOT = "#0072b2"


class _Row(NamedTuple):
    name: str
    value: Estimate
    each_run: Sequence[float] = ()


def task_plot(table: TaskTable) -> Picture:
    rows = [_Row(entry.record.policy, entry.reward_rate, entry.each_run) for entry in table.entries]
    ceiling = "upper bound" if table.first.optimum is None else "optimum"
    return _dot_plot(rows, f"{table.first.task}: reward a minute", ceiling, table.ceiling, f"{{:.{table.digits}f}}")


def overall_plot(division: Division) -> Picture:
    rows = []
    for row in division.standings:
        low, high = row.gap_closed.ci95 or (row.gap_closed.mean,) * 2
        rows.append(_Row(row.policy, Estimate(100 * row.gap_closed.mean, (100 * low, 100 * high))))
    count = len(division.ungrouped) + len(division.groups)
    label = f"% of the gap from greedy to the ceiling that is closed, mean of {count} tasks"
    return _dot_plot(rows, label, "ceiling", 100, "{:.1f}%")


def _dot_plot(rows: Sequence[_Row], label: str, ceiling_name: str, ceiling: float | None, form: str) -> Picture:
    """A dot and an interval for each row, over a small dot for each of several runs. Any ceiling is a dashed line."""
    top = max(row.value.mean for row in rows) if ceiling is None else ceiling
    # Entries far below greedy would squeeze all the others together, so they are marked as off the scale.
    greedy = next((row.value.mean for row in rows if row.name == "greedy" and row.value.mean < top), None)
    cut = -math.inf if greedy is None else greedy - (top - greedy) / 2
    extent = [top]
    for row in rows:
        if row.value.mean >= cut:
            extent += [row.value.mean, *(row.value.ci95 or ()), *row.each_run]
    margin = 0.04 * (max(extent) - min(extent)) or 1.0
    low, high = min(extent) - margin, max(extent) + margin
    floor = _TOP + _ROW * len(rows)

    def x(value: float) -> float:
        return _LEFT + (value - low) / (high - low) * (_WIDTH - _LEFT - _RIGHT)

    shapes: list[Shape] = []
    for tick in ticks(low, high):
        shapes.append(Line([(x(tick), _TOP), (x(tick), floor)], GRID))
        shapes.append(Words(x(tick), floor + 15, f"{tick:g}", "middle", MUTED))
    if ceiling is not None:
        shapes.append(Line([(x(ceiling), _TOP - 8), (x(ceiling), floor)], INK, dashes=(5, 4)))
        shapes.append(Words(x(ceiling), _TOP - 14, f"{ceiling_name} {form.format(ceiling)}", "middle"))
    for position, (name, value, each_run) in enumerate(rows):
        y = _TOP + _ROW * (position + 0.5)
        shapes += [
            Words(_LEFT - 10, y + 4, shortened(name), "end"),
            Line([(_LEFT, y), (_WIDTH - _RIGHT, y)], GRID),
            Words(_WIDTH - 8, y + 4, form.format(value.mean), "end", MUTED),
        ]
        if value.mean < cut:
            shapes.append(Words(_LEFT, y + 4, "◀ off the scale", color=_DOT))
            continue
        start, end = value.ci95 or (value.mean, value.mean)
        shapes += [Line([(x(start), y), (x(end), y)], _DOT, width=2), Dots([(x(value.mean), y)], _DOT, radius=4)]
        if len(each_run) > 1:
            shapes.append(Dots([(x(rate), y + 8) for rate in each_run], _DOT, radius=1.7, opacity=0.6))
    shapes.append(Words((_LEFT + _WIDTH - _RIGHT) / 2, floor + 36, label, "middle", MUTED))
    return Picture(_WIDTH, floor + _BOTTOM, label, shapes)
