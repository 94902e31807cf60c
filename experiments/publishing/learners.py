"""The learning tracks' published files and tables."""

from collections.abc import Sequence
from pathlib import Path

from ridematch_env.benchmark.learning_track import load_learning_records
from ridematch_env.benchmark.learning_track.tracks import TRACKS
from ridematch_env.benchmark.ranking import Board, rank_learners
from ridematch_env.benchmark.ranking.blocks import Sheet, markdown_table
from ridematch_env.benchmark.ranking.curve_plots import curves_plot
from ridematch_env.benchmark.ranking.learner_reports import reach_sheet, standings_sheet
from ridematch_env.benchmark.ranking.reports import to_runs_csv
from ridematch_env.cli.leaderboard import FORMATS


def files_and_tables(root: Path) -> tuple[dict[Path, str], dict[str, str]]:
    """A track with no records has none. Nor has a table of a warm start that lacks either learner."""
    files: dict[Path, str] = {}
    tables: dict[str, str] = {}
    if shown := _full_board(root, "shown"):
        files |= _files(root, shown, "learning")
        tables["learners"] = _captioned(standings_sheet(shown))
        tables["learning-tasks"] = _tasks_table(shown, ("random", "greedy", "bi", "marginal", "ceiling"))
        tables |= _warm_start_table("warm-start", shown, "ppo_warm", "ppo_average")
    if hidden := _full_board(root, "hidden"):
        files |= _files(root, hidden, "hidden")
        tables["hidden-learners"] = _captioned(standings_sheet(hidden))
        tables["hidden-tasks"] = _tasks_table(
            hidden, ("greedy", "bi", "marginal", "bi-told", "marginal-told", "ceiling")
        )
        tables["hidden-reach"] = _table_of_task(reach_sheet(hidden), "melbourne-hidden")
        tables |= _warm_start_table("hidden-warm-start", hidden, "ppo_counts_warm", "ppo_counts")
    return files, tables


def _full_board(root: Path, track: str) -> Board | None:
    folder = root / "baselines" / TRACKS[track].suite
    if not any(folder.rglob("*.json")):
        return None
    full, *others = rank_learners(load_learning_records([folder]))
    if partial := [board for board in (full, *others) if board.limits]:
        names = [row.learner for board in partial for row in board.standings if row.learner not in board.guests]
        lines = [line for board in partial for line in board.unfinished]
        raise ValueError(f"only full entries are published, and {folder} has others: {'; '.join(names + lines)}")
    return full


def _files(root: Path, board: Board, name: str) -> dict[Path, str]:
    files = {root / f"baselines/leaderboard-{name}{suffix}": render([], [board]) for suffix, render in FORMATS.values()}
    files[root / f"baselines/leaderboard-{name}-runs.csv"] = to_runs_csv([board])
    files[root / f"docs/images/{name}-curves.svg"] = curves_plot(board).svg()
    return files


def _captioned(sheet: Sheet) -> str:
    return f"{markdown_table(sheet.header, sheet.rows)}\n\n{' '.join([sheet.caption, *sheet.notes])}"


def _table_of_task(sheet: Sheet, task: str) -> str:
    return markdown_table(sheet.header[1:], [row[1:] for row in sheet.rows if row[0] == task], 1)


def _warm_start_table(name: str, board: Board, warm: str, cold: str) -> dict[str, str]:
    """The warm learner's lead in reward a minute, at each checkpoint."""
    curves = {row.curves[0].records[0].learner: row.curves for row in board.standings}
    if not {warm, cold} <= curves.keys():
        return {}
    rows = [
        (ours.task, *((a - b).estimate().format(2, "+") for a, b in zip(ours.rates, theirs.rates, strict=True)))
        for ours, theirs in zip(curves[warm], curves[cold], strict=True)
    ]
    return {name: markdown_table(("task", *(f"{steps:,}" for steps in curves[warm][0].steps)), rows, 1)}


def _tasks_table(board: Board, references: Sequence[str]) -> str:
    rows = []
    for task, curve in zip(TRACKS[board.track].tasks, board.standings[0].curves, strict=True):
        scenario = f"{len(task.cities)} generated cities" if task.cities else task.scenario
        market = ", ".join([scenario, *(f"{key} {value:g}" for key, value in task.uncertain.items())])
        rates = (f"{curve.references[name].mean:.2f}" for name in references)
        rows.append((task.name, market, str(task.episodes), *rates))
    titles = [name.replace("bi", "BI").replace("-", " ") for name in references]
    table = markdown_table(("task", "scenario", "held-out episodes", *titles), rows)
    over = ", averaged over the runs' truths" if board.standings[0].curves[0].hides_city else ""
    return f"{table}\n\nThe columns from {titles[0]} on are reward a minute on those episodes{over}."
