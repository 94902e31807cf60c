"""The learning track's published files and tables."""

from pathlib import Path

from ridematch_env.benchmark.learning_track import load_learning_records
from ridematch_env.benchmark.learning_track.tracks import TRACKS
from ridematch_env.benchmark.ranking import Board, rank_learners
from ridematch_env.benchmark.ranking.blocks import markdown_table
from ridematch_env.benchmark.ranking.curves import curves_plot
from ridematch_env.benchmark.ranking.learner_reports import standings_sheet
from ridematch_env.cli.leaderboard import FORMATS


def files_and_tables(root: Path) -> tuple[dict[Path, str], dict[str, str]]:
    [board] = rank_learners(load_learning_records([root / "baselines/learning"]))
    files = {
        root / f"baselines/leaderboard-learning{suffix}": render([], [board]) for suffix, render in FORMATS.values()
    }
    files[root / "docs/images/learning-curves.svg"] = curves_plot(board)
    sheet = standings_sheet(board)
    tables = {
        "learners": f"{markdown_table(sheet.header, sheet.rows)}\n\n{sheet.caption}",
        "warm-start": _warm_start_table(board),
        "learning-tasks": _tasks_table(board),
    }
    return files, tables


def _warm_start_table(board: Board) -> str:
    curves = {row.learner: row.curves for row in board.standings}
    rows = [
        (warm.task, *((a - b).estimate().format(2, "+") for a, b in zip(warm.rates, cold.rates, strict=True)))
        for warm, cold in zip(curves["ppo_warm"], curves["ppo_average"], strict=True)
    ]
    return markdown_table(("task", *(f"{steps:,}" for steps in curves["ppo_warm"][0].steps)), rows, 1)


def _tasks_table(board: Board) -> str:
    rows = []
    for task, curve in zip(TRACKS["shown"].tasks, board.standings[0].curves, strict=True):
        market = ", ".join([task.scenario, *(f"{key} {value:g}" for key, value in task.uncertain.items())])
        rates = (f"{curve.references[name].mean:.2f}" for name in ("random", "bi", "marginal", "ceiling"))
        rows.append((task.name, market, str(task.episodes), *rates))
    header = ("task", "scenario", "held-out episodes", "random", "BI", "shipped marginal", "ceiling")
    return markdown_table(header, rows) + "\n\nThe last four columns are reward a minute on those episodes."
