"""A run's folder: its records, and the finished batches of records that are not yet whole."""

import contextlib
import hashlib
import json
import warnings
from pathlib import Path

from ridematch_env._files import PathLike, read_json, write_atomic
from ridematch_env.benchmark.records import Record, check_results, load_record, record_path, result_keys, save_record
from ridematch_env.benchmark.running.units import Outcome, Unit
from ridematch_env.errors import RideMatchError

_MAX_BATCH_BYTES = 10_000_000


class Store:
    def __init__(self, folder: PathLike, suite: str) -> None:
        self._folder, self._suite, self._batches = Path(folder), suite, Path(folder, ".partial")
        self._folder.mkdir(parents=True, exist_ok=True)

    def success(self, task: str, policy: str) -> Record | None:
        """The stored record, unless it is of a failure. One that cannot be read is set aside."""
        path = record_path(self._folder, self._suite, task, policy)
        if not path.exists():
            return None
        try:
            record = load_record(path)
        except RideMatchError as error:
            kept = path.replace(path.with_suffix(".unreadable"))
            warnings.warn(f"{error}. It is kept as {kept.name}, and will be run again", stacklevel=2)
            return None
        return record if record.failure is None else None

    def save(self, record: Record) -> None:
        """Write a record, but never a failure over a success."""
        path = record_path(self._folder, self._suite, record.task, record.policy)
        if record.failure is not None and self.success(record.task, record.policy):
            warnings.warn(f"{path} keeps the result of an earlier run, since this one failed", stacklevel=2)
        else:
            save_record(record, path)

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

    def tidy(self) -> None:
        with contextlib.suppress(OSError):
            self._batches.rmdir()

    def _batch_path(self, policy: str, unit: Unit) -> Path:
        identity = [policy, {key: value for key, value in unit.items() if key not in ("folder", "timeout")}]
        return self._batches / f"{hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]}.json"
