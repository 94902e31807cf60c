"""Running units of work in child processes, which may hang, die or start children of their own.

loky and pebble do not fit: they cannot time one decision of a task, and multiprocessing, which they build on,
starts no children in Dask's daemonic workers.
"""

import contextlib
import json
import math
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from pathlib import Path
from typing import IO, Any

from ridematch_env.benchmark.harness.units import Failed, Progress, Result, Unit
from ridematch_env.benchmark.harness.user_policies import is_factory, runs_code

ATTEMPTS = 3
IN_WORKER = "RIDEMATCH_WORKER"  # in the environment of every worker, it holds the supervisor's process id
LOADING_SECONDS = 60.0  # a factory has at least this long
_POLL_SECONDS = 0.2
_START_WORKER = "from ridematch_env.benchmark.harness.worker import main; main()"
_DEFAULTS = {"PYTHONHASHSEED": "0"} | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_Report = Callable[[Progress], None]


class Supervisor:
    """Runs units, one at a time. It redoes a unit whose process dies, and stops one whose policy hangs.

    Each unit of a user's code gets a new process. Named policies and saved agents keep no state, and share one.
    The units of one `sb3:` model share one of their own, since torch is slow to import.
    """

    def __init__(self) -> None:
        self._child: _Child | None = None
        self._owner: str | None = None

    def run(self, unit: Unit[Result], cancelled: Callable[[], bool], report: _Report) -> Result | Failed:
        """`cancelled` is asked while the unit runs. If it says so, this raises `CancelledError`."""
        if cancelled():
            raise CancelledError
        alone, owner = is_factory(unit.source), unit.source if runs_code(unit.source) else None
        if alone or owner != self._owner:
            self.close()
        self._owner = owner
        for _ in range(ATTEMPTS):
            self._child = child = self._child or _Child()
            outcome, seed = self._follow(child, unit, cancelled, report)
            if alone or outcome is None or isinstance(outcome, Failed):
                self.close()
            if outcome is not None:
                return outcome
        return Failed(seed, f"its process died {ATTEMPTS} times (exit status {child.process.returncode})")

    def close(self) -> None:
        if self._child is not None:
            self._child.end()
            self._child = None

    def _follow(
        self, child: "_Child", unit: Unit[Result], cancelled: Callable[[], bool], report: _Report
    ) -> tuple[Result | Failed | None, int]:
        """The unit's outcome, or None if the process died; and the last seed in play."""
        limits = {"deciding": unit.timeout, "loading": max(unit.timeout, LOADING_SECONDS), None: math.inf}
        seed, stage, compiling, spent = unit.seeds[0], None, False, 0.0
        child.send(unit)
        while not cancelled():
            dead, message = child.process.poll() is not None, {}  # its own children may hold the pipe open
            asked = time.monotonic()
            with contextlib.suppress(queue.Empty):
                message = child.messages.get(timeout=_POLL_SECONDS)
            if not compiling:  # a long wait means that this process was held up, perhaps along with the worker
                spent += min(time.monotonic() - asked, 2 * _POLL_SECONDS)
            if "outcome" in message:
                return unit.read_outcome(message["outcome"]), seed
            if dead and not message:
                return None, seed
            if "stage" in message:
                seed, stage, spent = message.get("seed", seed), message["stage"], 0.0
            if "done" in message or "news" in message:
                report(Progress(message.get("done", 0.0), message.get("news")))
            compiling = message.get("compiling", compiling)
            if spent > limits[stage]:
                doing = "a decision" if stage == "deciding" else "the factory"
                return Failed(seed, f"timed out: {doing} took over {limits[stage]:g} s"), seed
        self.close()
        raise CancelledError


class _Child:
    """A worker process, the messages that it sends, and the guard that ends it even if this process is killed."""

    def __init__(self) -> None:
        self.process = _python("-c", _START_WORKER, stdout=subprocess.PIPE)
        self._guard = _python(str(Path(__file__).with_name("_guard.py")), str(self.process.pid))
        self.messages: queue.Queue[dict[str, Any]] = queue.Queue()
        threading.Thread(target=self._relay, args=(self.process.stdout,), daemon=True).start()

    def send(self, unit: Unit[Any]) -> None:
        with contextlib.suppress(OSError):  # the supervisor notices a dead process itself
            print(unit.to_json(), file=self.process.stdin, flush=True)

    def end(self) -> None:
        self._guard.communicate("\n")
        self.process.kill()
        with contextlib.suppress(OSError):
            self.process.stdin.close()  # type: ignore[union-attr]
        self.process.wait()

    def _relay(self, lines: IO[str]) -> None:
        with lines:
            for line in lines:
                with contextlib.suppress(ValueError):  # half a line from a killed process
                    self.messages.put(json.loads(line))


def _python(*arguments: str, stdout: int = subprocess.DEVNULL) -> subprocess.Popen[str]:
    """Start Python in a process group of its own, out of reach of the terminal's Ctrl-C."""
    return subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.PIPE,
        stdout=stdout,
        encoding="utf-8",
        env=_DEFAULTS | dict(os.environ) | {IN_WORKER: str(os.getpid())},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
