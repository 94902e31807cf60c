"""From learning records to ranks, intervals and pages."""

import csv
import json
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from ridematch_env import RideMatchError
from ridematch_env.benchmark.learning_track import LearningRecord, learning_task, load_learning_records
from ridematch_env.benchmark.learning_track.records import save_learning_record
from ridematch_env.benchmark.learning_track.tracks import TRACKS
from ridematch_env.benchmark.ranking import rank_learners
from ridematch_env.benchmark.records import record_path


def entry(name, leads, tasks=TRACKS["shown"].task_names, runs=5, informed=False, spread=0.1, **size):
    """Records whose mean lead over BI is `leads`. Random is 100 below BI, greedy 10 below and the ceiling 30 above."""
    records = []
    for task in (learning_task(each, **size) for each in tasks):
        bi = 150 + 20 * np.random.default_rng(0).normal(size=task.episodes)
        offsets = {"random": -100, "greedy": -10, "bi": 0, "marginal": 8, "ceiling": 30}
        noise = np.random.default_rng(1).normal(size=task.episodes)
        for run in range(runs):
            luck = spread * (run - (runs - 1) / 2) + noise - noise.mean()
            made = LearningRecord(
                suite=task.suite,
                task=task.name,
                scenario=task.description(),
                learner=name,
                source="mine.py:learn",
                digest="0" * 16,
                run=run,
                informed=informed,
                checkpoints=list(task.checkpoints),
                steps=list(task.checkpoints),
                seconds=[1.0] * len(leads),
                seeds=task.seeds,
                results=[(bi + lead + luck).tolist() for lead in leads],
                references={agent: (bi + offset).tolist() for agent, offset in offsets.items()},
            )
            records.append(made)
    return records


FAST, SLOW = entry("fast", [2, -1, 3, 4, 5]), entry("slow", [-90, -50, -10, 0.1, 10])


def test_scores_ranks_and_steps_to_beat_bi():
    [board] = rank_learners(SLOW + FAST + entry("told", [9] * 5, informed=True) + entry("twin", [2.6] * 5))
    rows = {row.learner: row for row in board.standings}
    assert board.limits == []
    assert {name: (row.group, row.rank, row.tied) for name, row in rows.items()} == {
        "fast": ("scratch", 1, True),
        "twin": ("scratch", 1, True),
        "slow": ("scratch", 3, False),
        "told": ("informed", 1, False),
    }
    assert (rows["fast"].score.mean, rows["slow"].score.mean) == pytest.approx((1.026, 1 - 139.9 / 500))
    assert [rows[name].curves[1].steps_to_beat_bi for name in ("fast", "slow")] == [65_536, 1_048_576]
    assert rows["slow"].curves[0].gap_closed.mean == pytest.approx(0.5)
    assert rank_learners(entry("faded", [5, 5, 5, 5, 0]))[0].standings[0].curves[0].steps_to_beat_bi is None


def test_intervals_are_over_runs_and_episodes():
    records = entry("mine", [1], ["uniform"], spread=0.3, budget=4096)
    leads = np.array([each.results[0] for each in records]) - records[0].references["bi"]
    margins = [np.ptp(stats.ttest_1samp(leads.mean(axis=axis), 0).confidence_interval()) / 2 for axis in (0, 1)]
    [[curve]] = rank_learners(records)[0].curves_by_task
    assert curve.above_bi[0].half_width == pytest.approx(np.hypot(*margins))


@pytest.mark.parametrize(
    ("smaller", "limits"),
    [
        (entry("mine", [50] * 5, ["small"]), ["only small"]),
        (entry("mine", [50] * 5, runs=2), ["2 runs"]),
        (entry("mine", [50] * 2, budget=16_384), ["16,384 steps"]),
        (entry("mine", [50] * 2, runs=2, quick=True), ["quick", "2 runs", "16,384 steps"]),
        (entry("mine", [50] * 5, validation=True), ["validation seeds"]),
        ([replace(each, seeds=each.seeds[::-1]) for each in entry("mine", [50] * 5)], ["other episodes"]),
    ],
)
def test_a_smaller_run_is_marked_and_never_ranked_with_full_ones(smaller, limits):
    boards = rank_learners(smaller + FAST)
    assert [(board.limits, [row.learner for row in board.standings]) for board in boards] == [
        ([], ["fast"]),
        (limits, ["mine"]),
    ]


def test_a_learner_is_not_ranked_on_its_surviving_runs():
    failed = replace(FAST[4], results=[], failure={"seed": 0, "cause": "diverged"})
    for records in (FAST[1:], [*FAST[:4], failed, *FAST[5:]]):
        partial, unfinished = rank_learners(records)
        assert partial.limits == ["only uniform, melbourne, uniform-refusals"]
        assert unfinished.unfinished == ["fast has results for 4 of 5 runs on small"]


def test_two_learners_under_one_name_stay_apart_and_a_copy_counts_once():
    assert len(rank_learners(FAST + FAST)[0].standings) == 1
    edited = [replace(each, digest="1" * 16) for each in FAST[10:]]
    assert all(board.limits for board in rank_learners(FAST[:10] + edited))
    elsewhere = [replace(each, learner="fast") for each in SLOW]
    located = {
        Path(folder, each.task, each.policy): each for folder, part in (("a", FAST), ("b", elsewhere)) for each in part
    }
    assert [row.learner for row in rank_learners(located)[0].standings] == ["fast (a)", "fast (b)"]


def saved(records, folder):
    for each in records:
        save_learning_record(each, record_path(folder, each.suite, each.task, each.policy))
    return folder


def test_the_leaderboard_shows_curves_and_keeps_names_as_text(cli, tmp_path):
    names = ["<script>alert(1)</script>", "=SUM(A1)"]
    folder = saved(FAST + entry(names[0], [1] * 5) + entry(names[1], [3], runs=1, budget=100), tmp_path / "in")
    status, out, _ = cli("leaderboard", folder, "--out", tmp_path, "--json")
    assert (status, [board["limits"] for board in json.loads(out)["learning"]]) == (0, [[], ["1 run", "100 steps"]])
    page, tags, texts = HTMLParser(), [], set()
    page.handle_starttag, page.handle_data = lambda tag, attributes: tags.append(tag), texts.add
    page.feed((tmp_path / "leaderboard.html").read_text(encoding="utf-8"))
    assert ("script" in tags, tags.count("svg")) == (False, 2)
    assert {*names, "fast (full run)", "BI"} <= texts
    rows = list(csv.DictReader((tmp_path / "leaderboard.csv").read_text(encoding="utf-8").splitlines()))
    leads = [float(row["versus_bi"]) for row in rows if (row["policy"], row["task"]) == ("fast", "melbourne")]
    assert leads == pytest.approx([2, -1, 3, 4, 5])
    assert "'=SUM(A1)" in {row["policy"] for row in rows}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "upgrade"),
        ({"results": [[1.0]] * 5}, "a value for each"),
        ({"results": []}, "an entry for"),
        ({"references": {}}, "references.random"),
        ({"steps": [5000] * 5}, "must not exceed"),
        ({"checkpoints": []}, "rising order"),
        ({"run": -1}, "run"),
        ({"kind": "Learning"}, "kind must be 'learning'"),
    ],
)
def test_a_damaged_record_is_named(tmp_path, changes, message):
    [path] = load_learning_records([saved(FAST[:1], tmp_path)])
    assert load_learning_records([path]) == {path: FAST[0]}
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(RideMatchError, match=f"(?s)fast-run-0.json.*{message}"):
        load_learning_records([tmp_path])
