"""From records to ranked tables, with paired statistics."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env.benchmark.records import Record
from ridematch_env.benchmark.tasks import FULL_SUITE, SUITES
from ridematch_env.evaluation.evaluation import MEASURES
from ridematch_env.evaluation.intervals import Estimate, digits_for, estimate

_RESAMPLES = 4_000
_TASK_ORDER = {task.name: position for position, task in enumerate(SUITES[FULL_SUITE])}


@dataclass(frozen=True)
class Entry:
    """A policy's row in a task's table. `gap_closed` is the share of the way from greedy to the ceiling."""

    record: Record
    rank: int
    tied: bool
    reward_rate: Estimate
    versus_bi: Estimate | None
    gap_closed: Estimate | None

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
        }


@dataclass(frozen=True)
class TaskTable:
    """The records of one task that share a suite, a scenario and seeds. `first` stands for what they share."""

    first: Record
    entries: list[Entry]
    failures: list[Record]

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


@dataclass(frozen=True)
class Division:
    """A suite's tasks with rejection, or those without. `standings` has the policies that finished them all."""

    suite: str
    allow_reject: bool
    tables: list[TaskTable]
    standings: list[Standing]

    def summary(self) -> dict[str, Any]:
        overall = [
            {"policy": row.policy, "rank": row.rank, "tied": row.tied, **_with_interval("gap_closed", row.gap_closed)}
            for row in self.standings
        ]
        tables = [
            {"task": table.first.task, "scenario": table.first.scenario, "results": table.summaries()}
            for table in self.tables
        ]
        return {"suite": self.suite, "allow_reject": self.allow_reject, "overall": overall, "tables": tables}


def rank_records(records: Mapping[Path, Record] | Iterable[Record]) -> list[Division]:
    """Rank records. Those of different suites, scenarios or seeds never share a table."""
    located = records.items() if isinstance(records, Mapping) else ((Path(), record) for record in records)
    groups: dict[tuple[Any, ...], dict[str, Record]] = defaultdict(dict)
    for path, record in located:
        group = groups[record.comparable]
        if record.policy in group and group[record.policy].results != record.results:
            record = replace(record, policy=f"{record.policy} ({path})")  # one name, two results: keep both
        group.setdefault(record.policy, record)

    divisions: dict[tuple[str, bool], list[TaskTable]] = defaultdict(list)
    for key in sorted(groups, key=lambda key: (_TASK_ORDER.get(key[1], len(_TASK_ORDER)), key)):
        table = _rank_task(groups[key])
        divisions[table.first.suite, table.first.scenario["allow_reject"]].append(table)
    return [Division(*key, tables, _rank_overall(tables)) for key, tables in sorted(divisions.items())]


def _rank_task(records: Mapping[str, Record]) -> TaskTable:
    ordered = [records[name] for name in sorted(records)]
    table = TaskTable(ordered[0], [], [record for record in ordered if record.failure is not None])
    finished = sorted(
        (record for record in ordered if record.failure is None), key=lambda record: -record.reward_rates.mean()
    )
    rates = [record.reward_rates for record in finished]
    bi, greedy = (_reference_rates(finished, name) for name in ("bi", "greedy"))
    gap = None if greedy is None else table.ceiling - greedy.mean()
    for record, own, (rank, tied) in zip(
        finished, rates, _ranks(rates, lambda difference: estimate(difference).ci95), strict=True
    ):
        gap_closed = estimate((own - greedy) / gap) if greedy is not None and gap and gap > 0 else None
        table.entries.append(
            Entry(record, rank, tied, estimate(own), None if bi is None else estimate(own - bi), gap_closed)
        )
    return table


def _reference_rates(records: Iterable[Record], source: str) -> np.ndarray | None:
    """Found by source, so that a user's policy cannot stand in for a reference by taking its name."""
    return next((record.reward_rates for record in records if record.source == source), None)


def _rank_overall(tables: Sequence[TaskTable]) -> list[Standing]:
    """The mean over tasks of the gap closed. Seeds are resampled within each task, alike for all policies."""
    scored = [{entry.record.policy: entry for entry in table.entries if entry.gap_closed} for table in tables]
    names = sorted(set.intersection(*map(set, scored)))
    if len(tables) < 2 or not names:
        return []
    generator = np.random.default_rng(0)
    draws = {name: np.zeros(1 + _RESAMPLES) for name in names}  # the first is the sample itself
    for table, entries in zip(tables, scored, strict=True):
        count = len(table.first.seeds)
        weights = np.vstack([np.ones(count), generator.multinomial(count, [1 / count] * count, _RESAMPLES)]) / count
        greedy = weights @ _reference_rates((entry.record for entry in table.entries), "greedy")
        for name in names:
            closed = weights @ entries[name].record.reward_rates - greedy
            draws[name] += closed / (table.ceiling - greedy) / len(tables)

    def interval(resampled: np.ndarray) -> tuple[float, float]:
        low, high = np.quantile(resampled[1:], [0.025, 0.975]).tolist()
        return low, high

    names.sort(key=lambda name: -draws[name][0])
    return [
        Standing(name, rank, tied, Estimate(float(draws[name][0]), interval(draws[name])))
        for name, (rank, tied) in zip(names, _ranks([draws[name] for name in names], interval), strict=True)
    ]


def _ranks(
    samples: Sequence[np.ndarray], interval: Callable[[np.ndarray], tuple[float, float] | None]
) -> list[tuple[int, bool]]:
    """Best first, an entry shares its group's rank until the paired interval from the group's top is above 0."""
    ranks, leader = [], 0
    for position, sample in enumerate(samples):
        lead = interval(samples[leader] - sample)
        if lead is not None and lead[0] > 0:
            leader = position
        ranks.append(leader + 1)
    return [(rank, ranks.count(rank) > 1) for rank in ranks]


def _with_interval(name: str, value: Estimate | None) -> dict[str, Any]:
    return {name: value and value.mean, f"{name}_ci95": value and value.ci95}
