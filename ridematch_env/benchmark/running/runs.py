"""Running policies on tasks: splitting the work, keeping what is finished, and checking records."""

import contextlib
import hashlib
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env._files import PathLike, read_json, write_atomic
from ridematch_env._parallel import usable_cores
from ridematch_env._progress import progress_bar
from ridematch_env._version import __version__
from ridematch_env.benchmark.records import RESULT_KEYS, Record, check_results, load_record, record_path, save_record
from ridematch_env.benchmark.running.executors import Outcome, Unit, run_locally, run_on_dask
from ridematch_env.benchmark.running.user_policies import check_source, is_factory, source_digest
from ridematch_env.benchmark.running.worker import versions
from ridematch_env.benchmark.tasks import CUSTOM_SUITE, Task, custom_task, find_task
from ridematch_env.errors import RideMatchError, check_integer, check_number

DEFAULT_TIMEOUT = 60.0
_TOLERANCE = 1e-9
_PARTIAL_FOLDER = ".partial"


@dataclass
class _Job:
    """One policy on one task. `outcomes` has the finished units, by position."""

    name: str
    task: Task
    units: list[Unit]
    outcomes: dict[int, Outcome] = field(default_factory=dict)


def run_benchmark(
    policies: Mapping[str, str],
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

    Finished records and units are reused, unless the policy's file or the scenario has changed since. A policy
    that fails gets a record that says why, and is tried again by the next run.

    Args:
        policies: for each name to show, a reference name, a saved agent's path or module:factory.
        workers: local processes; one for each core by default.
        scheduler: a Dask scheduler's address, to use in their place.
        timeout: the most seconds that one decision may take.
    """
    timeout = check_number("timeout", timeout, 0.5, 1e6)
    for source in policies.values():
        check_source(source)
    Path(out).mkdir(parents=True, exist_ok=True)
    records, jobs = {}, []
    for task in tasks:
        for name, source in policies.items():
            job = _Job(name, task, _units(task, source, timeout))
            records[task.name, name] = _finished_record(record_path(out, suite, task.name, name), job)
            if records[task.name, name] is None:
                jobs.append(job)
    ceilings = {task.name: task.ceilings(progress) for task in tasks if any(job.task is task for job in jobs)}

    def finish(job: _Job) -> None:
        records[job.task.name, job.name] = record = _assemble(job, suite, *ceilings[job.task.name])
        save_record(record, record_path(out, suite, job.task.name, job.name))
        for unit in job.units if record.failure is None else ():
            _partial_path(out, job.name, unit).unlink(missing_ok=True)

    pending = []
    for job in jobs:
        for position, unit in enumerate(job.units):
            if outcome := _finished_unit(_partial_path(out, job.name, unit), unit):
                job.outcomes[position] = outcome
            else:
                pending.append((job, position))
        if len(job.outcomes) == len(job.units):
            finish(job)
    units = [job.units[position] for job, position in pending]
    for done, outcome in _execute(units, workers, scheduler, progress):
        job, position = pending[done]
        job.outcomes[position] = outcome
        if "results" in outcome:
            write_atomic(_partial_path(out, job.name, units[done]), json.dumps(outcome))
        if len(job.outcomes) == len(job.units):
            finish(job)
    with contextlib.suppress(OSError):
        Path(out, _PARTIAL_FOLDER).rmdir()
    return [record for record in records.values() if record]


def verify_record(
    record: Record,
    *,
    source: str | None = None,
    sample: bool = False,
    workers: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = False,
) -> list[str]:
    """Run a record again, and list what differs. It holds if the list is empty.

    Args:
        source: the policy, if not the record's own. A module:factory must be given here: a record alone never
            makes code run.
        sample: check the first batch of seeds only.
    """
    if record.failure is not None:
        return [f"it records a failure: {record.failure['cause']}"]
    if source is None and is_factory(record.source):
        raise RideMatchError(f"the record names the code {record.source!r}; to run it, pass it with --policy")
    source = source or record.source
    check_source(source)
    if record.suite.startswith(CUSTOM_SUITE):
        task = custom_task(str(record.scenario.get("source")), len(record.seeds), record.scenario["allow_reject"])
    else:
        task = find_task(record.suite, record.task)
    description = task.description()
    if changed := [key for key in description if description[key] != record.scenario.get(key)]:
        return [f"its scenario's {key} is not the task's" for key in sorted(changed)]
    if record.seeds != task.seeds:
        return ["its seeds are not the task's"]

    differences = []
    for key, now in zip(("bound", "optimum"), task.ceilings(progress), strict=True):
        then = getattr(record, key)
        if (then is None) != (now is None) or not np.isclose(then or 0, now or 0, rtol=1e-3):
            differences.append(f"{key} was {then}, and is {now}")
    units = _units(task, source, check_number("timeout", timeout, 0.5, 1e6))[: 1 if sample else None]
    for position, outcome in sorted(_execute(units, workers, None, progress)):
        if "failure" in outcome:
            differences.append(f"seed {outcome['failure']['seed']} fails: {outcome['failure']['cause']}")
            continue
        for offset, seed in enumerate(units[position]["seeds"]):
            for key in RESULT_KEYS:
                then, now = record.results[key][seed - task.first_seed], outcome["results"][key][offset]
                if not np.isclose(then, now, rtol=_TOLERANCE, atol=_TOLERANCE):
                    differences.append(f"seed {seed}: {key} was {then}, and is {now}")
    return differences


def _units(task: Task, source: str, timeout: float) -> list[Unit]:
    shared = {
        "task": asdict(task),
        "fingerprint": task.market.fingerprint,
        "horizon": task.market.horizon,
        "source": source,
        "digest": source_digest(source),
        "version": __version__,
        "folder": str(Path.cwd()),
        "timeout": timeout,
    }
    return [shared | {"seeds": seeds} for seeds in task.batches]


def _execute(
    units: list[Unit], workers: int | None, scheduler: str | None, progress: bool
) -> Iterator[tuple[int, Outcome]]:
    workers = usable_cores() if workers is None else check_integer("workers", workers, 1, 1024)
    if not units:
        return
    outcomes = run_on_dask(units, scheduler) if scheduler else run_locally(units, min(workers, len(units)))
    with progress_bar("episodes", len(units), progress) as advance, contextlib.closing(outcomes):  # type: ignore[type-var]
        for finished in outcomes:
            advance(1)
            yield finished


def _partial_path(out: PathLike, name: str, unit: Unit) -> Path:
    identity = [name, {key: value for key, value in unit.items() if key not in ("folder", "timeout")}]
    return Path(out, _PARTIAL_FOLDER, f"{hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]}.json")


def _finished_unit(path: Path, unit: Unit) -> Outcome | None:
    if not path.exists():
        return None
    try:
        outcome = read_json(path, 10_000_000)
        check_results(outcome["results"], len(unit["seeds"]))
        return {key: outcome[key] for key in ("results", "path", "seconds", "decisions", "versions")}
    except (RideMatchError, KeyError, TypeError, AttributeError):
        warnings.warn(f"{path} is corrupt; its episodes will be run again", stacklevel=2)
        return None


def _finished_record(path: Path, job: _Job) -> Record | None:
    if not path.exists():
        return None
    try:
        record = load_record(path)
    except RideMatchError as error:
        kept = path.replace(path.with_suffix(".unreadable"))
        warnings.warn(f"{error}. It is kept as {kept.name}, and will be run again", stacklevel=2)
        return None
    unit = job.units[0]
    same = (record.source, record.digest, record.versions.get("ridematch-env"), record.scenario, record.seeds) == (
        unit["source"], unit["digest"], __version__, job.task.description(), job.task.seeds,
    )  # fmt: skip
    return record if same and record.failure is None else None


def _assemble(job: _Job, suite: str, bound: float, optimum: float | None) -> Record:
    outcomes = [outcome for _, outcome in sorted(job.outcomes.items())]
    failure = next((outcome["failure"] for outcome in outcomes if "failure" in outcome), None)
    measured: dict[str, Any] = {"results": {}, "path": None, "decision_microseconds": None, "versions": versions()}
    if failure is None:
        seconds, decisions = (sum(outcome[key] for outcome in outcomes) for key in ("seconds", "decisions"))
        measured = {
            "results": {
                key: [value for outcome in outcomes for value in outcome["results"][key]] for key in RESULT_KEYS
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
        failure=failure,
        seeds=job.task.seeds,
        **measured,
    )
