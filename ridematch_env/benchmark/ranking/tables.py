"""From records to ranked tables, with paired statistics."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ridematch_env.benchmark.ranking.contestants import Field, as_one, gather, interval_kind
from ridematch_env.benchmark.ranking.uncertainty import Figure, average
from ridematch_env.benchmark.records import Record, setting_key
from ridematch_env.benchmark.tasks import FULL_SUITE, SUITES
from ridematch_env.evaluation.evaluation import MEASURES
from ridematch_env.evaluation.intervals import Estimate, digits_for

_CLEARLY = 2  # margins of the 95% interval, so that luck hardly ever flags an optimal policy
_TASK_ORDER = {task.name: position for position, task in enumerate(SUITES[FULL_SUITE])}


@dataclass(frozen=True)
class Entry:
    """A row in a task's table: a policy, or a method with several training runs.

    Attributes:
        record: for a method, the mean over its runs.
        gap_closed: the share of the way from greedy to the ceiling.
        interval_over: what the row's intervals count as chance, in words.
        above_ceiling: it, or one of its runs, scores clearly more than the ceiling allows.
    """

    record: Record
    rank: int
    tied: bool
    reward_rate: Estimate
    versus_bi: Estimate | None
    gap_closed: Estimate | None
    runs: int = 1
    interval_over: str = "episodes"
    above_ceiling: bool = False

    def summary(self) -> dict[str, Any]:
        record = self.record
        row = {"suite": record.suite, "task": record.task, "policy": record.policy, "status": "ok"}
        return row | {
            "rank": self.rank,
            "tied": self.tied,
            "reward_rate": self.reward_rate.mean,
            "ci95": self.reward_rate.ci95,
            **_with_interval("versus_bi", self.versus_bi),
            **_with_interval("gap_closed", self.gap_closed),
            **{measure: float(np.mean(record.results[measure])) for measure in MEASURES},
            "decision_microseconds": record.decision_microseconds,
            "episodes": len(record.seeds),
            "bound": record.bound,
            "optimum": record.optimum,
            **_caveats(self),
        }


@dataclass(frozen=True)
class TaskTable:
    """The records of one task that share a suite, a scenario and seeds. `first` stands for what they share."""

    first: Record
    entries: list[Entry]
    failures: list[Record]
    unfinished: list[str] = field(default_factory=list)

    @property
    def ceiling(self) -> float:
        return self.first.bound if self.first.optimum is None else self.first.optimum

    @property
    def digits(self) -> int:
        """Decimals for showing its reward rates."""
        return digits_for([self.ceiling, *(entry.reward_rate.mean for entry in self.entries)])

    def summaries(self) -> list[dict[str, Any]]:
        failed = [
            {"suite": record.suite, "task": record.task, "policy": record.policy, "status": "failed"}
            | {"reward_rate": None, "ci95": None, **(record.failure or {})}
            for record in self.failures
        ]
        return [entry.summary() for entry in self.entries] + failed


@dataclass(frozen=True)
class Standing:
    policy: str
    rank: int
    tied: bool
    gap_closed: Estimate
    runs: int = 1
    interval_over: str = "episodes"
    above_ceiling: bool = False


@dataclass(frozen=True)
class Division:
    """A suite's tasks with rejection, or those without.

    Attributes:
        standings: the policies that finished them all.
        counted: the tables that the standings are the mean of.
        missing: the suite's tasks that have no table, or none with greedy. With any, there are no standings.
    """

    suite: str
    allow_reject: bool
    tables: list[TaskTable]
    standings: list[Standing]
    counted: list[TaskTable] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)

    def summary(self) -> dict[str, Any]:
        overall = [
            {"policy": row.policy, "rank": row.rank, "tied": row.tied, **_with_interval("gap_closed", row.gap_closed)}
            | _caveats(row)
            for row in self.standings
        ]
        tables = [
            {"task": table.first.task, "scenario": table.first.scenario, "results": table.summaries()}
            for table in self.tables
        ]
        ranked = {"overall": overall, "missing_tasks": self.missing, "tables": tables}
        return {"suite": self.suite, "allow_reject": self.allow_reject, **ranked}


def rank_records(records: Mapping[Path, Record] | Iterable[Record]) -> list[Division]:
    """Rank records. Those of different suites, scenarios or seeds never share a table."""
    divisions: dict[tuple[str, bool], list[_Ranked]] = defaultdict(list)
    for each in sorted(gather(records), key=_place):
        ranked = _rank_task(each)
        divisions[ranked.table.first.suite, ranked.table.first.scenario["allow_reject"]].append(ranked)
    return [_rank_division(*key, tasks) for key, tasks in sorted(divisions.items())]


class _Ranked(NamedTuple):
    table: TaskTable
    gaps_closed: dict[str, Figure]


def _place(entered: Field) -> tuple[Any, ...]:
    first = entered.records[0]
    return _TASK_ORDER.get(first.task, len(_TASK_ORDER)), first.comparable


def _rank_task(entered: Field) -> _Ranked:
    seeds, finished = entered.records[0].seeds, entered.finished
    rates = {name: Figure.of([run.reward_rates for run in runs], seeds, name) for name, runs in finished.items()}
    bi, greedy = (_reference(finished, source) for source in ("bi", "greedy"))
    failures = [record for record in entered.records if record.failure is not None]
    table = TaskTable(finished[greedy][0] if greedy else entered.records[0], [], failures, entered.unfinished)
    ceiling = Figure.of(np.full(len(seeds), table.ceiling), seeds)

    closed = {}
    if greedy and ceiling.mean > rates[greedy].mean:
        closed = {name: (rate - rates[greedy]).over(ceiling - rates[greedy]) for name, rate in rates.items()}
        closed[greedy] = Figure(0.0, {}, {})  # by definition
    for name, rank, tied in _ranks(rates):
        runs = finished[name]
        entry = Entry(
            as_one(name, runs),
            rank,
            tied,
            reward_rate=rates[name].estimate(),
            versus_bi=(rates[name] - rates[bi]).estimate() if bi else None,
            gap_closed=closed[name].estimate() if closed else None,
            runs=len(runs),
            interval_over=interval_kind(runs),
            above_ceiling=any(_clearly_positive(Figure.of(run.reward_rates, seeds) - ceiling) for run in runs),
        )
        table.entries.append(entry)
    return _Ranked(table, closed)


def _reference(finished: Mapping[str, Sequence[Record]], source: str) -> str | None:
    """A reference agent's row. Found by source, so that a user's policy cannot stand in by taking its name."""
    return next((name for name, runs in finished.items() if [run.source for run in runs] == [source]), None)


def _clearly_positive(figure: Figure) -> bool:
    margin = figure.estimate().half_width
    return margin is not None and figure.mean > _CLEARLY * margin + 1e-9


def _rank_division(suite: str, allow_reject: bool, tasks: Sequence[_Ranked]) -> Division:
    """A published suite is ranked on exactly its own tasks, and any other on all that there are."""
    counted, missing = list(tasks), []
    if suite in SUITES:
        scored = {task.table.first.comparable: task for task in tasks if task.gaps_closed}
        wanted = {
            task.name: (suite, task.name, setting_key(task.description()), tuple(task.seeds))
            for task in SUITES[suite]
            if task.allow_reject == allow_reject
        }
        missing = [name for name, key in wanted.items() if key not in scored]
        counted = [] if missing else [scored[key] for key in wanted.values()]
    standings = _rank_overall(counted) if len(counted) > 1 else []
    tables, counted_tables = ([task.table for task in each] for each in (tasks, counted))
    return Division(suite, allow_reject, tables, standings, counted_tables, missing)


def _rank_overall(tasks: Sequence[_Ranked]) -> list[Standing]:
    """The mean over tasks of the gap closed."""
    names = sorted(set.intersection(*(set(task.gaps_closed) for task in tasks)))
    means = {name: average([task.gaps_closed[name] for task in tasks]) for name in names}
    standings = []
    for name, rank, tied in _ranks(means):
        rows = [entry for task in tasks for entry in task.table.entries if entry.record.policy == name]
        interval_over = max((row.interval_over for row in rows), key=len)  # one trained agent makes it "of one run"
        flagged = any(row.above_ceiling for row in rows)
        standings.append(Standing(name, rank, tied, means[name].estimate(), rows[0].runs, interval_over, flagged))
    return standings


def _ranks(figures: Mapping[str, Figure]) -> list[tuple[str, int, bool]]:
    """Best first, an entry shares its group's rank until the paired interval from the group's top is above 0."""
    names = sorted(figures, key=lambda name: -figures[name].mean)
    ranks, leader = [], 0
    for position, name in enumerate(names):
        lead = (figures[names[leader]] - figures[name]).estimate().ci95
        if lead is not None and lead[0] > 0:
            leader = position
        ranks.append(leader + 1)
    return [(name, rank, ranks.count(rank) > 1) for name, rank in zip(names, ranks, strict=True)]


def _caveats(row: Entry | Standing) -> dict[str, Any]:
    return {"runs": row.runs, "interval_over": row.interval_over, "above_ceiling": row.above_ceiling}


def _with_interval(name: str, value: Estimate | None) -> dict[str, Any]:
    return {name: value and value.mean, f"{name}_ci95": value and value.ci95}
