"""Running learners on tasks: a job for each learner, task and run."""

import functools
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from ridematch_env._files import PathLike
from ridematch_env._text import printable
from ridematch_env.benchmark.harness.digests import identity_of
from ridematch_env.benchmark.harness.executors import Pool
from ridematch_env.benchmark.harness.jobs import Job, run_jobs
from ridematch_env.benchmark.harness.store import Store
from ridematch_env.benchmark.harness.supervisor import IN_WORKER
from ridematch_env.benchmark.harness.units import DEFAULT_TIMEOUT, check_timeout
from ridematch_env.benchmark.learning_track.learner_unit import LearnerUnit
from ridematch_env.benchmark.learning_track.records import (
    DECIMALS,
    LearningRecord,
    parse_learning_record,
    published_records,
    save_learning_record,
)
from ridematch_env.benchmark.learning_track.references import References, references_for
from ridematch_env.benchmark.learning_track.settings import Entry, entry_of
from ridematch_env.benchmark.learning_track.tasks import LearningTask
from ridematch_env.benchmark.learning_track.tracks import DEFAULT_TRACK, QUICK_RUNS, TRACKS, find_track, learning_task
from ridematch_env.errors import RideMatchError, check_integer

_MAX_RUNS = 1_000
_CEILING_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Checkpoint:
    """One score of one run, as it comes.

    Attributes:
        learner: its name, with any settings.
        steps: those that were allowed until now.
        reward_rate: the mean reward a minute on the episodes that score it.
        above_bi: that, less BI's on the same episodes.
    """

    learner: str
    task: str
    run: int
    steps: int
    reward_rate: float
    above_bi: float

    def __str__(self) -> str:
        return (
            f"{self.learner} on {self.task}, run {self.run}, {self.steps:,} steps: "
            f"{self.reward_rate:.2f} a minute, {self.above_bi:+.2f} against BI"
        )


Listener = Callable[[Checkpoint], bool | None]


class LearnerJob(Job[LearningRecord]):
    """One run of a learner on a task, in one unit. `references` is asked only when they are needed."""

    def __init__(
        self,
        name: str,
        entry: Entry,
        task: LearningTask,
        run: int,
        *,
        out: PathLike,
        timeout: float,
        references: Callable[[], References],
        listener: Listener = lambda checkpoint: None,
    ) -> None:
        task = task.of_run(run)
        own = {"rules": TRACKS[task.track].rules, "run": run, "settings": entry.settings}
        unit = LearnerUnit.of(task, entry.source, timeout, files="", **own)
        blank = LearningRecord(
            suite=task.suite,
            track=task.track,
            quick=task.quick,
            validation=task.validation,
            custom=task.custom,
            task=task.name,
            scenario=task.description(),
            seeds=task.seeds,
            checkpoints=list(task.checkpoints),
            learner=name,
            source=entry.source,
            settings=entry.settings,
            digest=unit.digest,
            run=run,
        )
        super().__init__(blank, [replace(unit, files=str(blank.folder(out)))])
        self._references, self._listener, self._heard = references, listener, 0

    def reuse(self, stored: LearningRecord) -> LearningRecord | None:
        same = identity_of(replace(stored, imports={})) == identity_of(self.blank)
        return stored if same and stored.settings == self.blank.settings else None

    def supersedes(self, other: LearningRecord) -> bool:
        """Once an edited learner has finished a run on a task, its earlier runs there belong to another learner."""
        return other.label == self.blank.label and identity_of(other) != identity_of(self.record)

    def hear(self, news: dict[str, Any]) -> bool:
        if "warning" in news:
            warnings.warn(printable(f"{self.blank.label}: {news['warning']}"), stacklevel=1)
            return True
        if news["position"] != self._heard:  # a unit may be redone
            return True
        return self._tell(news["reward_rate"], self._references()) is not False

    def tell_the_rest(self, record: LearningRecord) -> None:
        """The checkpoints that came with no news: those of a reused run, or of a learner that ended early."""
        for rates in record.results[self._heard :]:
            self._tell(fmean(rates), record.references)

    def assemble(self) -> LearningRecord:
        if self.failed:
            return replace(self.blank, failure=self.failed.failure)
        record = replace(self.blank, references=self._references(), **asdict(self.outcomes[0]))
        self.tell_the_rest(record)
        return record

    def differences(self, record: LearningRecord) -> list[str]:
        now = self.assemble()
        differences = [] if record.informed == now.informed else ["it is ranked in the wrong group"]
        for name, rates in now.references.items():
            tolerance = _CEILING_TOLERANCE if name == "ceiling" else 0.0
            differences += _rate_differences(name, record.references.get(name), rates, tolerance)
        for position, (steps, rates) in enumerate(zip(record.checkpoints, now.results, strict=False)):
            differences += _rate_differences(f"after {steps:,} steps, the reward", record.results[position], rates)
            for key in ("steps", "earned") if record.earned else ("steps",):
                then, found = getattr(record, key)[position], getattr(now, key)[position]
                if (then is None) != (found is None) or abs((then or 0) - (found or 0)) > 2 * 10**-DECIMALS:
                    differences.append(f"at the checkpoint of {steps:,} steps, {key} was {then}, and is {found}")
        return differences

    def _tell(self, reward_rate: float, references: References) -> bool | None:
        blank, steps = self.blank, self.blank.checkpoints[self._heard]
        self._heard += 1
        above_bi = reward_rate - fmean(references["bi"])
        return self._listener(Checkpoint(blank.label, blank.task, blank.run, steps, reward_rate, above_bi))


def run_learners(
    learners: Mapping[str, str | Callable[..., Any]],
    out: PathLike,
    *,
    track: str | None = None,
    tasks: Sequence[str | LearningTask] | None = None,
    settings: Mapping[str, Any] | None = None,
    runs: int | None = None,
    budget: int | None = None,
    quick: bool = False,
    validation: bool = False,
    fresh: bool = False,
    callback: Listener | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = False,
) -> list[LearningRecord]:
    """Train each learner on each task, each run in a process of its own, and write a record of each under `out`.

    A finished run is reused, unless the learner's code, a module of your own that it imports, or a setting has changed.
    A run that fails gives a warning and a record that say why, and is tried again by the next call.

    Args:
        learners: for each name to show, "module:function" or "file.py:function"; or a function at the top of a file,
            or a `functools.partial` of one, whose keywords are settings.
        track: "shown" or "hidden". By default that of the first task, or else "shown".
        tasks: names of the track's tasks, or tasks from `scenario_task`. By default, all the track's.
        settings: keyword arguments for every learner. They must be fit for JSON.
        runs: training runs on each task: by default as many as a full entry has, or two if `quick`.
        budget: the last checkpoint, for a smaller or a larger run.
        quick: a small run, for trying things out.
        validation: score on validation seeds, which are the ones to choose settings on.
        fresh: reuse no run.
        callback: given each `Checkpoint`, those of reused runs too. If it returns False, that run stops: it is
            returned as a failure, and not saved. If it raises, all runs stop.
        workers: local processes; one for each core by default.
        scheduler: a Dask scheduler's address, to use in their place.
        timeout: the most seconds that one decision of a yielded policy may take.
        progress: show each checkpoint on standard error, and a bar in a terminal.
    """
    if IN_WORKER in os.environ:
        raise RideMatchError('a worker imports the learner\'s file: call run_learners under if __name__ == "__main__":')
    entries = {name: entry_of(learner, settings or {}) for name, learner in learners.items()}
    timeout, pool = check_timeout(timeout), Pool(workers, scheduler, progress)
    sized = _sized_tasks(tasks, track, budget=budget, quick=quick, validation=validation)
    usual_runs = QUICK_RUNS if quick else TRACKS[sized[0].track].runs
    runs = check_integer("runs", usual_runs if runs is None else runs, 1, _MAX_RUNS)

    def listener(checkpoint: Checkpoint) -> bool | None:
        if progress and not telling_reused:
            print(printable(str(checkpoint)), file=sys.stderr, flush=True)
        return callback(checkpoint) if callback else None

    telling_reused = False
    published = functools.cache(lambda: list(published_records(sized[0].track).values()))
    with Store(out, sized[0].suite, parse_learning_record, save_learning_record) as store:
        sized = [store.with_free_name(task) for task in sized]
        jobs = []
        for run in range(runs):  # every learner and task early on, so that faults show and the time left is fair
            for task in sized:
                references = functools.cache(lambda task=task, run=run: references_for(task.of_run(run), published()))
                shared = {"out": Path(out), "timeout": timeout, "references": references, "listener": listener}
                jobs += [LearnerJob(name, entry, task, run, **shared) for name, entry in entries.items()]
        run_jobs(jobs, store, pool, fresh, "runs")
    telling_reused = True
    for job in jobs:
        if job.reused and job.record:
            job.tell_the_rest(job.record)
    jobs.sort(key=lambda job: list(entries).index(job.blank.learner))
    _warn_of_mistakes([job.record for job in jobs if job.record and not (job.failed and job.failed.kind == "stopped")])
    return [job.record for job in jobs if job.record]


def _sized_tasks(tasks: Sequence[str | LearningTask] | None, track: str | None, **size: Any) -> list[LearningTask]:
    if tasks is None:
        tasks = find_track(track or DEFAULT_TRACK).task_names
    chosen = [tasks] if isinstance(tasks, str | LearningTask) else tasks
    sized = [learning_task(task, track=track, **size) for task in chosen]
    if len({task.name for task in sized}) < len(sized) or len({task.suite for task in sized}) != 1:
        raise RideMatchError("give one track's tasks or your own scenarios, not both; each needs a name of its own")
    for task in sized:
        task.of_run(0).description()  # a bad scenario stops the run before it makes a folder
    return sized


def _warn_of_mistakes(records: Sequence[LearningRecord]) -> None:
    for record in records:
        where = f"{record.label} on {record.task}, run {record.run}"
        if record.failure:
            warnings.warn(printable(f"FAILED: {where}: {record.failure['cause']}"), stacklevel=3)
        if record.late_error:
            late = f"FAILED after its last yield, though its scores stand: {where}: {record.late_error}"
            warnings.warn(printable(late), stacklevel=3)
    idle = {each.label: each for each in records if each.steps and 0 < 2 * each.steps[-1] < each.checkpoints[-1]}
    for name, record in idle.items():
        warnings.warn(
            f"{printable(name)} took only {record.steps[-1]:,} of its {record.checkpoints[-1]:,} steps on "
            f"{record.task}. Each yield ends a stage, so yield once for each of run.stages",
            stacklevel=3,
        )


def _rate_differences(what: str, then: list[float] | None, now: list[float], tolerance: float = 0.0) -> list[str]:
    if then is None:
        return [f"{what} is missing"]
    if differing := int((~np.isclose(then, now, rtol=tolerance, atol=2 * 10**-DECIMALS)).sum()):
        return [f"{what} was {np.mean(then):.4f} a minute, and is {np.mean(now):.4f}; {differing} episodes differ"]
    return []
