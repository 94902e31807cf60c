"""From learning records to ranked learners."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env.benchmark.harness.digests import identity_of
from ridematch_env.benchmark.learning_track.records import LearningRecord
from ridematch_env.benchmark.learning_track.tracks import DEFAULT_TRACK, TRACKS
from ridematch_env.benchmark.ranking.uncertainty import Figure, average, ranks, with_interval
from ridematch_env.benchmark.records import LEARNING, setting_key
from ridematch_env.evaluation.intervals import Estimate, digits_for

_TRACK = TRACKS[DEFAULT_TRACK]
CHECKPOINTS, RUNS, TASKS = _TRACK.checkpoints, _TRACK.runs, {task.name: task for task in _TRACK.tasks}


@dataclass(frozen=True)
class Curve:
    """A learner's runs on one task.

    Attributes:
        rates: its reward a minute at each checkpoint.
        references: that of each reference agent, and any ceiling, on the same episodes.
    """

    learner: str
    records: list[LearningRecord]
    rates: list[Figure]
    references: dict[str, Figure]

    @property
    def task(self) -> str:
        return self.records[0].task

    @property
    def steps(self) -> list[int]:
        return self.records[0].checkpoints

    @property
    def group(self) -> str:
        return "informed" if any(record.informed for record in self.records) else "scratch"

    @property
    def digits(self) -> int:
        """Decimals for showing its reward rates."""
        return digits_for([figure.mean for figure in self.references.values()])

    @property
    def above_bi(self) -> list[Estimate]:
        return [(rate - self.references["bi"]).estimate() for rate in self.rates]

    @property
    def steps_to_beat_bi(self) -> int | None:
        """The first checkpoint from which the paired interval stays above zero."""
        first = None
        for steps, lead in zip(self.steps, self.above_bi, strict=True):
            first = (first or steps) if lead.ci95 and lead.ci95[0] > 0 else None
        return first

    @property
    def score(self) -> Figure | None:
        """The mean over the checkpoints of (policy − random) / (BI − random). None unless BI beats random."""
        return self._share(average(self.rates), "random", "bi")

    @property
    def gap_closed(self) -> Estimate | None:
        """At the last checkpoint, the share of the way from greedy to the ceiling."""
        share = self._share(self.rates[-1], "greedy", "ceiling") if "ceiling" in self.references else None
        return share.estimate() if share else None

    @property
    def seconds(self) -> float:
        """A run's mean processor time, without its scoring."""
        return float(np.mean([record.seconds[-1] for record in self.records]))

    def summary(self) -> dict[str, Any]:
        leads, score = self.above_bi, self.score
        return {
            "learner": self.learner,
            "task": self.task,
            "status": "ok",
            "group": self.group,
            "runs": len(self.records),
            "steps_to_beat_bi": self.steps_to_beat_bi,
            "steps": self.steps,
            "reward_rate": [rate.mean for rate in self.rates],
            "above_bi": [lead.mean for lead in leads],
            "above_bi_ci95": [lead.ci95 for lead in leads],
            **with_interval("score", score.estimate() if score else None),
            **with_interval("gap_closed", self.gap_closed),
            "processor_seconds": self.seconds,
        }

    def _share(self, rate: Figure, low: str, high: str) -> Figure | None:
        span = self.references[high] - self.references[low]
        return (rate - self.references[low]).over(span) if span.mean > 0 else None


@dataclass(frozen=True)
class LearnerStanding:
    """A learner's rank within its group, by its mean score over the tasks. It has a curve for each task."""

    learner: str
    group: str
    rank: int
    tied: bool
    score: Estimate | None
    curves: list[Curve]

    def summary(self) -> dict[str, Any]:
        place = {"learner": self.learner, "group": self.group, "rank": self.rank, "tied": self.tied}
        return place | with_interval("score", self.score)


@dataclass(frozen=True)
class Board:
    """Learners that finished the same tasks, with the same budget and number of runs.

    Attributes:
        limits: how it differs from the full track, in words. Empty for the full track.
        standings: the scratch learners from the best down, and then the informed ones.
        failures: runs that failed. Their learners are not ranked on those tasks.
        unfinished: a line for each task on which a learner lacks some runs.
    """

    suite: str
    limits: list[str]
    standings: list[LearnerStanding]
    failures: list[LearningRecord] = field(default_factory=list)
    unfinished: list[str] = field(default_factory=list)

    @property
    def curves_by_task(self) -> list[tuple[Curve, ...]]:
        return list(zip(*(standing.curves for standing in self.standings), strict=True))

    def summaries(self) -> list[dict[str, Any]]:
        """A row for each learner and task, and one for each run that failed."""
        nothing: dict[str, Any] = {"steps_to_beat_bi": None, "steps": [], "reward_rate": [], "above_bi": []}
        failed = [
            {"learner": each.learner, "task": each.task, "status": "failed", "run": each.run, **nothing, **each.failure}
            for each in self.failures
            if each.failure
        ]
        return [curve.summary() for standing in self.standings for curve in standing.curves] + failed

    def summary(self) -> dict[str, Any]:
        overall = [standing.summary() for standing in self.standings]
        return {"suite": self.suite, "limits": self.limits, "overall": overall, "results": self.summaries()}


def rank_learners(records: Mapping[Path, LearningRecord] | Iterable[LearningRecord]) -> list[Board]:
    """Rank learners. The full track comes first; any other tasks, budget or number of runs make a board apart."""
    fields: dict[tuple[Any, ...], dict[str, list[Curve]]] = defaultdict(dict)
    troubles: dict[str, Board] = {}
    for (name, suite), tasks in _entries(records).items():
        by_size: dict[int, list[Curve]] = defaultdict(list)
        for runs in tasks:
            size, done = runs[-1].run + 1, sum(run.failure is None for run in runs)
            if done == size:
                by_size[size].append(_curve(name, runs))
            else:  # ranking the runs that finished would flatter it
                board = troubles.setdefault(suite, Board(suite, ["unfinished"], []))
                board.failures.extend(run for run in runs if run.failure)
                board.unfinished.append(f"{name} has results for {done} of {size} runs on {runs[0].task}")
        for size, curves in by_size.items():
            fields[suite, -size, *(curve.records[0].comparable for curve in curves)][name] = curves
    boards = [_board(fields[key]) for key in sorted(fields)]
    return sorted(boards, key=lambda board: bool(board.limits)) + list(troubles.values())


def _entries(
    records: Mapping[Path, LearningRecord] | Iterable[LearningRecord],
) -> dict[tuple[str, str], list[list[LearningRecord]]]:
    """By name and suite, each task's runs in order. Different learners under one name are told apart, and kept."""
    located = list(records.items() if isinstance(records, Mapping) else ((Path(), record) for record in records))
    located.sort(key=lambda item: (item[1].failure is not None, item[1].run))
    identities, outcomes = defaultdict(set), defaultdict(set)
    for _, record in located:
        identities[record.learner, record.suite].add(identity_of(record))
        if record.failure is None:
            outcomes[record.learner, identity_of(record), record.comparable, record.run].add(repr(record.results))
    trained_twice = {key[:2] for key, results in outcomes.items() if len(results) > 1}

    entries: dict[tuple[str, str], dict[Any, dict[int, LearningRecord]]] = defaultdict(lambda: defaultdict(dict))
    for path, record in located:
        name, identity = record.learner, identity_of(record)
        marks = [" ".join([identity[0][:8], *identity[1:]])] * (len(identities[name, record.suite]) > 1)
        marks += [str(path.parent.parent)] * ((name, identity) in trained_twice)
        shown = f"{name} ({', '.join(marks)})" if marks else name
        place = [*TASKS, record.task].index(record.task)
        entries[shown, record.suite][place, record.comparable].setdefault(record.run, record)
    return {
        entry: [[runs[run] for run in sorted(runs)] for _, runs in sorted(tasks.items())]
        for entry, tasks in sorted(entries.items())
    }


def _curve(name: str, runs: list[LearningRecord]) -> Curve:
    seeds = runs[0].seeds
    rates = [
        Figure.of(at_checkpoint, seeds, name) for at_checkpoint in zip(*(run.results for run in runs), strict=True)
    ]
    return Curve(name, runs, rates, {agent: Figure.of(values, seeds) for agent, values in runs[0].references.items()})


def _board(entered: Mapping[str, list[Curve]]) -> Board:
    group_of = {name: min(curve.group for curve in curves) for name, curves in entered.items()}  # informed, if ever
    standings = []
    for group in ("scratch", "informed"):
        scores = {name: [curve.score for curve in entered[name]] for name in entered if group_of[name] == group}
        scored = all(None not in each for each in scores.values())
        means = {
            name: average(list(filter(None, each)) if scored else [rate for c in entered[name] for rate in c.rates])
            for name, each in scores.items()
        }
        for name, rank, tied in ranks(means):
            score = means[name].estimate() if scored else None
            standings.append(LearnerStanding(name, group, rank, tied, score, entered[name]))
    curves = standings[0].curves
    return Board(curves[0].records[0].suite, _limits(curves), standings)


def _limits(curves: Sequence[Curve]) -> list[str]:
    firsts, runs = [curve.records[0] for curve in curves], len(curves[0].records)
    parts, budget, names = firsts[0].suite.split("-"), firsts[0].checkpoints[-1], [each.task for each in firsts]
    limits = ["quick"] * ("quick" in parts) + ["validation seeds"] * ("validation" in parts)
    if "custom" in parts or names != list(TASKS):
        limits.append(("your own " if "custom" in parts else "only ") + ", ".join(names))
    limits += [f"{runs} run{'s' * (runs > 1)}"] * (runs != RUNS) + [f"{budget:,} steps"] * (budget != CHECKPOINTS[-1])
    if limits:
        return limits
    official = [(LEARNING, n, setting_key(t.description()), tuple(t.seeds), CHECKPOINTS) for n, t in TASKS.items()]
    return ["other episodes"] * ([each.comparable for each in firsts] != official)
