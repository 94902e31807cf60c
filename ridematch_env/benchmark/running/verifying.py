"""Running a record again, to see whether it holds."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ridematch_env.benchmark.harness.executors import execute
from ridematch_env.benchmark.harness.units import DEFAULT_TIMEOUT, Outcome, Unit, check_timeout, make_units
from ridematch_env.benchmark.harness.user_policies import check_source, is_factory, runs_code
from ridematch_env.benchmark.harness.worker import versions
from ridematch_env.benchmark.records import MASKED, Record, result_keys
from ridematch_env.benchmark.tasks import CUSTOM_SUITE, UNCERTAIN_OPTIONS, Task, custom_task, find_task
from ridematch_env.errors import RideMatchError
from ridematch_env.policies.reference import TABLES

_TOLERANCE = 1e-9


def _reads_estimates(record: Record) -> bool:
    estimated = record.scenario.get("demand_noise") or record.scenario.get("replay")
    return bool(estimated) and record.source not in ("random", *TABLES)


# The version that made each correction, the records that it may have changed, and what it did.
_CORRECTIONS: list[tuple[tuple[int, ...], Callable[[Record], bool], str]] = [
    ((0, 3, 0), _reads_estimates, "removed a bias from the wide observation's estimates of demand"),
    (
        (0, 3, 0),
        lambda record: record.source == "random" and bool(record.scenario.get("demand_noise")),
        "made random's choices under demand noise the same on every machine",
    ),
    (
        (0, 3, 0),
        lambda record: is_factory(record.source) and "replay" in record.scenario,
        "stopped a policy from meeting a recorded day twice",
    ),
    ((0, 3, 0), lambda record: is_factory(record.source), "gave forks new random streams, if this policy uses any"),
]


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
        source: the policy, if not the record's own. A module:factory or an sb3: model must be given here: a
            record alone never makes code run.
        sample: check the first batch of seeds only.
    """
    if record.failure is not None:
        return [f"it records a failure: {record.failure['cause']}"]
    source = source_to_run(record.source, source)
    check_source(source)
    task = _task_of(record)
    if differences := setting_differences(record, task):
        return differences + other_versions(record.versions, versions(task))

    differences = _ceiling_differences(record, task, progress)
    units = make_units(task, source, check_timeout(timeout))[: 1 if sample else None]
    for position, outcome in sorted(execute(units, workers, None, progress)):
        differences += batch_differences(record, units[position], outcome)
    if not differences:
        return []
    causes = _corrections(record) + other_versions(record.versions, versions(task))
    return causes + other_digest(record.digest, units[0]["digest"]) + differences


def source_to_run(recorded: str, given: str | None) -> str:
    if given is None and runs_code(recorded):
        raise RideMatchError(f"the record names the code {recorded!r}; to run it, pass it with --policy")
    return given or recorded


def setting_differences(record: Any, task: Task) -> list[str]:
    description = task.description()
    changed = [key for key in {*description, *UNCERTAIN_OPTIONS} if description.get(key) != record.scenario.get(key)]
    differences = [f"its scenario's {key} is not the task's" for key in sorted(changed)]
    return differences or ["its seeds are not the task's"] * (record.seeds != task.seeds)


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
        for key in (*result_keys(record.scenario), *{MASKED} & record.results.keys() & outcome["results"].keys()):
            then, now = record.results[key][first + offset], outcome["results"][key][offset]
            if not np.isclose(then, now, rtol=_TOLERANCE, atol=_TOLERANCE):
                differences.append(f"seed {seed}: {key} was {then}, and is {now}")
    return differences


def _corrections(record: Record) -> list[str]:
    """The corrected results that came after a record, and may have changed it."""
    made_by = tuple(map(int, re.findall(r"\d+", record.versions.get("ridematch-env", "0"))[:3]))
    return [
        f"a correction may be the cause: version {'.'.join(map(str, version))} {what}. Run it again"
        for version, touches, what in _CORRECTIONS
        if made_by < version and touches(record)
    ]


def other_digest(then: str | None, now: str | None) -> list[str]:
    return [] if then in (None, now) else [f"the policy has changed: its digest was {then}, and is {now}"]


def other_versions(recorded: dict[str, str], here: dict[str, str]) -> list[str]:
    """A line that names the libraries whose versions are not the record's, if there are any."""
    recorded = {"solver": "method-1"} | recorded  # the first method was not recorded
    changed = [name for name in here if recorded.get(name, here[name]) != here[name]]
    if not changed:
        return []
    then, now = (", ".join(f"{name} {found[name]}" for name in changed) for found in (recorded, here))
    return [f"other versions may be the cause: it was made with {then}, and this is {now}"]
