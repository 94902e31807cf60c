"""Running learners on tasks, keeping each finished run, and running one again to check it."""

import contextlib
import functools
import inspect
import json
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env._files import PathLike
from ridematch_env._text import printable
from ridematch_env._version import __version__
from ridematch_env.benchmark.harness.digests import identity_of
from ridematch_env.benchmark.harness.executors import execute
from ridematch_env.benchmark.harness.store import Store
from ridematch_env.benchmark.harness.supervisor import IN_WORKER
from ridematch_env.benchmark.harness.units import DEFAULT_TIMEOUT, Unit, check_timeout, make_units
from ridematch_env.benchmark.harness.user_policies import is_factory, module_file
from ridematch_env.benchmark.learning_track.records import (
    DECIMALS,
    LearningRecord,
    parse_learning_record,
    published_records,
    save_learning_record,
)
from ridematch_env.benchmark.learning_track.references import References, references_for
from ridematch_env.benchmark.learning_track.tasks import LearningTask
from ridematch_env.benchmark.learning_track.tracks import (
    DEFAULT_TRACK,
    QUICK_RUNS,
    TRACKS,
    learning_task,
    scenario_task,
)
from ridematch_env.benchmark.running.verifying import other_digest, other_versions, setting_differences, source_to_run
from ridematch_env.errors import RideMatchError, check_integer

_MAX_RUNS = 1_000
_ANOTHER_PROCESSOR = "training repeats exactly only on the same kind of processor, so compare the means too"


def run_learners(
    learners: Mapping[str, str | Callable[..., Any]],
    out: PathLike,
    *,
    tasks: Sequence[str | LearningTask] | None = None,
    runs: int | None = None,
    budget: int | None = None,
    quick: bool = False,
    validation: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = False,
) -> list[LearningRecord]:
    """Train each learner on each task, each run in a process of its own, and write a record of each under `out`.

    A finished run is reused, unless the learner's file has changed. A run that fails gives a warning and a record
    that say why, and is tried again by the next call.

    Args:
        learners: for each name to show, "module:function" or "file.py:function"; or a function at the top of a file.
        tasks: names of the track's tasks, or tasks from `scenario_task`. By default, all four of the track.
        runs: training runs on each task: five, or two if `quick`.
        budget: the last checkpoint, for a smaller run.
        quick: a small run, for trying things out.
        validation: score on validation seeds, which are the ones to choose settings on.
        workers: local processes; one for each core by default.
        scheduler: a Dask scheduler's address, to use in their place.
        timeout: the most seconds that one decision of a yielded policy may take.
    """
    if IN_WORKER in os.environ:
        raise RideMatchError('a worker imports the learner\'s file: call run_learners under if __name__ == "__main__":')
    sources, timeout = {name: _source_of(learner) for name, learner in learners.items()}, check_timeout(timeout)
    runs = check_integer(
        "runs", (QUICK_RUNS if quick else TRACKS[DEFAULT_TRACK].runs) if runs is None else runs, 1, _MAX_RUNS
    )
    chosen = (
        [tasks]
        if isinstance(tasks, str | LearningTask)
        else list(TRACKS[DEFAULT_TRACK].task_names if tasks is None else tasks)
    )
    sized = [learning_task(task, budget=budget, quick=quick, validation=validation) for task in chosen]
    if len({task.name for task in sized}) < len(sized) or len({task.suite for task in sized}) != 1:
        raise RideMatchError("give the track's tasks or your own scenarios, not both; each needs a name of its own")
    for task in sized:
        task.description()  # a bad scenario stops the run before it makes a folder

    with Store(out, sized[0].suite, parse_learning_record, save_learning_record) as store:
        sized = [store.with_free_name(task) for task in sized]
        planned = [
            (task, *_plan(name, source, task, run, timeout))
            for name, source in sources.items()
            for run in range(runs)  # every task early on, so that faults show and the time left is fair
            for task in sized
        ]
        records = [_if_current(store.success(blank.task, blank.policy), blank) for _, blank, _ in planned]
        pending = [position for position, record in enumerate(records) if record is None]
        known = [*filter(None, records), *published_records().values()] if pending else []
        needed = {planned[position][0].name for position in pending}
        references = {task.name: references_for(task, known, progress) for task in sized if task.name in needed}
        outcomes = execute([planned[position][2] for position in pending], workers, scheduler, progress)
        with contextlib.closing(outcomes):
            for done, outcome in outcomes:
                blank = planned[pending[done]][1]
                if "failure" in outcome:
                    record = replace(blank, failure=outcome["failure"])
                else:
                    record = replace(blank, references=references[blank.task], **outcome)
                records[pending[done]] = record
                _save(record, store)
    finished = list(filter(None, records))
    _warn_of_mistakes(finished)
    return finished


def verify_learning_record(
    record: LearningRecord,
    *,
    source: str | None = None,
    sample: bool = False,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = False,
) -> list[str]:
    """Train a record's run again, and list what differs, after any likely causes. It holds if the list is empty.

    Args:
        source: the learner. It must be given, since a record alone never makes code run.
        sample: train only as far as the first checkpoint.
    """
    if record.failure is not None:
        return [f"it records a failure: {record.failure['cause']}"]
    source, task = _source_of(source_to_run(record.source, source)), _task_of(record)
    if differences := setting_differences(record, task):
        return differences
    _, unit = _plan(record.learner, source, task, record.run, check_timeout(timeout))
    [(_, outcome)] = execute([unit | {"most": 1 if sample else None}], 1, None, progress)
    causes = other_digest(record.digest, unit["digest"])
    if "failure" in outcome:
        return [*causes, f"it fails: {outcome['failure']['cause']}"]
    differences = ["it is ranked in the wrong group"] * (record.informed != outcome["informed"])
    for name, now in _measured_references(json.dumps(asdict(task))).items():
        differences += _rate_differences(name, record.references.get(name), now, 1e-3 * (name == "ceiling"))
    for steps, then, now in zip(record.checkpoints, record.results, outcome["results"], strict=False):
        differences += _rate_differences(f"after {steps:,} steps, the reward", then, now)
    causes += other_versions(record.versions, outcome["versions"])
    return differences and (causes or [_ANOTHER_PROCESSOR]) + differences


def _source_of(learner: str | Callable[..., Any]) -> str:
    if callable(learner):
        module, name = inspect.getmodule(learner), getattr(learner, "__name__", "")
        file = getattr(module, "__file__", None)
        if not file or getattr(module, name, None) is not learner:
            raise RideMatchError(
                "each run has a process of its own, so a learner must be a function at the top of a file. "
                'In a notebook, write it with %%writefile my_learner.py, and give "my_learner.py:learn"'
            )
        return f"{os.path.relpath(file) if Path(file).is_relative_to(Path.cwd()) else file}:{name}"
    if not isinstance(learner, str) or not is_factory(learner):
        raise RideMatchError(f"a learner is named by its file and its function, as in my_ppo.py:learn, not {learner!r}")
    if (file := learner.rpartition(":")[0]).endswith(".py") and module_file(learner) is None:
        raise RideMatchError(f"{file}: no such file")
    return learner


def _plan(name: str, source: str, task: LearningTask, run: int, timeout: float) -> tuple[LearningRecord, Unit]:
    """A run's record with no results yet, and the unit of work that gives them."""
    [unit] = make_units(task, source, timeout)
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
        source=source,
        digest=unit["digest"],
        run=run,
    )
    return blank, unit | {"run": run}


def _if_current(stored: LearningRecord | None, blank: LearningRecord) -> LearningRecord | None:
    if stored is None or stored.versions.get("ridematch-env") != __version__:
        return None
    return stored if (stored.comparable, identity_of(stored)) == (blank.comparable, identity_of(blank)) else None


def _save(record: LearningRecord, store: Store[LearningRecord]) -> None:
    """Once an edited learner has finished a run on a task, its earlier runs there belong to another learner."""
    store.save(record)
    if record.failure is None:
        store.retire(record.task, lambda old: old.learner == record.learner and identity_of(old) != identity_of(record))


def _warn_of_mistakes(records: Sequence[LearningRecord]) -> None:
    for record in records:
        if record.failure:
            failure = f"FAILED: {record.learner} on {record.task}, run {record.run}: {record.failure['cause']}"
            warnings.warn(printable(failure), stacklevel=3)
    idle = {each.learner: each for each in records if each.steps and 2 * each.steps[-1] < each.checkpoints[-1]}
    for name, record in idle.items():
        warnings.warn(
            f"{name} took only {record.steps[-1]:,} of its {record.checkpoints[-1]:,} steps on {record.task}. "
            "Each yield ends a stage, so yield once for each of run.stages",
            stacklevel=3,
        )


def _task_of(record: LearningRecord) -> LearningTask:
    """The task that a record's suite stands for. Only a user's own scenario says how many episodes it has."""
    scenario = record.scenario
    task: str | LearningTask = record.task
    if record.custom:
        options = ("allow_reject", "demand_noise", "refusal", "patience_shape")
        task = scenario_task(str(scenario.get("source")), **{key: scenario[key] for key in options if key in scenario})
    task = learning_task(task, budget=record.checkpoints[-1], quick=record.quick, validation=record.validation)
    return replace(task, episodes=len(record.seeds), batch=len(record.seeds)) if record.custom else task


@functools.cache
def _measured_references(task: str) -> References:
    return references_for(LearningTask(**json.loads(task)))


def _rate_differences(what: str, then: list[float] | None, now: list[float], tolerance: float = 0.0) -> list[str]:
    if then is None:
        return [f"{what} is missing"]
    if differing := int((~np.isclose(then, now, rtol=tolerance, atol=2 * 10**-DECIMALS)).sum()):
        return [f"{what} was {np.mean(then):.4f} a minute, and is {np.mean(now):.4f}; {differing} episodes differ"]
    return []
