"""The learning track's boards as blocks of text, and as rows for CSV."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from ridematch_env.benchmark.ranking.blocks import Block, Heading, Paragraph, Plot, Sheet
from ridematch_env.benchmark.ranking.curves import curves_plot
from ridematch_env.benchmark.ranking.learners import Board, Curve
from ridematch_env.evaluation.intervals import Estimate

LEGEND = (
    "A learner is scored at each checkpoint, on episodes that it has never met. BI is the index policy, which is "
    "told every rate. The score is (policy − random) / (BI − random), averaged over checkpoints and tasks, so random "
    "scores 0 and BI scores 1. Scratch learners see only local observations, rewards and infos. Informed ones are also "
    "told the market, and are ranked apart. A learner beats BI from the first checkpoint after which its interval "
    "stays above BI. Intervals are 95%, over training runs and episodes, and ranks marked = cannot be told apart."
)
CSV_COLUMNS = ("group", "limits", "steps", "score", "score_low", "score_high", "steps_to_beat_bi", "processor_seconds")


def board_blocks(board: Board, full: Board | None = None) -> Iterator[Block]:
    """`full` is the full track, whose curves a smaller run's plot shows faintly."""
    yield Heading(board_title(board))
    for record in board.failures:
        cause = record.failure and record.failure["cause"]
        yield Paragraph(f"{record.learner} failed on {record.task}, run {record.run}: {cause}", warns=True)
    yield from (Paragraph(f"Not ranked: {line}.", warns=True) for line in board.unfinished)
    if board.standings:
        yield standings_sheet(board)
        yield Plot(partial(curves_plot, board, full if board.limits else None))
        yield from map(curves_sheet, board.curves_by_task)


def board_title(board: Board) -> str:
    if not board.standings:
        return f"Learning track: runs that did not finish ({board.suite})"
    return "Learning track" + f", not a full entry: {'; '.join(board.limits)}" * bool(board.limits)


def standings_sheet(board: Board) -> Sheet:
    first = board.standings[0].curves
    rows: list[Sequence[str]] = [
        (
            f"{row.rank}{'=' * row.tied}" + " informed" * (row.group == "informed"),
            row.learner,
            _score(row.score),
            *(_lead_and_steps(curve) for curve in row.curves),
        )
        for row in board.standings
    ]
    caption = (
        f"For each task: reward a minute above BI after {first[0].steps[-1]:,} steps, "
        "and in brackets the steps from which it beats BI."
    )
    notes = ["BI does not beat random here, so there is no score, and ranks go by mean reward."]
    header = ("rank", "learner", "score", *(curve.task for curve in first))
    return Sheet("Overall", caption, header, rows, notes * (board.standings[0].score is None))


def curves_sheet(curves: Sequence[Curve]) -> Sheet:
    first, digits = curves[0], curves[0].digits
    rows: list[Sequence[str]] = [
        (
            curve.group,
            curve.learner,
            _score(curve.score.estimate() if curve.score else None),
            *(lead.format(digits, "+") for lead in curve.above_bi),
            f"{curve.gap_closed.mean:.0%}" if curve.gap_closed else "",
            f"{curve.seconds:.0f}",
        )
        for curve in curves
    ]
    record, bi = first.records[0], first.references["bi"].mean
    others = ", ".join(
        f"{name} {rate.mean - bi:+.{digits}f}" for name, rate in first.references.items() if name != "bi"
    )
    runs = f"{len(first.records)} runs" if len(first.records) > 1 else "one run, which says little about another,"
    caption = (
        f"Reward a minute above BI after each number of steps, over {runs} and {len(record.seeds)} episodes of "
        f"{record.scenario['horizon']:g} minutes. BI earns {bi:.{digits}f}. Against it: {others}."
    )
    header = ("group", "learner", "score", *(f"{steps:,}" for steps in first.steps), "gap closed", "CPU s a run")
    return Sheet(first.task, caption, header, rows, [])


def csv_rows(board: Board) -> Iterator[dict[str, Any]]:
    """A row for each standing, for each checkpoint of each curve, and for each run that failed."""
    shared = {"suite": board.suite, "limits": "; ".join(board.limits), "status": "ok"}
    for standing in board.standings:
        yield shared | standing.summary() | {"task": "overall", "policy": standing.learner}
    for row in board.summaries():
        row = shared | row | {"policy": row["learner"]}
        if row["status"] == "failed":
            yield row | {"steps": None, "reward_rate": None}
        for at, steps in enumerate(row["steps"]):
            lead = {"versus_bi": row["above_bi"][at], "versus_bi_ci95": row["above_bi_ci95"][at]}
            earlier = {} if steps == row["steps"][-1] else dict.fromkeys(("gap_closed", "gap_closed_ci95"))
            yield row | lead | earlier | {"steps": steps, "reward_rate": row["reward_rate"][at]}


def _lead_and_steps(curve: Curve) -> str:
    steps = curve.steps_to_beat_bi
    return f"{curve.above_bi[-1].mean:+.{curve.digits}f}" + f" ({steps or 0:,})" * bool(steps)


def _score(score: Estimate | None) -> str:
    return score.format(3) if score else ""
