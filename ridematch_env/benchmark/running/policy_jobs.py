"""Running policies on tasks: splitting the work, and keeping what is finished."""

import contextlib
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from ridematch_env._files import PathLike
from ridematch_env._version import __version__
from ridematch_env.benchmark.harness.digests import source_digest
from ridematch_env.benchmark.harness.executors import Outcomes, execute
from ridematch_env.benchmark.harness.store import Store
from ridematch_env.benchmark.harness.units import DEFAULT_TIMEOUT, Outcome, Unit, check_timeout, make_units
from ridematch_env.benchmark.harness.user_policies import check_source, is_factory, runs_code
from ridematch_env.benchmark.harness.worker import versions
from ridematch_env.benchmark.records import Record, Run, parse_record, save_record
from ridematch_env.benchmark.running.verifying import batch_differences
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError

_Execute = Callable[[Sequence[Unit]], Outcomes]


class _Entrant(NamedTuple):
    name: str
    source: str
    run: Run | None


@dataclass
class _Job:
    """One policy on one task. `outcomes` has the finished units, by position, and `record` is set at the end."""

    name: str
    run: Run | None
    task: Task
    units: list[Unit]
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    record: Record | None = None

    @property
    def misfit(self) -> bool:
        """Whether it is a model that was built for a market of another size."""
        return any(outcome.get("misfit") for outcome in self.outcomes.values())


def run_benchmark(
    policies: Mapping[str, str | Sequence[str]],
    tasks: Sequence[Task],
    suite: str,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = False,
) -> list[Record]:
    """Run each policy on each task, and write a record of each under `out`.

    Finished records and units are reused, unless the policy or the scenario has changed since. A policy that fails
    gets a record that says why, and is tried again by the next run. A failure is returned, but never written over
    a success. No finished record is lost: one that is superseded moves to `out`/.earlier. A model gets no record on
    a task that it does not fit.

    Args:
        policies: for each name to show, a reference name, a saved agent's path, sb3:model.zip or module:factory;
            or a list of them, for the training runs of one method.
        workers: local processes; one for each core by default.
        scheduler: a Dask scheduler's address, to use in their place.
        timeout: the most seconds that one decision may take.
    """
    timeout, entrants = check_timeout(timeout), _entrants(policies)
    for task in tasks:
        task.description()  # a replay that does not fit stops the run at once
    with Store(out, suite, parse_record, save_record) as store:
        tasks = [store.with_free_name(task) for task in tasks]
        ceilings = {task.name: task.ceilings(progress) for task in tasks}
        jobs = [
            _Job(name, run, task, make_units(task, source, timeout)) for task in tasks for name, source, run in entrants
        ]
        run_units = partial(execute, workers=workers, scheduler=scheduler, progress=progress)
        _reuse_records(jobs, store, run_units)
        _finish(jobs, store, run_units, lambda job: _assemble(job, suite, *ceilings[job.task.name]))
    left_out = _misfits(jobs)
    return [job.record for job in jobs if job.record and not (job.misfit and job.name in left_out)]


def _finish(
    jobs: Sequence[_Job], store: Store[Record], run_units: _Execute, assemble: Callable[[_Job], Record]
) -> None:
    """Run the batches that are not stored, and save each record as soon as it is whole."""

    def save_if_whole(job: _Job) -> None:
        if len(job.outcomes) == len(job.units):
            job.record = assemble(job)
            if not job.misfit:
                _save(job.record, store)
            for unit in job.units if job.record.failure is None else ():
                store.drop_batch(job.name, unit)

    pending = []
    # Users' code goes first: its faults show early, and the other policies then share their processes.
    for job in sorted(jobs, key=lambda job: (not runs_code(job.units[0]["source"]), job.name)):
        if job.record is None:
            stored = enumerate(store.batch(job.name, unit) for unit in job.units)
            job.outcomes |= {position: outcome for position, outcome in stored if outcome}
            pending += [(job, position) for position in range(len(job.units)) if position not in job.outcomes]
            save_if_whole(job)
    with contextlib.closing(run_units([job.units[position] for job, position in pending])) as outcomes:
        for done, outcome in outcomes:
            job, position = pending[done]
            job.outcomes[position] = outcome
            if "results" in outcome:
                store.save_batch(job.name, job.units[position], outcome)
            save_if_whole(job)


def _save(record: Record, store: Store[Record]) -> None:
    """Save a record. If its method now has fewer runs, the others would be left as orphans."""
    store.save(record)
    if (run := record.run) and record.failure is None:
        store.retire(
            record.task,
            lambda old: bool(old.run and old.run["method"] == run["method"] and old.run["number"] > run["of"]),
        )


def _misfits(jobs: Sequence[_Job]) -> set[str]:
    """The models that fit some tasks only, each with a line about the rest. One that fits none has failed."""
    names = {job.name for job in jobs if job.misfit} & {job.name for job in jobs if not job.misfit}
    for name in sorted(names):
        unfit = [job for job in jobs if job.misfit and job.name == name]
        cause = next(each["failure"]["cause"] for each in unfit[0].outcomes.values() if each.get("misfit"))
        tasks = ", ".join(job.task.name for job in unfit)
        warnings.warn(f"{name} is not ranked on {tasks}, which it does not fit: {cause}", stacklevel=3)
    return names


def _entrants(policies: Mapping[str, str | Sequence[str]]) -> list[_Entrant]:
    """A method's runs each get a record of their own, named METHOD#NUMBER."""
    entrants = []
    for name, entered in policies.items():
        sources = [entered] if isinstance(entered, str) else [str(source) for source in entered]
        for source in sources:
            check_source(source)
        if len(sources) == 1:
            entrants.append(_Entrant(name, sources[0], None))
            continue
        distinct = {source if is_factory(source) else source_digest(source) or source for source in sources}
        if len(distinct) < max(len(sources), 1):
            raise RideMatchError(f"the method {name!r} needs runs that differ: an agent given twice is one run")
        for number, source in enumerate(sources, 1):
            entrants.append(_Entrant(f"{name}#{number}", source, Run(method=name, number=number, of=len(sources))))
    names = [entrant.name for entrant in entrants]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise RideMatchError(f"the name {repeated[0]!r} is taken by a method's run; choose another")
    return entrants


def _reuse_records(jobs: Sequence[_Job], store: Store[Record], run_units: _Execute) -> None:
    """Give each job its stored record, if that is still current.

    A record of a named policy may have no digest. It is current if its first batch still gives the same results.
    """
    undigested = []
    for job in jobs:
        record, unit = store.success(job.task.name, job.name), job.units[0]
        if record is None:
            continue
        then = record.source, record.versions.get("ridematch-env"), record.scenario, record.seeds
        if then != (unit["source"], __version__, job.task.description(), job.task.seeds):
            continue
        if record.digest == unit["digest"]:
            job.record = replace(record, run=job.run)
            if job.record != record:  # the method has more runs now, or fewer
                _save(job.record, store)
        elif record.digest is None and not is_factory(record.source) and record.run == job.run:
            undigested.append((job, record))
    with contextlib.closing(run_units([job.units[0] for job, _ in undigested])) as outcomes:
        for position, outcome in outcomes:
            job, record = undigested[position]
            job.outcomes[0] = outcome
            if not batch_differences(record, job.units[0], outcome):
                job.record = record


def _assemble(job: _Job, suite: str, bound: float | None, optimum: float | None) -> Record:
    outcomes = [outcome for _, outcome in sorted(job.outcomes.items())]
    failure = next((outcome["failure"] for outcome in outcomes if "failure" in outcome), None)
    measured: dict[str, Any] = {
        "results": {},
        "path": None,
        "decision_microseconds": None,
        "versions": versions(job.task),
    }
    if failure is None:
        seconds, decisions = (sum(outcome[key] for outcome in outcomes) for key in ("seconds", "decisions"))
        measured = {
            "results": {
                key: [value for outcome in outcomes for value in outcome["results"][key]]
                for key in outcomes[0]["results"]
            },
            "path": outcomes[0]["path"],
            "decision_microseconds": round(1e6 * seconds / max(decisions, 1), 3),
            "versions": outcomes[0]["versions"],
        }
    return Record(
        suite=suite,
        task=job.task.name,
        scenario=job.task.description(),
        policy=job.name,
        source=job.units[0]["source"],
        digest=job.units[0]["digest"],
        bound=bound,
        optimum=optimum,
        bounds=job.task.seed_bounds(),
        failure=failure,
        seeds=job.task.seeds,
        run=job.run,
        **measured,
    )
