"""Result records: one JSON file for each policy and task. docs/benchmark.md describes the format."""

import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from ridematch_env._files import PathLike, check_format, errors_about, read_json, write_atomic
from ridematch_env._text import distinct_name, file_name
from ridematch_env.errors import RideMatchError, check_flag, check_integer, check_number
from ridematch_env.evaluation.evaluation import MEASURES

FORMAT = 1
RESULT_KEYS = ("reward_rate", *MEASURES, "arrivals")
_MAX_BYTES = 50_000_000


@dataclass(frozen=True, kw_only=True)
class Record:
    """A policy's results on a task, or why it has none.

    Attributes:
        scenario: source, fingerprint, horizon, start_time, allow_reject and changes.
        policy: the name shown in tables.
        source: the name, path or module:factory that made the policy.
        digest: a hash of the saved agent or of the factory's file, if there is one.
        results: for each of `RESULT_KEYS`, a value for each seed. Empty after a failure.
        path: "compiled", "batched" or "single".
        decision_microseconds: time in the policy, for each arrival. On the compiled path it includes simulation.
        failure: the `seed` and the `cause`, if the policy failed.
    """

    suite: str
    task: str
    scenario: dict[str, Any]
    policy: str
    source: str
    digest: str | None
    bound: float
    optimum: float | None
    versions: dict[str, str]
    path: str | None
    decision_microseconds: float | None
    failure: dict[str, Any] | None
    seeds: list[int]
    results: dict[str, list[float]]

    @property
    def reward_rates(self) -> np.ndarray:
        return np.array(self.results["reward_rate"], dtype=np.float64)

    @property
    def comparable(self) -> tuple[Any, ...]:
        """Equal for records that may share a table."""
        setting = (self.scenario[key] for key in ("fingerprint", "horizon", "start_time", "allow_reject"))
        return self.suite, self.task, *setting, tuple(self.seeds)


def record_path(folder: PathLike, suite: str, task: str, policy: str) -> Path:
    """Where a record belongs. One that is stored already under a name that Windows reserves stays there."""
    stored, portable = (
        Path(folder, name(suite), name(task), f"{name(policy)}.json") for name in (distinct_name, file_name)
    )
    return stored if stored.is_file() and not portable.exists() else portable


def save_record(record: Record, path: PathLike) -> None:
    """Write atomically, with a key a line."""
    document = {"format": FORMAT} | asdict(record)
    lines = (f" {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    write_atomic(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load_record(path: PathLike) -> Record:
    document = read_json(path, _MAX_BYTES)
    with errors_about(path):
        check_format(document, FORMAT)
        return _parse(document)


def load_records(paths: Iterable[PathLike]) -> dict[Path, Record]:
    """The records in these files and folders. If any is corrupt, the error names each one."""
    files: list[Path] = []
    for path in map(Path, paths):
        found = [path]
        if path.is_dir():
            inside = sorted(path.rglob("*.json"))
            found = [file for file in inside if not any(part[0] == "." for part in file.relative_to(path).parts)]
        if not found:
            raise RideMatchError(f"{path} holds no records; make some with ridematch benchmark --out {path}")
        files += found
    records, problems = {}, []
    for file in files:
        try:
            records[file] = load_record(file)
        except RideMatchError as error:
            problems.append(str(error))
    if problems:
        raise RideMatchError("\n".join(["these are not usable records; redo or remove them:", *problems]))
    return records


def _parse(document: Any) -> Record:
    for key in ("format", *(field.name for field in fields(Record))):
        if not isinstance(document, dict) or key not in document:
            raise RideMatchError(f"not a result record: the key {key!r} is missing")
    record = Record(**{field.name: document[field.name] for field in fields(Record)})
    kinds = dict.fromkeys(("suite", "task", "policy", "source"), str)
    for key, kind in (kinds | {"scenario": dict, "versions": dict, "results": dict, "seeds": list}).items():
        if not isinstance(document[key], kind):
            raise RideMatchError(f"{key} must be a {kind.__name__}, not {type(document[key]).__name__}")
    if not isinstance(record.scenario.get("fingerprint"), str):
        raise RideMatchError("scenario.fingerprint is missing")
    check_flag("scenario.allow_reject", record.scenario.get("allow_reject"))
    for key in ("horizon", "start_time"):
        check_number(f"scenario.{key}", record.scenario.get(key), 0)
    check_number("bound", record.bound)
    for key in ("optimum", "decision_microseconds"):
        check_number(key, 0 if document[key] is None else document[key])
    if len({check_integer("seeds", seed) for seed in record.seeds}) != max(len(record.seeds), 1):
        raise RideMatchError("seeds must list at least one seed, and none twice")
    if record.failure is None:
        check_results(record.results, len(record.seeds))
    elif not isinstance(record.failure, dict) or not {"seed", "cause"} <= record.failure.keys():
        raise RideMatchError("failure must be null, or have a seed and a cause")
    return record


def check_results(results: dict[str, Any], seeds: int) -> None:
    for key in RESULT_KEYS:
        values = results.get(key)
        if not isinstance(values, list) or len(values) != seeds:
            raise RideMatchError(f"results.{key} must have a value for each of the {seeds} seeds")
        for value in values:
            check_number(f"results.{key}", value)
