"""Contests against the first release. Each version has a process of its own, and they take turns on one core."""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from experiments.speed.timing import Contest, Rate, timed
from experiments.speed.work import BESIDE_THE_RELEASE

RELEASE = "3eed876"
ROOT = Path(__file__).parents[2]


def contests() -> Iterator[Contest]:
    with tempfile.TemporaryDirectory() as scratch:
        archive = Path(scratch, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE, "ridematch_env"], cwd=ROOT, check=True)
        with tarfile.open(archive) as files:
            files.extractall(scratch, filter="data")
        with _worker(ROOT, f"{scratch}/ours") as ours, _worker(Path(scratch), f"{scratch}/theirs") as theirs:
            for what, (unit, target, rounds, _) in BESIDE_THE_RELEASE.items():
                yield Contest(what, "version 0.1.0", unit, target, _asking(ours, what), _asking(theirs, what), rounds)


@contextmanager
def _worker(package_folder: Path, cache: str) -> Iterator[subprocess.Popen[str]]:
    environment = os.environ | {"PYTHONPATH": str(ROOT), "RIDEMATCH_CACHE_DIR": cache}
    command, pipe = [sys.executable, "-m", __spec__.name], subprocess.PIPE
    with subprocess.Popen(command, cwd=package_folder, env=environment, stdin=pipe, stdout=pipe, text=True) as process:
        yield process


def _asking(worker: subprocess.Popen[str], what: str) -> Rate:
    def rate() -> float:
        assert worker.stdin and worker.stdout
        print(what, file=worker.stdin, flush=True)
        return float(worker.stdout.readline())

    return rate


if __name__ == "__main__":
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})  # a shared machine's cores differ in speed by the minute
    rates: dict[str, Rate] = {}
    for line in map(str.strip, sys.stdin):
        if line not in rates:
            rates = {line: timed(BESIDE_THE_RELEASE[line][-1]())}
        print(rates[line](), flush=True)
