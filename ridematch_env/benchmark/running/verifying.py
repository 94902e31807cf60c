"""Running a policy's record again, to see whether it holds."""

import re
from collections.abc import Callable

from ridematch_env.benchmark.harness.executors import Pool
from ridematch_env.benchmark.harness.units import DEFAULT_TIMEOUT
from ridematch_env.benchmark.harness.user_policies import check_source, is_factory
from ridematch_env.benchmark.harness.verifying import verify
from ridematch_env.benchmark.records import Record
from ridematch_env.benchmark.running.policy_jobs import Entrant, PolicyJob
from ridematch_env.benchmark.tasks import CUSTOM_SUITE, UNCERTAIN_OPTIONS, Task, custom_task, find_task
from ridematch_env.policies.reference import TABLES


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

    def make_job(source: str) -> PolicyJob:
        check_source(source)
        task = _task_of(record)
        job = PolicyJob(Entrant(record.policy, source), task, record.suite, timeout, task.ceilings(progress))
        job.units = job.units[:1] if sample else job.units
        return job

    pool = Pool(workers, progress=progress)
    return verify(record, source, make_job, pool, lambda job, causes: _corrections(record) + causes)


def _task_of(record: Record) -> Task:
    if not record.suite.startswith(CUSTOM_SUITE):
        return find_task(record.suite, record.task)
    scenario = record.scenario
    uncertain = {name: scenario[name] for name in UNCERTAIN_OPTIONS if name in scenario}
    if "replay" in uncertain:
        uncertain["replay"] = str(scenario.get("replay_source"))
    return custom_task(str(scenario.get("source")), len(record.seeds), scenario["allow_reject"], **uncertain)


def _corrections(record: Record) -> list[str]:
    """The corrected results that came after a record, and may have changed it."""
    made_by = tuple(map(int, re.findall(r"\d+", record.versions.get("ridematch-env", "0"))[:3]))
    return [
        f"a correction may be the cause: version {'.'.join(map(str, version))} {what}. Run it again"
        for version, touches, what in _CORRECTIONS
        if made_by < version and touches(record)
    ]
