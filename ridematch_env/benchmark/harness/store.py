"""A run's folder: its records, the earlier ones that they superseded, and the batches of those not yet whole."""

import contextlib
import hashlib
import json
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

from ridematch_env._files import PathLike, read_json, write_atomic
from ridematch_env.benchmark.harness.units import Outcome, Unit
from ridematch_env.benchmark.records import check_results, read_record, record_path, result_keys, setting_key
from ridematch_env.benchmark.tasks import Task
from ridematch_env.errors import RideMatchError

_MAX_BATCH_BYTES = 10_000_000

_Record = TypeVar("_Record", bound=Any)  # a policy's or a learner's
_Task = TypeVar("_Task", bound=Task)


class Store(Generic[_Record]):
    """A finished record is never lost: other episodes get another task's name, and a superseded record is kept."""

    def __init__(
        self, folder: PathLike, suite: str, parse: Callable[[Any], _Record], write: Callable[[_Record, Path], None]
    ) -> None:
        self._folder, self._suite, self._parse, self._write = Path(folder), suite, parse, write
        self._batches, self._earlier = self._folder / ".partial", self._folder / ".earlier"
        self._superseded: dict[str, None] = {}
        self._folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):
            self._batches.rmdir()
        if self._superseded:
            names = ", ".join(self._superseded)
            warnings.warn(f"this run supersedes records of {names}. They are kept in {self._earlier}", stacklevel=2)

    def with_free_name(self, task: _Task) -> _Task:
        """`task`; under a longer name, if its own holds results on another scenario or other seeds."""
        episodes = setting_key(task.description()), task.seeds
        finished = (record for _, record in self._stored(task.name) if record.failure is None)
        if all((setting_key(record.scenario), record.seeds) == episodes for record in finished):
            return task
        name = f"{task.name}-{_hash(json.dumps(episodes).encode())[:6]}"
        warnings.warn(
            f"{self._path(task.name, 'any').parent} holds results on another scenario or other seeds. "
            f"They stay, and this task is named {name}",
            stacklevel=2,
        )
        return replace(task, name=name)

    def success(self, task: str, policy: str) -> _Record | None:
        """The stored record, unless it is of a failure. One that cannot be read is set aside."""
        path = self._path(task, policy)
        if not path.exists():
            return None
        try:
            record = read_record(path, self._parse)
        except RideMatchError as error:
            kept = path.replace(path.with_suffix(".unreadable"))
            warnings.warn(f"{error}. It is kept as {kept.name}, and will be run again", stacklevel=2)
            return None
        return record if record.failure is None else None

    def save(self, record: _Record) -> None:
        """Write a record, but never a failure over a success."""
        path, stored = self._path(record.task, record.policy), self.success(record.task, record.policy)
        if stored and record.failure is not None:
            warnings.warn(f"{path} keeps the result of an earlier run, since this one failed", stacklevel=2)
            return
        if stored and any(getattr(stored, key) != getattr(record, key) for key in ("comparable", "source", "results")):
            self._keep_earlier(path, stored)
        self._write(record, path)

    def retire(self, task: str, superseded: Callable[[_Record], bool]) -> None:
        """Take these records of a task out of the rankings."""
        for path, record in self._stored(task):
            if superseded(record):
                if record.failure is None:
                    self._keep_earlier(path, record)
                path.unlink()

    def batch(self, policy: str, unit: Unit) -> Outcome | None:
        path = self._batch_path(policy, unit)
        if not path.exists():
            return None
        try:
            outcome = read_json(path, _MAX_BATCH_BYTES)
            check_results(outcome["results"], len(unit["seeds"]), result_keys(unit["task"]["uncertain"]))
            return {key: outcome[key] for key in ("results", "path", "seconds", "decisions", "versions")}
        except (RideMatchError, KeyError, TypeError, AttributeError):
            warnings.warn(f"{path} is corrupt; its episodes will be run again", stacklevel=2)
            return None

    def save_batch(self, policy: str, unit: Unit, outcome: Outcome) -> None:
        write_atomic(self._batch_path(policy, unit), json.dumps(outcome))

    def drop_batch(self, policy: str, unit: Unit) -> None:
        self._batch_path(policy, unit).unlink(missing_ok=True)

    def _stored(self, task: str) -> Iterator[tuple[Path, _Record]]:
        for path in sorted(self._path(task, "any").parent.glob("[!.]*.json")):
            with contextlib.suppress(RideMatchError):
                yield path, read_record(path, self._parse)

    def _keep_earlier(self, path: Path, record: _Record) -> None:
        content = path.read_bytes()
        kept = self._earlier / path.relative_to(self._folder).with_suffix(f".{_hash(content)[:8]}.json")
        write_atomic(kept, content)
        self._superseded[record.policy] = None

    def _path(self, task: str, policy: str) -> Path:
        return record_path(self._folder, self._suite, task, policy)

    def _batch_path(self, policy: str, unit: Unit) -> Path:
        identity = [policy, {key: value for key, value in unit.items() if key not in ("folder", "timeout")}]
        return self._batches / f"{_hash(json.dumps(identity).encode())[:20]}.json"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
