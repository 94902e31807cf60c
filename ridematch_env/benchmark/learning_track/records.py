"""Learning records: one JSON file for each learner, task and run. docs/learning.md describes the format."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import msgspec

from ridematch_env._files import PathLike
from ridematch_env.benchmark.records import (
    LEARNING,
    PUBLISHED,
    Failure,
    check_results,
    is_learning,
    parse_shared,
    read_records,
    setting_key,
    write_document,
)
from ridematch_env.errors import RideMatchError

FORMAT = 1
DECIMALS = 5
REFERENCES = ("random", "greedy", "bi", "marginal")

_Whole = Annotated[int, msgspec.Meta(ge=0)]


@dataclass(frozen=True, kw_only=True)
class LearningRecord:
    """One run of a learner on a task, or why it failed. It holds all that is needed to rank it.

    Attributes:
        suite: "learning" for the track itself. Any other size or scenario has a longer name.
        scenario: as in a policy's `Record`.
        source: the module:function that learned; `digest` is a hash of its file.
        run: the run's seed, from 0.
        results: for each of `checkpoints`, a reward rate for each of `seeds`. Empty after a failure.
        steps: those that had been taken at each checkpoint.
        seconds: the learner's processor time until each checkpoint. `scoring_seconds` come on top.
        references: for `random`, `greedy`, `bi`, `marginal` and any `ceiling`, a reward rate for each seed.
    """

    suite: str
    task: str
    scenario: dict[str, Any]
    learner: str
    source: str
    digest: str | None
    run: _Whole
    informed: bool = False
    versions: dict[str, str] = field(default_factory=dict)
    failure: Failure | None = None
    checkpoints: list[Annotated[int, msgspec.Meta(ge=1)]]
    steps: list[_Whole] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    scoring_seconds: Annotated[float, msgspec.Meta(ge=0, le=1e12)] = 0.0
    seeds: list[_Whole]
    results: list[list[float]] = field(default_factory=list)
    references: dict[str, list[float]] = field(default_factory=dict)

    @property
    def policy(self) -> str:
        """The name of its file."""
        return f"{self.learner}-run-{self.run}"

    @property
    def comparable(self) -> tuple[Any, ...]:
        """Equal for records that may share a table."""
        return self.suite, self.task, setting_key(self.scenario), tuple(self.seeds), tuple(self.checkpoints)


def save_learning_record(record: LearningRecord, path: PathLike) -> None:
    write_document({"kind": LEARNING, "format": FORMAT} | asdict(record), path)


def load_learning_records(paths: Iterable[PathLike]) -> dict[Path, LearningRecord]:
    """The learners' records in these files and folders. `baselines` gives the published ones, wherever you are."""
    return read_records(paths, lambda document: parse_learning_record(document) if is_learning(document) else None)


def published_records() -> dict[Path, LearningRecord]:
    return load_learning_records([PUBLISHED / LEARNING]) if (PUBLISHED / LEARNING).is_dir() else {}


def parse_learning_record(document: Any) -> LearningRecord:
    record = parse_shared(document, LearningRecord, FORMAT)
    if document.get("kind") != LEARNING:
        raise RideMatchError(f"kind must be {LEARNING!r} in a learner's record")
    checkpoints = record.checkpoints
    if not checkpoints or checkpoints != sorted(set(checkpoints)):
        raise RideMatchError("checkpoints must list at least one number of steps, in rising order")
    if record.failure is not None:
        return record
    if not len(checkpoints) == len(record.results) == len(record.steps) == len(record.seconds):
        raise RideMatchError(
            f"results, steps and seconds must each have an entry for the {len(checkpoints)} checkpoints"
        )
    if any(taken > allowed for taken, allowed in zip(record.steps, checkpoints, strict=True)):
        raise RideMatchError("steps must not exceed checkpoints")
    by_checkpoint = dict(zip(map(str, checkpoints), record.results, strict=True))
    check_results(by_checkpoint, len(record.seeds), by_checkpoint)
    check_results(record.references, len(record.seeds), (*REFERENCES, *record.references), "references.")
    check_results({"seconds": record.seconds}, len(checkpoints), ["seconds"], "")
    return record
