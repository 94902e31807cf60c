"""Running a record again, to see whether it holds."""

import numpy as np

from ridematch_env.benchmark.records import Record, result_keys
from ridematch_env.benchmark.running.executors import execute
from ridematch_env.benchmark.running.units import DEFAULT_TIMEOUT, Outcome, Unit, check_timeout, make_units
from ridematch_env.benchmark.running.user_policies import check_source, is_factory
from ridematch_env.benchmark.running.worker import versions
from ridematch_env.benchmark.tasks import CUSTOM_SUITE, UNCERTAIN_OPTIONS, Task, custom_task, find_task
from ridematch_env.errors import RideMatchError

_TOLERANCE = 1e-9


def verify_record(
    record: Record,
    *,
    source: str | None = None,
    sample: bool = False,
    workers: int | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    progress: bool = False,
) -> list[str]:
    """Run a record again, and list what differs, after any likely causes. It holds if the list is empty.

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
    task = _task_of(record)
    description = task.description()
    if changed := [
        key for key in {*description, *UNCERTAIN_OPTIONS} if description.get(key) != record.scenario.get(key)
    ]:
        return [f"its scenario's {key} is not the task's" for key in sorted(changed)] + _other_versions(record, task)
    if record.seeds != task.seeds:
        return ["its seeds are not the task's"]

    differences = _ceiling_differences(record, task, progress)
    units = make_units(task, source, check_timeout(timeout))[: 1 if sample else None]
    for position, outcome in sorted(execute(units, workers, None, progress)):
        differences += batch_differences(record, units[position], outcome)
    if not differences:
        return []
    causes = _other_versions(record, task)
    if record.digest not in (None, units[0]["digest"]):
        causes.append(f"the policy has changed: its digest was {record.digest}, and is {units[0]['digest']}")
    return causes + differences


def _task_of(record: Record) -> Task:
    if not record.suite.startswith(CUSTOM_SUITE):
        return find_task(record.suite, record.task)
    scenario = record.scenario
    uncertain = {name: scenario[name] for name in UNCERTAIN_OPTIONS if name in scenario}
    if "replay" in uncertain:
        uncertain["replay"] = str(scenario.get("replay_source"))
    return custom_task(str(scenario.get("source")), len(record.seeds), scenario["allow_reject"], **uncertain)


def _ceiling_differences(record: Record, task: Task, progress: bool) -> list[str]:
    compared = list(zip(("bound", "optimum"), (record.bound, record.optimum), task.ceilings(progress), strict=True))
    missing = [None] * len(record.seeds)
    labels = (f"seed {seed}: its bound" for seed in record.seeds)
    compared += zip(labels, record.bounds or missing, task.seed_bounds() or missing, strict=True)
    return [
        f"{label} was {then}, and is {now}"
        for label, then, now in compared
        if (then is None) != (now is None) or not np.isclose(then or 0, now or 0, rtol=1e-3)
    ]


def batch_differences(record: Record, unit: Unit, outcome: Outcome) -> list[str]:
    if "failure" in outcome:
        return [f"seed {outcome['failure']['seed']} fails: {outcome['failure']['cause']}"]
    differences, first = [], record.seeds.index(unit["seeds"][0])
    for offset, seed in enumerate(unit["seeds"]):
        for key in result_keys(record.scenario):
            then, now = record.results[key][first + offset], outcome["results"][key][offset]
            if not np.isclose(then, now, rtol=_TOLERANCE, atol=_TOLERANCE):
                differences.append(f"seed {seed}: {key} was {then}, and is {now}")
    return differences


def _other_versions(record: Record, task: Task) -> list[str]:
    """A line that names the libraries whose versions are not the record's, if there are any."""
    recorded, here = {"solver": "method-1"} | record.versions, versions(task)  # the first method was not recorded
    changed = [name for name in here if recorded.get(name, here[name]) != here[name]]
    if not changed:
        return []
    then, now = (", ".join(f"{name} {found[name]}" for name in changed) for found in (recorded, here))
    return [f"other versions may be the cause: it was made with {then}, and this is {now}"]
