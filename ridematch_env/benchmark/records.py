"""Result records: one JSON file for each policy and task. docs/benchmark.md describes the format."""

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypedDict, TypeVar

import msgspec
import numpy as np

from ridematch_env._files import PathLike, check_format, errors_about, read_json, write_atomic
from ridematch_env._text import distinct_name, file_name
from ridematch_env.errors import RideMatchError, check_number
from ridematch_env.evaluation.evaluation import MEASURES

FORMAT = 1
RESULT_KEYS = ("reward_rate", *MEASURES, "arrivals")
_MAX_BYTES = 50_000_000
_PROVENANCE = ("source", "changes")

_Kind = TypeVar("_Kind")
_Minutes = Annotated[float, msgspec.Meta(ge=0)]
_Count = Annotated[int, msgspec.Meta(ge=1)]


class Failure(TypedDict):
    seed: int
    cause: str


class Run(TypedDict):
    """Training run `number`, from 1, of the `of` runs that were entered as `method`."""

    method: str
    number: _Count
    of: _Count


class _Scenario(TypedDict):
    fingerprint: str
    horizon: _Minutes
    start_time: _Minutes
    allow_reject: bool


@dataclass(frozen=True, kw_only=True)
class Record:
    """A policy's results on a task, or why it has none.

    Attributes:
        scenario: source, fingerprint, horizon, start_time, allow_reject and changes.
        policy: the name shown in tables.
        source: the name, path or module:factory that made the policy.
        digest: a hash of the named policy, of the saved agent or of the factory's file.
        results: for each of `RESULT_KEYS`, a value for each seed. Empty after a failure.
        path: "compiled", "batched" or "single".
        decision_microseconds: time in the policy, for each arrival. On the compiled path it includes simulation.
        failure: the `seed` and the `cause`, if the policy failed.
        run: its place among a method's training runs, if several were entered as one.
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
    failure: Failure | None
    seeds: list[Annotated[int, msgspec.Meta(ge=0)]]
    results: dict[str, list[float]]
    run: Run | None = None

    @property
    def reward_rates(self) -> np.ndarray:
        return np.array(self.results["reward_rate"], dtype=np.float64)

    @property
    def comparable(self) -> tuple[Any, ...]:
        """Equal for records that may share a table."""
        return self.suite, self.task, setting_key(self.scenario), tuple(self.seeds)


def setting_key(scenario: dict[str, Any]) -> tuple[Any, ...]:
    """What decides a scenario's episodes: the market's fingerprint, and every option. Not how it was made."""
    return tuple(sorted((key, repr(_plain(value))) for key, value in scenario.items() if key not in _PROVENANCE))


def _plain(value: Any) -> Any:
    """Some tools write 5 as 5.0."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def record_path(folder: PathLike, suite: str, task: str, policy: str) -> Path:
    """Where a record belongs. One that is stored already under a name that Windows reserves stays there."""
    stored, portable = (
        Path(folder, name(suite), name(task), f"{name(policy)}.json") for name in (distinct_name, file_name)
    )
    return stored if stored.is_file() and not portable.exists() else portable


def save_record(record: Record, path: PathLike) -> None:
    """Write atomically, with a key a line."""
    document = {"format": FORMAT} | {key: value for key, value in asdict(record).items() if key != "run" or value}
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
    if not isinstance(document, dict) or "format" not in document:
        raise RideMatchError("not a result record: the key 'format' is missing")
    if isinstance(seeds := document.get("seeds"), list):
        document = document | {"seeds": list(map(_plain, seeds))}
    record = _convert(document, Record, "record")
    _convert(record.scenario, _Scenario, "scenario")
    numbers = {key: document[key] for key in ("bound", "optimum", "decision_microseconds")}
    for key, value in (numbers | record.scenario).items():
        if isinstance(value, float) and not math.isfinite(value):
            raise RideMatchError(f"{key} must be finite, not {value}")
    if len(set(record.seeds)) != max(len(record.seeds), 1):
        raise RideMatchError("seeds must list at least one seed, and none twice")
    if record.run and record.run["number"] > record.run["of"]:
        raise RideMatchError(f"there is no run {record.run['number']} of {record.run['of']}")
    if record.failure is None:
        check_results(record.results, len(record.seeds))
    return replace(record, results=document["results"])  # counts stay whole numbers


def _convert(value: Any, kind: type[_Kind], name: str) -> _Kind:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        problem = str(error).replace("`$", f"`{name}")
        raise RideMatchError(f"not a valid {name}: {problem}") from None


def check_results(results: dict[str, Any], seeds: int) -> None:
    for key in RESULT_KEYS:
        values = results.get(key)
        if not isinstance(values, list) or len(values) != seeds:
            raise RideMatchError(f"results.{key} must have a value for each of the {seeds} seeds")
        for value in values:
            check_number(f"results.{key}", value)
