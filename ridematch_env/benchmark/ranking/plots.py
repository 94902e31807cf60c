"""The plots of finished policies, as SVG text."""

import math
from collections.abc import Sequence

from ridematch_env.benchmark.ranking import svg
from ridematch_env.benchmark.ranking.tables import Division, TaskTable
from ridematch_env.evaluation.intervals import Estimate

_WIDTH, _LEFT, _RIGHT, _TOP, _ROW, _BOTTOM = 760, 170, 70, 34, 24, 46
_DOT = "#0072b2"


def task_plot(table: TaskTable) -> str:
    rows = [(entry.record.policy, entry.reward_rate) for entry in table.entries]
    ceiling = "upper bound" if table.first.optimum is None else "optimum"
    return _dot_plot(rows, f"{table.first.task}: reward a minute", ceiling, table.ceiling, f"{{:.{table.digits}f}}")


def overall_plot(division: Division) -> str:
    rows = []
    for row in division.standings:
        low, high = row.gap_closed.ci95 or (row.gap_closed.mean,) * 2
        rows.append((row.policy, Estimate(100 * row.gap_closed.mean, (100 * low, 100 * high))))
    count = len(division.ungrouped) + len(division.groups)
    label = f"% of the gap from greedy to the ceiling that is closed, mean of {count} tasks"
    return _dot_plot(rows, label, "ceiling", 100, "{:.1f}%")


def _dot_plot(
    rows: Sequence[tuple[str, Estimate]], label: str, ceiling_name: str, ceiling: float | None, form: str
) -> str:
    """A dot and an interval for each row, against a dashed ceiling if there is one."""
    top = max(value.mean for _, value in rows) if ceiling is None else ceiling
    # Entries far below greedy would squeeze all the others together, so they are marked as off the scale.
    greedy = next((value.mean for name, value in rows if name == "greedy" and value.mean < top), None)
    cut = -math.inf if greedy is None else greedy - (top - greedy) / 2
    extent = [top, *(end for _, value in rows if value.mean >= cut for end in value.ci95 or (value.mean,))]
    margin = 0.04 * (max(extent) - min(extent)) or 1.0
    low, high = min(extent) - margin, max(extent) + margin
    floor = _TOP + _ROW * len(rows)

    def x(value: float) -> float:
        return _LEFT + (value - low) / (high - low) * (_WIDTH - _LEFT - _RIGHT)

    parts = []
    for tick in _ticks(low, high):
        parts += [
            svg.line(x(tick), _TOP, x(tick), floor, svg.GRID),
            svg.text(x(tick), floor + 15, f"{tick:g}", "middle", svg.MUTED),
        ]
    if ceiling is not None:
        parts.append(svg.line(x(ceiling), _TOP - 8, x(ceiling), floor, svg.INK, 'stroke-dasharray="5 4"'))
        parts.append(svg.text(x(ceiling), _TOP - 14, f"{ceiling_name} {form.format(ceiling)}", "middle"))
    for position, (name, value) in enumerate(rows):
        y = _TOP + _ROW * (position + 0.5)
        start, end = value.ci95 or (value.mean, value.mean)
        parts += [
            svg.text(_LEFT - 10, y + 4, svg.shortened(name), "end"),
            svg.line(_LEFT, y, _WIDTH - _RIGHT, y, svg.GRID),
            svg.text(_WIDTH - 8, y + 4, form.format(value.mean), "end", svg.MUTED),
        ]
        if value.mean < cut:
            parts.append(svg.text(_LEFT, y + 4, "◀ off the scale", "start", _DOT))
        else:
            parts.append(svg.line(x(start), y, x(end), y, _DOT, 'stroke-width="2"'))
            parts.append(svg.dot(x(value.mean), y, 4, _DOT))
    parts.append(svg.text((_LEFT + _WIDTH - _RIGHT) / 2, floor + 36, label, "middle", svg.MUTED))
    return svg.picture(_WIDTH, floor + _BOTTOM, label, parts)


def _ticks(low: float, high: float) -> list[float]:
    decade = 10.0 ** math.floor(math.log10((high - low) / 8))
    step = next(step for step in (decade, 2 * decade, 5 * decade, 10 * decade) if (high - low) / step <= 9)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
